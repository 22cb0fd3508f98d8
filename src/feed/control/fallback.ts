// Falls back from streaming by capability to MODE STREAM, and from that to IHAVE, when a peer turns out not
// to understand what it offered. The best method is tried again later, at doubling intervals.

import { FIRST_RETRY, LONGEST_RETRY } from "../../link/hang-ups.ts";

/** How articles are offered, best first. `probe` prints these names. */
export type Method = "streaming" | "mode-stream" | "ihave";

/** A peer that gives more bare 501s to a command than this, and never a proper reply, does not know it. */
export const MOST_DOUBTFUL_REJECTIONS = 2;

export class Fallback {
  /** The method that the next login tries first. */
  method: Method = "streaming";
  /** The commands to which the peer has given one of their own reply codes. */
  readonly proven = { CHECK: false, TAKETHIS: false, IHAVE: false };
  /** Articles rejected by a bare 501 to a command that is not proven. */
  doubtfulRejections = 0;
  private retryAt: number | undefined;
  private retryAfter = FIRST_RETRY;

  connected(method: Method, now: number): void {
    if (method === "ihave") this.planRetry(now);
  }

  /**
   * A streaming command was not understood. If the peer has understood it before, the method gets one more
   * try.
   */
  notUnderstood(method: Method, command: "CHECK" | "TAKETHIS", now: number): void {
    if (this.proven[command]) this.proven[command] = false;
    else {
      this.method = method === "streaming" ? "mode-stream" : "ihave";
      this.planRetry(now);
    }
  }

  /** Returns whether it is time to try the best method again, and if so goes back to it. */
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
