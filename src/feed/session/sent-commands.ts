// The commands that have been written for an offer's entries: where each ends in the connection's bytes,
// and how long its article was. That tells whether the peer can have seen a command, and what it cost.

export class SentCommands {
  count = 0;
  /** Two for each: where it ends, counted from `start`, and the length of its data block. */
  private readonly lengths: number[] = [];

  constructor(
    readonly name: "CHECK" | "TAKETHIS" | "IHAVE",
    /** The index of the first entry. */
    private readonly first: number,
    private readonly start: number,
  ) {}

  add(end: number, size: number): void {
    this.lengths.push(end, size);
    this.count++;
  }

  endOffsetOf(index: number): number {
    return this.start + (this.lengths[2 * (index - this.first)] as number);
  }

  sizeOf(index: number): number {
    return this.lengths[2 * (index - this.first) + 1] as number;
  }
}
