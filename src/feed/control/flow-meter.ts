// Measures how fast a connection's commands are answered, in bytes a millisecond. Across a long link, replies
// come in a burst for each round trip, and a large article may take seconds. So a sample runs from one reply
// to another, and not by the clock.

export class FlowMeter {
  /** Where the last command ends that has been answered, in bytes from the start of the connection. */
  answeredTo = 0;
  /** Of the latest sample. */
  rate = 0;
  /** How many milliseconds that sample has, or 0 if there has been none since `restart`. */
  time = 0;
  private start: { time: number; offset: number } | undefined;
  private span = 150;

  /** `total` counts what all of a peer's connections have had answered. */
  constructor(private readonly total?: FlowMeter) {}

  /** The sample starts with the next reply, and grows by at least `span` at a time. */
  restart(span: number): void {
    this.start = undefined;
    this.span = span;
    this.time = 0;
  }

  answered(endOffset: number): void {
    if (endOffset <= this.answeredTo) return;
    this.total?.answered(this.total.answeredTo + endOffset - this.answeredTo);
    this.answeredTo = endOffset;
  }

  /** Call this after the last of the replies that have arrived together. */
  replied(now: number): void {
    const { start, answeredTo } = this;
    this.total?.replied(now);
    if (!start) this.start = { time: now, offset: answeredTo };
    else if (now - start.time >= this.time + this.span) {
      this.time = now - start.time;
      this.rate = (answeredTo - start.offset) / this.time;
    }
  }
}
