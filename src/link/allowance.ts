// What one peer's connections may write: no more than its own `rate`, nor than its share of the uplink.

import { newShare, type Share, Throttle } from "./throttle.ts";

export class Allowance {
  private readonly own: Throttle;
  private readonly ownShare = newShare(1);
  private readonly uplinkShare: Share;

  constructor(
    rate: number,
    private readonly uplink: Throttle,
    weight: number,
  ) {
    this.own = new Throttle(rate);
    this.uplinkShare = newShare(weight);
  }

  /** Which of the two is used up, if one is. */
  get limit(): "rate" | "uplink" | undefined {
    if (this.uplink.holdsBack(this.uplinkShare)) return "uplink";
    return this.own.holdsBack(this.ownShare) ? "rate" : undefined;
  }

  /** As `Throttle.ask`. */
  ask(retry: () => void, fresh: boolean): number {
    const own = this.own.ask(this.ownShare, retry, fresh);
    return own && Math.min(own, this.uplink.ask(this.uplinkShare, retry, fresh));
  }

  spend(bytes: number): void {
    this.own.spend(this.ownShare, bytes);
    this.uplink.spend(this.uplinkShare, bytes);
  }

  forget(retry: () => void): void {
    this.own.forget(retry);
    this.uplink.forget(retry);
  }
}
