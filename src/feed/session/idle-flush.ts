// Tells a session when it has written nothing for a while, so that it stops saving up for a large write.
//
// innd's replies wait in its kernel until we acknowledge the last one (Nagle's algorithm), and our kernel
// delays that acknowledgement by 40 ms unless it has data to send with it.

import { clamp } from "../../base/units.ts";
import type { Writer } from "../../link/writer.ts";

/** The wait, in milliseconds, is at least this. */
const SHORTEST = 1;
/** And at most this, which is less than the kernel's 40. */
const LONGEST = 30;

export class IdleFlush {
  /** True while `onIdle` runs. */
  firing = false;
  private wait = SHORTEST;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly writer: Writer,
    private readonly onIdle: () => void,
  ) {}

  /**
   * Sets the wait from a reply's latency. The peer has about that much work in hand, and will not run out
   * in a quarter of it.
   */
  sample(latency: number): void {
    this.wait = Math.round(clamp(latency / 4, SHORTEST, LONGEST));
  }

  watch(): void {
    const { queued } = this.writer;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.firing = this.writer.queued === queued;
      this.onIdle();
      this.firing = false;
    }, this.wait);
  }
}
