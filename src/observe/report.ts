// Every article's outcome, one a line: outcome, peer, message-id, place and reason, with tabs between.

import { closeSync, openSync, writeFileSync } from "node:fs";
import { cause, EXIT, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { printable } from "../base/octets.ts";
import type { ArticleEvent } from "../intake/article-event.ts";

export class Report {
  /** Why the report is incomplete. */
  error: UserError | undefined;
  /** Undefined for stdout. */
  private readonly fd: number | undefined;
  private lines = "";

  /** A resumed run adds to the report of its earlier part. */
  constructor(
    private readonly file: string,
    resumed: boolean,
  ) {
    try {
      this.fd = file === "-" ? undefined : openSync(file, resumed ? "a" : "w");
    } catch (error) {
      throw this.failure(error);
    }
  }

  add({ outcome, peer, id, place, reason }: ArticleEvent): void {
    // Written before the queue can commit these outcomes, so that a kill loses no line.
    if (this.lines === "") queueMicrotask(() => this.flush());
    this.lines += `${[outcome, peer, id, place, reason].map(printable).join("\t")}\n`;
  }

  close(): void {
    this.flush();
    if (this.fd !== undefined) closeSync(this.fd);
  }

  private flush(): void {
    try {
      if (this.fd === undefined) process.stdout.write(this.lines);
      else writeFileSync(this.fd, this.lines);
    } catch (error) {
      this.error ??= this.failure(error);
    }
    this.lines = "";
  }

  private failure(error: unknown): UserError {
    return new UserError(EXIT.io, `cannot write the report ${this.file}: ${cause(error)}`);
  }
}

/** The log line for an outcome. An invalid input has had its own. */
export function logArticle(log: Log, { outcome, peer, id, place, reason }: ArticleEvent): void {
  if (outcome === "invalid") return;
  log.info(`${outcome} ${id || place}${reason && `: ${reason}`}`, {
    peer,
    outcome,
    id,
    place,
    reason: reason || undefined,
  });
}
