export const LINK_ERROR_KINDS = [
  "connect",
  "tls",
  "credentials",
  "unavailable",
  "timeout",
  "closed",
  "protocol",
] as const;
export type LinkErrorKind = (typeof LINK_ERROR_KINDS)[number];

/** A fault of the server or the way to it. It says nothing about any article. */
export class LinkError extends Error {
  constructor(
    readonly kind: LinkErrorKind,
    message: string,
    /** Whether it will stay until someone changes a setting, so that waiting is no use. */
    readonly lasting: boolean = kind === "credentials",
  ) {
    super(message);
  }
}

export class NoFeed extends LinkError {
  constructor(reply: string) {
    super("protocol", `it takes no feed, by streaming or by IHAVE: ${reply}`, true);
  }
}
