// Learns why a peer rejects much of its feed. innd gives no reason with a 439 to TAKETHIS, but does with
// a 437 to IHAVE, so a few articles are sent by IHAVE.

/** Rejections without a reason that it takes, provided that they outnumber the acceptances. */
const MANY_REJECTED = 20;
/** How many articles go by IHAVE. */
const SAMPLE = 8;

export class RejectionSampler {
  private unexplained = 0;
  private state: "counting" | "due" | "done" = "counting";

  /** Counts a rejection without a reason. Returns true once: when the sessions should end for the sample. */
  rejected(accepted: number): boolean {
    if (this.state !== "counting" || ++this.unexplained < Math.max(MANY_REJECTED, accepted)) return false;
    this.state = "due";
    return true;
  }

  /** Asks for a sample, whether or not there has been one. */
  request(): void {
    this.state = "due";
  }

  /** For a new connection: how many articles it should send by IHAVE, if it is to take the sample. */
  sampleSize(takesIhave: boolean): number | undefined {
    if (this.state !== "due") return undefined;
    this.state = "done";
    return takesIhave ? SAMPLE : undefined;
  }
}
