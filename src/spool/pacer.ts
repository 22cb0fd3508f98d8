import { SECOND } from "../base/units.ts";

const LONGEST_HOLD = SECOND / 20;
/** With the event loop busier than this, a peer that lags is only waiting for its turn. */
const BUSY = 0.6;

/** Starts to watch the event loop. The function it returns tells what share of the time since it was busy. */
export type WatchLoad = () => () => number;

/**
 * Keeps peers in step while this process is the bottleneck. Left alone they drift apart, and each
 * article is read two or three times. A peer that is slow by itself is not waited for.
 */
export class Pacer {
  private inStep = false;
  private timer: NodeJS.Timeout | undefined;
  private load: () => number;
  private lookedAt = 0;
  private busy = true;

  constructor(
    private readonly watchLoad: WatchLoad,
    private readonly resume: () => void,
  ) {
    this.load = watchLoad();
  }

  /** The last peer has used some shared bodies. */
  caughtUp(): void {
    this.inStep = true;
    if (this.timer) this.end();
  }

  /** Whether to hold the next read back, rather than drop bodies that others have yet to use. */
  holds(): boolean {
    if (performance.now() - this.lookedAt > 2 * LONGEST_HOLD) {
      this.busy = this.load() > BUSY;
      this.load = this.watchLoad();
      this.lookedAt = performance.now();
    }
    if (!this.inStep || !this.busy) return false;
    this.timer ??= setTimeout(() => {
      this.inStep = false;
      this.end();
    }, LONGEST_HOLD);
    return true;
  }

  private end(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.resume();
  }
}
