import { MINUTE, SECOND } from "../../base/units.ts";

/** A backlog must last this long before it gets another connection. */
const INTERVAL = SECOND / 4;
const LEAST_GAIN = 1.15;
const REST_AFTER_FAILED_TRIAL = MINUTE;

/** Starts to watch the event loop. The function it returns tells what share of the time since it was busy. */
export type WatchLoad = () => () => number;

/** Whether another connection would help; `perhaps` if only trying tells. */
export type Prospect = "no" | "perhaps" | "yes";

export interface Growing {
  /** How many offers have been answered so far. */
  answered(): number;
  /** `load` is the share of the last interval that the event loop was busy. Undefined if the backlog is gone. */
  prospect(load: number): Prospect | undefined;
  /** The target has changed. */
  retarget(): void;
}

/**
 * How many connections a peer should have. One that is near and slow may serve each connection with a
 * process of its own, or all with one, as innd does. Then a second only halves the size of every write.
 */
export class Growth {
  target = 1;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly peer: Growing,
    private readonly most: number,
    private readonly watchLoad: WatchLoad,
  ) {}

  /** There is more work than the connections can take. */
  saturated(): void {
    if (!this.timer && this.target < this.most) this.observe(undefined);
  }

  shrink(): void {
    this.target = Math.max(1, this.target - 1);
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  /** `toBeat` is the rate before the connection that is on trial, if one is. */
  private observe(toBeat: number | undefined): void {
    const load = this.watchLoad();
    const [startedAt, answered] = [performance.now(), this.peer.answered()];
    this.after(INTERVAL, () => {
      const rate = (this.peer.answered() - answered) / (performance.now() - startedAt);
      const prospect = this.peer.prospect(load());
      if (prospect === undefined) return;
      if (toBeat !== undefined && rate < LEAST_GAIN * toBeat) {
        this.shrink();
        this.after(REST_AFTER_FAILED_TRIAL, () => {});
      } else if (prospect === "no" || this.target >= this.most) return;
      else {
        this.target++;
        if (prospect === "perhaps") this.observe(rate);
      }
      this.peer.retarget();
    });
  }

  private after(time: number, then: () => void): void {
    this.timer = setTimeout(() => {
      this.timer = undefined;
      then();
    }, time);
  }
}
