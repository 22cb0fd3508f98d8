// Judges a backfill by its first articles. innd remembers what it rejects, and refuses it ever after, so a
// peer that is set up wrongly spoils all that it is sent.

/** So many rejections fail it, unless so many acceptances have come first. */
const VERDICT = { rejected: 9, accepted: 2 };

export class Probation {
  accepted = 0;
  rejected = 0;

  constructor(
    /** Whether the feed stops if it fails. Then articles go one at a time until it has passed. */
    readonly stops: boolean,
  ) {}

  get failed(): boolean {
    return this.rejected >= VERDICT.rejected;
  }

  get open(): boolean {
    return !this.failed && this.accepted < VERDICT.accepted;
  }

  /** How many articles a connection may have on their way. */
  get mostInFlight(): number {
    return !this.stops ? Infinity : this.open ? 1 : this.failed ? 0 : Infinity;
  }

  /** Returns true once: when it fails. */
  count(answer: "accepted" | "rejected", count: number): boolean {
    if (!this.open) return false;
    this[answer] += count;
    return this.failed;
  }
}
