import { Deque } from "../base/deque.ts";
import type { Bodies, Body } from "../spool/bodies.ts";
import type { ModeController } from "./mode-controller.ts";
import type { Offer } from "./offer.ts";

/**
 * A session's offers that wait for their bodies to be sent, with the first few being read.
 *
 *   offers:  [ asked for: read or being read | not yet asked for ]
 */
export class Outbox {
  private readonly offers = new Deque<Offer>();
  private asked = 0;

  constructor(
    private readonly bodies: Bodies,
    private readonly mode: ModeController,
    private readonly headersOnly: boolean,
    private readonly onLoaded: () => void,
  ) {}

  get length(): number {
    return this.offers.length;
  }

  push(offer: Offer): void {
    this.offers.push(offer);
  }

  /** The first offer, if its body is ready or has a fault. Otherwise `onLoaded` will be called. */
  peek(): Offer | undefined {
    const offer = this.offers.at(0);
    if (!offer) return undefined;
    if (!offer.body || offer.body.state === "dropped") {
      this.asked = 0;
      this.readAhead();
    }
    if ((offer.body as Body).state !== "loading") return offer;
    this.bodies.whenLoaded(this.onLoaded);
    return undefined;
  }

  /** Takes out the first offer. Its body is now the caller's to release. */
  shift(): Body {
    const offer = this.offers.shift() as Offer;
    const body = offer.body as Body;
    offer.body = undefined;
    this.asked = Math.max(0, this.asked - 1);
    return body;
  }

  /** Asks for more bodies once half of the allowance is free, so that jobs stay large. */
  readAhead(): void {
    const { bodies, offers } = this;
    const guess = Math.ceil(this.mode.meanSize);
    const allowance = Math.max(2, bodies.readAhead / guess);
    if (this.asked > 0.5 * allowance) return;
    for (const end = Math.min(offers.length, allowance); this.asked < end; this.asked++) {
      const offer = offers.at(this.asked) as Offer;
      if (offer.body && offer.body.state !== "dropped") continue;
      offer.body = bodies.want(offer.lease.batch, offer.index, offer.foundId, this.headersOnly, guess);
    }
  }

  drain(): Offer[] {
    const offers = this.offers.drain();
    for (const offer of offers) {
      if (offer.body) this.bodies.release(offer.body);
      offer.body = undefined;
    }
    this.asked = 0;
    return offers;
  }
}
