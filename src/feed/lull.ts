import type { Writer } from "../link/writer.ts";

const WAIT = 1;

/**
 * Tells when nothing has been written for a moment. innd's replies wait in its kernel until we
 * acknowledge the last one (Nagle's algorithm), and our kernel waits 40 ms for data to send that
 * with. So a session that is saving up for a large write must then make a small one.
 */
export class Lull {
  /** True while `onLull` runs. */
  now = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly writer: Writer,
    private readonly onLull: () => void,
  ) {}

  watch(): void {
    const { queued } = this.writer;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.now = this.writer.queued === queued;
      this.onLull();
      this.now = false;
    }, WAIT);
  }
}
