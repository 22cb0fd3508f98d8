import { clamp } from "../../base/units.ts";
import type { Writer } from "../../link/writer.ts";

const SHORTEST = 1;
const LONGEST = 30;

/**
 * Tells when nothing has been written for a while. innd's replies wait in its kernel until we
 * acknowledge the last one (Nagle's algorithm), and our kernel waits 40 ms for data to send that
 * with. So a session that is saving up for a large write must then make a small one.
 */
export class IdleFlush {
  /** True while `onLull` runs. */
  now = false;
  private wait = SHORTEST;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly writer: Writer,
    private readonly onIdle: () => void,
  ) {}

  /** A reply took this long, so the peer has about as much work in hand, and can be left alone for some of it. */
  sample(latency: number): void {
    this.wait = Math.round(clamp(latency / 4, SHORTEST, LONGEST));
  }

  watch(): void {
    const { queued } = this.writer;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.now = this.writer.queued === queued;
      this.onIdle();
      this.now = false;
    }, this.wait);
  }
}
