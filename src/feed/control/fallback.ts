// The ways to feed a peer, best first, and which of them it has turned out to support.
import { FIRST_RETRY, LONGEST_RETRY } from "../../link/hang-ups.ts";

export type Way = "capabilities" | "modeStream" | "ihave";

/** A peer that gives more bare 501s to a command than this, and never a proper reply, does not know it. */
export const MOST_DOUBTFUL_REJECTIONS = 2;

export class Ladder {
  /** Where the next connection starts. */
  way: Way = "capabilities";
  /** The commands that the peer has answered as such. */
  readonly proven = { CHECK: false, TAKETHIS: false, IHAVE: false };
  /** Articles rejected by a bare 501 to a command that is not proven. */
  doubtfulRejections = 0;
  private climbAt: number | undefined;
  private climbAfter = FIRST_RETRY;

  connected(way: Way, now: number): void {
    if (way === "ihave") this.planClimb(now);
  }

  /** A streaming command was not understood. If it has been before, the connection was just stale. */
  notUnderstood(way: Way, command: "CHECK" | "TAKETHIS", now: number): void {
    if (this.proven[command]) this.proven[command] = false;
    else {
      this.way = way === "capabilities" ? "modeStream" : "ihave";
      this.planClimb(now);
    }
  }

  /** Whether it is time to try the best way again. */
  climb(now: number): boolean {
    if (this.climbAt === undefined || now < this.climbAt) return false;
    this.climbAt = undefined;
    this.climbAfter = Math.min(LONGEST_RETRY, 2 * this.climbAfter);
    this.way = "capabilities";
    return true;
  }

  private planClimb(now: number): void {
    this.climbAt ??= now + this.climbAfter;
  }
}
