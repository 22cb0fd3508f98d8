// Decides how many connections a peer should have, by adding one at a time while a backlog lasts.
//
// A peer that is near and slow may serve each connection with a process of its own, or all with one, as
// innd does. In the second case another connection only halves the size of every write, so it is tried, and
// closed again if it brings no gain.

import { MINUTE, SECOND } from "../../base/units.ts";

/** A backlog must last this long before it gets another connection. */
const INTERVAL = SECOND / 4;
/** A connection on trial is kept if the feed gets this many times as fast. */
const LEAST_GAIN = 1.15;
/** How long until the next trial, after one that brought no gain. */
const WAIT_AFTER_FAILED_TRIAL = MINUTE;

/** Starts to watch the event loop. The function it returns tells what share of the time since it was busy. */
export type WatchLoad = () => () => number;

/** Whether another connection would help; `perhaps` if only trying tells. */
export type ScalingAdvice = "no" | "perhaps" | "yes";

export interface ScaledPeer {
  /** How many entries have had a final answer. */
  answered(): number;
  /** `load` is the share of the last interval that the event loop was busy. Undefined if the backlog is gone. */
  scalingAdvice(load: number): ScalingAdvice | undefined;
  /** Called when `target` has changed. */
  retarget(): void;
}

export class ConnectionScaler {
  target = 1;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly peer: ScaledPeer,
    private readonly most: number,
    private readonly watchLoad: WatchLoad,
  ) {}

  /** Call this when there is more work than the connections can take. */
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
      const scalingAdvice = this.peer.scalingAdvice(load());
      if (scalingAdvice === undefined) return;
      if (toBeat !== undefined && rate < LEAST_GAIN * toBeat) {
        this.shrink();
        this.after(WAIT_AFTER_FAILED_TRIAL, () => {});
      } else if (scalingAdvice === "no" || this.target >= this.most) return;
      else {
        this.target++;
        if (scalingAdvice === "perhaps") this.observe(rate);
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
