// Keeps an ordered feed in order when an offer must be made again. That offer and all after it go back to the
// queue, and nothing new is taken until they are there, so the queue hands them out in their order once more.

import { deferralWait } from "./control/retry-policy.ts";
import type { Offer } from "./offer.ts";

/** Bounds the entries of a bundle, so that a bundle's number and an index make one position. */
const BUNDLE_SPAN = 2 ** 16;

export class Rewind {
  /** Whether there has been one, so that the peer may have seen any offer before. */
  happened = false;
  /** Stands for the feed since the latest one. The queue lets it pass no entry that was leased before. */
  taker: object = {};
  /** While one goes on: the position of the first offer that has gone back from a session. */
  private to: number | undefined;
  private waits = false;
  private stopped = false;
  /** Where the latest ones waited, and how many did so in a row. */
  private waited = { at: -1, times: 0 };
  private timer: NodeJS.Timeout | undefined;

  constructor(
    /** Resolves when the offers that have gone back can be taken again. */
    private readonly flush: () => Promise<void>,
    private readonly onEnd: () => void,
  ) {}

  get active(): boolean {
    return this.to !== undefined;
  }

  /** Call this before offers go back. `offer` is one that a session had, and `waits` whether it was deferred. */
  begin(offer: Offer | undefined, waits: boolean): void {
    this.happened = true;
    this.taker = {};
    this.to = Math.min(this.to ?? Infinity, offer ? positionOf(offer) : Infinity);
    this.waits ||= waits;
  }

  /** Whether the offer would pass one that has gone back. */
  blocks(offer: Offer): boolean {
    return this.to !== undefined && positionOf(offer) > this.to;
  }

  /** Call this whenever the peer holds no entry any more. */
  drained(): void {
    const { to, waits, waited } = this;
    if (to === undefined || this.stopped) return;
    if (waits) this.waited = { at: to, times: waited.at === to ? waited.times + 1 : 0 };
    const end = (): void => {
      [this.to, this.waits] = [undefined, false];
      this.onEnd();
    };
    this.timer = setTimeout(
      () => void this.flush().then(end, end),
      waits ? deferralWait(this.waited.times) : 0,
    );
  }

  /** It still blocks, since sessions go on with the offers that they hold. */
  stop(): void {
    clearTimeout(this.timer);
    this.stopped = true;
  }
}

function positionOf({ lease, from }: Offer): number {
  return lease.bundle.id * BUNDLE_SPAN + from;
}
