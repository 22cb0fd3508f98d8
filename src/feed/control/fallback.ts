// The ways to feed a peer, best first, and which of them it has turned out to support.
import { FIRST_RETRY, LONGEST_RETRY } from "../../link/hang-ups.ts";

export type Method = "streaming" | "mode-stream" | "ihave";

/** A peer that gives more bare 501s to a command than this, and never a proper reply, does not know it. */
export const MOST_DOUBTFUL_REJECTIONS = 2;

export class Fallback {
  /** Where the next connection starts. */
  method: Method = "streaming";
  /** The commands that the peer has answered as such. */
  readonly proven = { CHECK: false, TAKETHIS: false, IHAVE: false };
  /** Articles rejected by a bare 501 to a command that is not proven. */
  doubtfulRejections = 0;
  private retryAt: number | undefined;
  private retryAfter = FIRST_RETRY;

  connected(method: Method, now: number): void {
    if (method === "ihave") this.planRetry(now);
  }

  /** A streaming command was not understood. If it has been before, the connection was just stale. */
  notUnderstood(method: Method, command: "CHECK" | "TAKETHIS", now: number): void {
    if (this.proven[command]) this.proven[command] = false;
    else {
      this.method = method === "streaming" ? "mode-stream" : "ihave";
      this.planRetry(now);
    }
  }

  /** Whether it is time to try the best way again. */
  retryBest(now: number): boolean {
    if (this.retryAt === undefined || now < this.retryAt) return false;
    this.retryAt = undefined;
    this.retryAfter = Math.min(LONGEST_RETRY, 2 * this.retryAfter);
    this.method = "streaming";
    return true;
  }

  private planRetry(now: number): void {
    this.retryAt ??= now + this.retryAfter;
  }
}
