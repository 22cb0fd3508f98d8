// A session's offers that wait for their bodies to be sent. They go in order, except that those of a
// source that keeps the session waiting move to a line of their own, so that the rest can pass.

import type { Body } from "../../spool/cache/cached-bundle.ts";
import type { Offer } from "../offer.ts";
import { SLOW_READ } from "../settings.ts";
import { ReadAhead, type ReadingPeer } from "./read-ahead.ts";

export class Outbox {
  /** By origin. A line lasts until it is empty. */
  readonly slow = new Map<string, ReadAhead>();
  private readonly main: ReadAhead;
  /** The line of the offer that `peek` gave. */
  private peeked: ReadAhead;
  /** Whether the main line went last. It takes turns with the others. */
  private mainWentLast = false;
  private timer: NodeJS.Timeout | undefined;
  /** Whether the main line has moved since the timer was set. */
  private moved = false;

  constructor(
    private readonly host: ReadingPeer,
    /** A body has been read, or a source has proved slow. */
    private readonly onChange: () => void,
  ) {
    this.peeked = this.main = new ReadAhead(host, onChange);
  }

  /** In entries. */
  get length(): number {
    return this.main.length + this.slowLength;
  }

  get slowLength(): number {
    let length = 0;
    if (this.slow.size > 0) for (const line of this.slow.values()) length += line.length;
    return length;
  }

  push(offer: Offer): void {
    (this.slow.get(offer.lease.batch.origin) ?? this.main).push(offer);
  }

  /** The next offer whose first article is ready or has a fault. If there is none, `onChange` will be called. */
  peek(): Offer | undefined {
    if (this.slow.size === 0) return this.peekMain();
    return this.mainWentLast ? (this.peekSlow() ?? this.peekMain()) : (this.peekMain() ?? this.peekSlow());
  }

  /** Takes out the first `count` entries of the offer that `peek` gave. Their body is the caller's to release. */
  shift(count: number): [Offer, Body] {
    const line = this.peeked;
    const [offer, body] = line.shift(count);
    this.mainWentLast = line === this.main;
    if (line === this.main) this.moved = true;
    else {
      // To the back, so that slow sources take turns too.
      const { origin } = offer.lease.batch;
      this.slow.delete(origin);
      if (line.length > 0) this.slow.set(origin, line);
    }
    return [offer, body];
  }

  readAhead(): void {
    this.main.readAhead();
    for (const line of this.slow.values()) line.readAhead();
  }

  drain(): Offer[] {
    const offers = [...this.slow.values(), this.main].flatMap((line) => line.drain());
    this.slow.clear();
    this.moved = true;
    for (const offer of offers) {
      if (offer.body) this.host.bodies.release(offer.body);
      offer.body = undefined;
    }
    return offers;
  }

  private peekMain(): Offer | undefined {
    this.peeked = this.main;
    const offer = this.main.peek();
    if (!offer && this.main.length > 0 && !this.timer) {
      this.moved = false;
      this.timer = setTimeout(() => this.look(), SLOW_READ).unref();
    }
    return offer;
  }

  private peekSlow(): Offer | undefined {
    for (const line of this.slow.values()) {
      const offer = line.peek();
      this.peeked = line;
      if (offer) return offer;
    }
    return undefined;
  }

  private look(): void {
    const { first } = this.main;
    this.timer = undefined;
    if (!first?.body?.loading) return;
    if (!this.moved) {
      this.slow.set(first.lease.batch.origin, new ReadAhead(this.host, this.onChange));
      for (const offer of this.main.drain()) this.push(offer);
    }
    this.onChange();
  }
}
