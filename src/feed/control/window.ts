// Sizes a connection's window: how many entries it may have open. By Little's law that is the rate at which
// entries end, times the time that one should take. So the window grows until the link or the peer is the
// limit, and shrinks when offers would only queue there. Times are in milliseconds, on any clock.

import { clamp } from "../../base/units.ts";

/** The least window, which still pipelines. */
const SMALLEST = 16;
/** The window of a new connection. */
const FIRST = 64;
/** Bounds the window, and with it the entries that a lost connection repeats. */
export const LARGEST_WINDOW = 8192;
/** An offer needs two round trips, CHECK and TAKETHIS. Twice that keeps the link full. */
const ROUND_TRIPS = 4;
/**
 * Milliseconds of work to keep in flight even with no latency, so that each read of the spool covers many
 * articles.
 */
const SLACK = 120;

export class Window {
  size = FIRST;
  /** The shortest round trip that has been measured. */
  roundTrip: number | undefined;
  private roundStart: number | undefined;
  private ended = 0;

  sample(roundTrip: number): void {
    // At the smallest size we cause no queue, so a longer time means that the path has changed.
    const stale = this.roundTrip === undefined || this.size === SMALLEST;
    this.roundTrip = stale ? roundTrip : Math.min(roundTrip, this.roundTrip as number);
  }

  /** Call this when there is more work than the window lets out. It starts a measurement of the rate. */
  full(now: number): void {
    this.roundStart ??= now;
  }

  /**
   * Call this when the work has run out. The measurement then says nothing about the link, and is dropped.
   */
  starved(): void {
    this.roundStart = undefined;
    this.ended = 0;
  }

  advance(ended: number, now: number): void {
    if (this.roundStart === undefined || this.roundTrip === undefined) return;
    this.ended += ended;
    const target = SLACK + ROUND_TRIPS * this.roundTrip;
    const elapsed = now - this.roundStart;
    if (this.ended < this.size && elapsed < 2 * target) return;
    const fitting = (this.ended * target) / Math.max(elapsed, 0.001);
    this.size = Math.round(clamp(clamp(fitting, this.size / 2, this.size * 4), SMALLEST, LARGEST_WINDOW));
    this.roundStart = now;
    this.ended = 0;
  }
}
