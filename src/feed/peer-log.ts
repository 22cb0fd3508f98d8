// What is logged about one peer's connections. A failure that repeats is logged once, and then at debug level.

import type { Log, LogLevel } from "../base/log.ts";
import { plural } from "../base/units.ts";
import type { Trace } from "../link/connection.ts";
import type { LinkError } from "../link/link-error.ts";
import { formatAddress } from "../nntp/address.ts";
import type { Method } from "./control/fallback.ts";
import type { PeerSettings } from "./settings.ts";

export class PeerLog {
  private lastFailure: string | undefined;
  private traced = 0;

  constructor(
    private readonly log: Log,
    private readonly settings: PeerSettings,
  ) {}

  connected(method: Method): void {
    const { name, mode, link } = this.settings;
    const how = method !== "ihave" ? "streaming" : mode === "ihave" ? "IHAVE" : "IHAVE (it does not stream)";
    const address = formatAddress(link.address);
    this.say("info", `connected${address === name ? "" : ` to ${address}`}, ${how}`);
  }

  /** `open` is the number of connections that still work. */
  failed(error: LinkError, open: number): void {
    const message = open > 0 ? `keeping to ${plural(open, "connection")}: ${error.message}` : error.message;
    this.say(message === this.lastFailure ? "debug" : open > 0 ? "info" : "warn", message);
    this.lastFailure = message;
  }

  /** The next failure is news again. */
  recovered(): void {
    this.lastFailure = undefined;
  }

  /** For a new connection. Undefined unless every command and reply is to be logged. */
  trace(): Trace | undefined {
    if (!this.log.enabled("trace")) return undefined;
    const fields = { peer: this.settings.name, connection: ++this.traced };
    return (direction, line) => this.log.trace(`[${fields.connection}] ${direction} ${line}`, fields);
  }

  say(level: LogLevel, message: string): void {
    this.log[level](message, { peer: this.settings.name });
  }
}
