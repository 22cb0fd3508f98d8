import { clamp } from "../../base/units.ts";

const SMALLEST = 16;
const FIRST = 64;
export const LARGEST_WINDOW = 8192;
/** An offer needs two round trips, CHECK and TAKETHIS. Twice that keeps the link full. */
const ROUND_TRIPS = 4;
/** Work to have in hand on a link with no delay at all, in milliseconds. A third of this makes three times the reads. */
const SLACK = 120;

/**
 * How many offers a connection may have open. By Little's law that is the rate of settlement times
 * the time an offer should take, so the window grows until the link or the peer is the limit, and
 * shrinks when offers would only queue there. Times are in milliseconds, on any clock.
 */
export class Window {
  size = FIRST;
  /** The shortest seen. */
  roundTrip: number | undefined;
  private roundStart: number | undefined;
  private settled = 0;

  sample(roundTrip: number): void {
    // At the smallest size we cause no queue, so a longer time means that the path has changed.
    const stale = this.roundTrip === undefined || this.size === SMALLEST;
    this.roundTrip = stale ? roundTrip : Math.min(roundTrip, this.roundTrip as number);
  }

  /** There is more work than the window lets out. */
  full(now: number): void {
    this.roundStart ??= now;
  }

  /** The work ran out, so this round says nothing about the link. */
  starved(): void {
    this.roundStart = undefined;
    this.settled = 0;
  }

  advance(settled: number, now: number): void {
    if (this.roundStart === undefined || this.roundTrip === undefined) return;
    this.settled += settled;
    const target = SLACK + ROUND_TRIPS * this.roundTrip;
    const elapsed = now - this.roundStart;
    if (this.settled < this.size && elapsed < 2 * target) return;
    const fitting = (this.settled * target) / Math.max(elapsed, 0.001);
    this.size = Math.round(clamp(clamp(fitting, this.size / 2, this.size * 4), SMALLEST, LARGEST_WINDOW));
    this.roundStart = now;
    this.settled = 0;
  }
}
