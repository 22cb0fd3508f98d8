// Chooses between check-first and take-first for one peer (RFC 4644, 2.1), by how many of the recent offers
// it wanted. It also sets the budget: how many bytes may be on their way without having been checked.

import { clamp, KIB, MIB } from "../../base/units.ts";
import type { ModeSetting } from "../settings.ts";

/** How many of the latest answers the choice rests on. */
const RECENT = 100;
/** Take-first starts when more than this many of them were hits. */
const TAKE_ABOVE = 95;
/** It ends when fewer than this many were. The gap keeps the mode from flapping. */
const CHECK_BELOW = 90;
/** A larger article is always checked: beside it a CHECK costs nothing, and sending it in vain costs much. */
const LARGE = 64 * KIB;
/** An article that was sent in vain counts as one miss for every this many bytes. */
const BYTES_PER_MISS = 16 * KIB;

/** The budget that a link with no delay can reach. */
const LEAST_BUDGET = 512 * KIB;
/** The budget that any link can reach. */
const MOST_BUDGET = 16 * MIB;
/** Between those two it grows with the round trip, to keep a link of about 1.6 Gbit/s full. */
const BUDGET_PER_MILLISECOND = 200 * KIB;
/** The budget may also grow to this share of the earned bytes, which makes for larger writes. */
const EARNED_SHARE = 1 / 32;
/** Bounds the budget that is gained in that way. */
const MOST_EARNED = 6 * MIB;
/** Every article counts as at least this, so that the budget bounds their number too. */
const LEAST_COST = 4 * KIB;

export function uncheckedCost(size: number): number {
  return Math.max(size, LEAST_COST);
}

export class ModeController {
  takeFirst: boolean;
  /** A running mean of the sizes sent from the backlog. It starts high, so that the first reads are few. */
  meanSize = 32 * KIB;
  /** The same for fresh news. */
  meanFreshSize = LEAST_COST;
  private sizes = 0;
  private readonly recent = new Uint8Array(RECENT);
  private position = 0;
  private hits = 0;
  /**
   * Hits since the last switch of mode, less a tenth for each miss. The budget grows with it, so that a
   * short good spell risks little.
   */
  private earned = 0;
  private missesInARow = 0;

  constructor(
    private readonly mode: ModeSetting,
    private readonly onSwitch: (takeFirst: boolean) => void,
  ) {
    this.takeFirst = mode === "take";
  }

  /** The peer wanted an article: 238, or 239 for one that was not checked. */
  hit(count: number = 1): void {
    this.missesInARow = 0;
    let left = count;
    // Once every recent answer is a hit, more of them change only `earned`.
    for (; left > 0 && (this.hits < RECENT || left === count); left--) {
      this.earned++;
      this.recordAndSwitch(1);
    }
    this.earned += left;
  }

  /** The peer did not want an article: 438, 431 or 439. */
  miss(wastedBytes: number, count: number = 1): void {
    this.missesInARow += count;
    this.earned *= 0.9 ** count;
    for (let left = clamp(wastedBytes / BYTES_PER_MISS, count, RECENT); left > 0; left--)
      this.recordAndSwitch(0);
  }

  sent(size: number, fresh: boolean = false): void {
    if (fresh) this.meanFreshSize += (size - this.meanFreshSize) / 4;
    else {
      if (this.sizes < 16) this.sizes++;
      this.meanSize += (size - this.meanSize) / this.sizes;
    }
  }

  get largerMeanSize(): number {
    return Math.max(this.meanSize, this.meanFreshSize);
  }

  /** Whether to send an article without asking. Its size is the mean until it has been read. */
  skipsCheck(size: number = this.meanSize): boolean {
    return this.mode === "take" || (this.takeFirst && size <= LARGE);
  }

  /** How much each of `connections` may have out unchecked, in the units of uncheckedCost. */
  budget(roundTrip: number, connections: number): number {
    if (this.mode === "take") return Infinity;
    const forLink = clamp(roundTrip * BUDGET_PER_MILLISECOND, LEAST_BUDGET, MOST_BUDGET);
    const earnedBytes = (RECENT / 4 + this.earned) * LEAST_COST;
    const most = Math.min(earnedBytes, Math.max(forLink, Math.min(MOST_EARNED, EARNED_SHARE * earnedBytes)));
    // Each miss frees its part of the budget. That is taken off again, so that no more is sent in vain
    // before the switch.
    return (most - Math.min(this.missesInARow, RECENT - CHECK_BELOW) * LEAST_COST) / connections;
  }

  private recordAndSwitch(hit: number): void {
    this.hits += hit - (this.recent[this.position] as number);
    this.recent[this.position] = hit;
    this.position = (this.position + 1) % RECENT;
    const switches = this.takeFirst
      ? this.hits < CHECK_BELOW
      : this.hits > TAKE_ABOVE && this.meanSize <= LARGE;
    if (!switches || this.mode !== "adaptive") return;
    this.takeFirst = !this.takeFirst;
    this.earned = 0;
    this.onSwitch(this.takeFirst);
  }
}
