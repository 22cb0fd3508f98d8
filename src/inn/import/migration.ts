// What `import-inn` makes of innfeed's or nntpsend's configuration, before it is written as feeds.toml.

/** A table of feeds.toml. */
export type TomlTable = Record<string, string | number | boolean | string[]>;

export interface Migration {
  defaults: TomlTable;
  peers: Record<string, TomlTable>;
  sources: TomlTable[];
  /** Settings that were not carried over. */
  notes: { place: string; setting: string; why: string }[];
  /** Lists of unsent articles. Without a peer, each line names its own. */
  backlog: { file: string; peer?: string }[];
  /** Where the old feeder keeps its backlog. */
  directory: string;
  /** Where the backlog's relative paths start, if not at patharticles. */
  spoolRoot?: string;
  /** Whether the old feeder is at work on that backlog. */
  running: boolean;
}

export function peerUrl(host: string, port: string | undefined): string {
  return `nntp://${host.includes(":") ? `[${host}]` : host}${port === undefined || port === "119" ? "" : `:${port}`}`;
}
