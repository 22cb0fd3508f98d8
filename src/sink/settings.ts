/** mode-stream: no CAPABILITIES. ihave: no streaming. rfc977: neither. */
export const LEGACY_MODES = ["none", "mode-stream", "ihave", "rfc977"] as const;

export interface SinkSettings {
  host: string;
  port: number;
  /** The percentage of message-ids that it wants. */
  want: number;
  /** How long each reply is held back. */
  delay: number;
  legacy: (typeof LEGACY_MODES)[number];
  store?: string;
}
