// A limit in bytes a second, for a peer's `rate` and for the uplink. Those who wait for it are served by weighted
// fair queueing: fresh news first, and then whoever has had least for their weight.

import { SECOND } from "../base/units.ts";

/** Bytes are let through in bursts of this much time's worth. */
const BURST = SECOND / 100;
/** So much time's worth is saved up, so that a timer that fires late costs no speed. */
const SAVED = SECOND / 10;
/** A user that has left its share to others may make up for this much time of it. */
const CREDIT = SECOND / 2;
const LATELY = SECOND / 4;

/** One who shares a throttle with others. */
export interface Share {
  readonly weight: number;
  /** The bytes that it has had, divided by its weight. */
  served: number;
  waitedAt: number;
}

export function newShare(weight: number): Share {
  return { weight, served: 0, waitedAt: -Infinity };
}

export class Throttle {
  private tokens = 0;
  private filledAt = performance.now();
  /** The most that any share had been served when its turn came. */
  private lead = 0;
  private readonly waiters = new Map<() => void, { share: Share; fresh: boolean }>();
  /** The waiter whose turn it is. */
  private serving: (() => void) | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(public rate: number) {}

  /** Whether the share has had to wait lately, and has had all that is due to it. */
  holdsBack(share: Share): boolean {
    const waited =
      performance.now() - share.waitedAt < LATELY ||
      [...this.waiters.values()].some((waiter) => waiter.share === share);
    return waited && share.served >= this.lead - this.credit(share) / 2;
  }

  /** How many bytes may go now. If none may, `retry` is called when it is the caller's turn. */
  ask(share: Share, retry: () => void, fresh: boolean): number {
    if (this.rate === Infinity) return Infinity;
    this.fill();
    share.served = Math.max(share.served, this.lead - this.credit(share));
    if (this.serving === retry || (this.waiters.size === 0 && this.tokens >= this.burst))
      return Math.max(1, Math.floor(Math.min(this.tokens, 2 * this.burst)));
    share.waitedAt = performance.now();
    this.waiters.set(retry, { share, fresh });
    this.schedule();
    return 0;
  }

  spend(share: Share, bytes: number): void {
    if (this.rate === Infinity) return;
    this.tokens -= bytes;
    share.served += bytes / share.weight;
  }

  forget(retry: () => void): void {
    this.waiters.delete(retry);
  }

  private get burst(): number {
    return Math.max(1, (this.rate * BURST) / SECOND);
  }

  private credit({ weight }: Share): number {
    return (this.rate * CREDIT) / SECOND / weight;
  }

  private fill(): void {
    const now = performance.now();
    const most = Math.max(1, (this.rate * SAVED) / SECOND);
    this.tokens =
      this.rate === Infinity ? 0 : Math.min(most, this.tokens + ((now - this.filledAt) * this.rate) / SECOND);
    this.filledAt = now;
  }

  private schedule(): void {
    // Never at once: the peer that was just served must get the chance to wait again.
    const wait = Math.max(1, ((this.burst - this.tokens) * SECOND) / this.rate || 0);
    if (this.waiters.size > 0) this.timer ??= setTimeout(() => this.serve(), Math.ceil(wait));
  }

  private serve(): void {
    this.timer = undefined;
    this.fill();
    const order = [...this.waiters].sort(
      ([, one], [, other]) =>
        Number(other.fresh) - Number(one.fresh) || one.share.served - other.share.served,
    );
    for (const [retry, { share, fresh }] of order) {
      if (this.rate < Infinity && this.tokens < this.burst) break;
      if (!this.waiters.delete(retry)) continue;
      if (!fresh) this.lead = Math.max(this.lead, share.served);
      this.serving = retry;
      retry();
      this.serving = undefined;
    }
    this.schedule();
  }
}
