// Holds the paths that a daemon is to check, each at its time. Adding and taking one cost the same however many wait.

import { Alarm } from "../../base/alarm.ts";
import type { Octets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";

/**
 * Times are rounded up to these steps, so that paths are checked together and there are few different
 * times.
 */
const STEP = { soon: SECOND / 100, later: SECOND / 2 };

export class PathSchedule {
  private readonly times = new Map<Octets, number>();
  private readonly byTime = new Map<number, Set<Octets>>();
  private readonly alarm: Alarm;
  private wakeAt = Infinity;

  constructor(private readonly signal: AbortSignal) {
    this.alarm = new Alarm(signal);
  }

  get size(): number {
    return this.times.size;
  }

  /** Of two times for one path, the earlier counts. */
  add(path: Octets, wait: number): void {
    const step = wait <= SECOND ? STEP.soon : STEP.later;
    const due = wait === 0 ? 0 : Math.ceil((performance.now() + wait) / step) * step;
    const before = this.times.get(path) ?? Infinity;
    if (before <= due) return;
    this.byTime.get(before)?.delete(path);
    this.times.set(path, due);
    this.byTime.set(due, (this.byTime.get(due) ?? new Set<Octets>()).add(path));
    if (due < this.wakeAt) this.alarm.ring();
  }

  /** Waits for paths that are due, and returns up to `most`. */
  async next(most: number): Promise<Octets[]> {
    const paths: Octets[] = [];
    while (paths.length === 0 && !this.signal.aborted) {
      const now = performance.now();
      this.wakeAt = Infinity;
      for (const [due, waiting] of this.byTime) {
        if (due > now) this.wakeAt = Math.min(this.wakeAt, due);
        for (const path of due > now ? [] : waiting) {
          if (paths.length >= most) break;
          paths.push(path);
          waiting.delete(path);
          this.times.delete(path);
        }
        if (waiting.size === 0) this.byTime.delete(due);
      }
      if (paths.length === 0) await this.alarm.wait(this.wakeAt - now);
    }
    return paths;
  }
}
