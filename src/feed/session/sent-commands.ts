// What has been written for a run of entries, and where each command ends in the connection's bytes.

export class SentCommands {
  count = 0;
  /** Two for each: where it ends, counted from `start`, and the length of its data block. */
  private readonly lengths: number[];

  constructor(
    readonly name: "CHECK" | "TAKETHIS" | "IHAVE",
    /** The index of the first entry. */
    private readonly first: number,
    private readonly start: number,
    expected: number = 1,
  ) {
    this.lengths = new Array(2 * expected);
  }

  add(end: number, size: number): void {
    this.lengths[2 * this.count] = end;
    this.lengths[2 * this.count++ + 1] = size;
  }

  endOffsetOf(index: number): number {
    return this.start + (this.lengths[2 * (index - this.first)] as number);
  }

  sizeOf(index: number): number {
    return this.lengths[2 * (index - this.first) + 1] as number;
  }
}
