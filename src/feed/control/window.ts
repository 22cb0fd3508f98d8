// Sizes a connection's window: how many entries it may have open. By Little's law that is the rate at which
// entries end, times the time that one should take. So the window grows until the link or the peer is the
// limit, and shrinks when offers would only queue there. Times are in milliseconds, on any clock.

import { clamp, KIB } from "../../base/units.ts";

/** The least window, which still pipelines. */
const SMALLEST = 4;
/** Until its rate is known, a connection's window holds so many bytes, in at most so many entries. */
const FIRST = { bytes: 256 * KIB, entries: 64 };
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
  /** The shortest round trip that has been measured. */
  roundTrip: number | undefined;
  private measured: number | undefined;
  private roundStart: number | undefined;
  private roundSize = 0;
  private ended = 0;

  constructor(private readonly meanSize: () => number) {}

  get size(): number {
    return this.measured ?? Math.round(clamp(FIRST.bytes / this.meanSize(), SMALLEST, FIRST.entries));
  }

  sample(roundTrip: number): void {
    // A few small articles make no long queue, so a long time means that the path or the peer has become slower.
    const stale = this.measured === SMALLEST && SMALLEST * this.meanSize() <= FIRST.bytes;
    this.roundTrip = stale ? roundTrip / 2 : Math.min(roundTrip, this.roundTrip ?? Infinity);
  }

  /** Call this when there is more work than the window lets out. It starts a measurement of the rate. */
  full(now: number): void {
    if (this.roundStart === undefined) this.startRound(now);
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
    if (this.ended < this.roundSize && elapsed < 2 * target) return;
    const fitting = (this.ended * target) / Math.max(elapsed, 0.001);
    // The first round may have begun before any article's size was known, and so with too few.
    const least = this.measured === undefined && elapsed < 2 * target ? this.size : this.size / 2;
    this.measured = Math.round(clamp(clamp(fitting, least, this.size * 4), SMALLEST, LARGEST_WINDOW));
    this.startRound(now);
  }

  private startRound(now: number): void {
    this.roundStart = now;
    this.roundSize = this.size;
    this.ended = 0;
  }
}
