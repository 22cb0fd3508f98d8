// A session's offers that the peer wants, while their articles are read. Fresh news goes first. The others go
// in order, except that those of a slow source move to a list of their own, so that the rest can pass. In an
// ordered feed none does.

import type { CacheHandle } from "../../spool/cache/cached-bundle.ts";
import type { Offer } from "../offer.ts";
import { SLOW_READ } from "../settings.ts";
import { ReadAhead, type ReadingPeer } from "./read-ahead.ts";

export class Outbox {
  /** The lists of the slow sources, by origin. Each lasts until it is empty. */
  readonly slow = new Map<string, ReadAhead>();
  readonly fresh: ReadAhead;
  readonly main: ReadAhead;
  /** The list that holds the offer which `peek` last returned. */
  private peeked: ReadAhead;
  /** Whether the main list went last. It takes turns with the slow ones. */
  private mainWentLast = false;
  private timer: NodeJS.Timeout | undefined;
  /** Whether the main list has moved since the timer was set. */
  private moved = false;

  constructor(
    private readonly host: ReadingPeer,
    /** Called when an article has been read, or a source has proved slow. */
    private readonly onChange: () => void,
  ) {
    this.peeked = this.main = new ReadAhead(host, onChange);
    this.fresh = new ReadAhead(host, onChange);
  }

  /** In entries. */
  get length(): number {
    return this.fresh.length + this.main.length + this.slowLength;
  }

  get slowLength(): number {
    let length = 0;
    if (this.slow.size > 0) for (const list of this.slow.values()) length += list.length;
    return length;
  }

  push(offer: Offer): void {
    (this.slow.get(offer.lease.bundle.origin) ?? (offer.fresh ? this.fresh : this.main)).push(offer);
  }

  /** The next offer whose first article is ready or has a fault. If there is none, `onChange` will be called. */
  peek(): Offer | undefined {
    if (this.slow.size === 0) return this.peekUsual();
    return this.mainWentLast ? (this.peekSlow() ?? this.peekUsual()) : (this.peekUsual() ?? this.peekSlow());
  }

  /**
   * Takes out the first `count` entries of the offer that `peek` gave. The caller must release their
   * handle.
   */
  shift(count: number): [Offer, CacheHandle] {
    const list = this.peeked;
    const [offer, handle] = list.shift(count);
    this.mainWentLast = list === this.main || list === this.fresh;
    if (this.mainWentLast) this.moved = true;
    else {
      // To the back, so that slow sources take turns too.
      const { origin } = offer.lease.bundle;
      this.slow.delete(origin);
      if (list.length > 0) this.slow.set(origin, list);
    }
    return [offer, handle];
  }

  readAhead(): void {
    this.fresh.readAhead();
    this.main.readAhead();
    for (const list of this.slow.values()) list.readAhead();
  }

  takeAll(): Offer[] {
    const offers = [...this.slow.values(), this.fresh, this.main].flatMap((list) => list.takeAll());
    this.slow.clear();
    this.moved = true;
    for (const offer of offers) {
      if (offer.handle) this.host.cache.release(offer.handle);
      offer.handle = undefined;
    }
    return offers;
  }

  /** The list that goes next, unless a source is slow. A backlog's article must not start while fresh news is read. */
  private get usual(): ReadAhead {
    return this.fresh.length > 0 ? this.fresh : this.main;
  }

  private peekUsual(): Offer | undefined {
    this.peeked = this.usual;
    const offer = this.peeked.peek();
    if (!offer && this.peeked.length > 0 && !this.timer && this.host.settings.order === "any") {
      this.moved = false;
      this.timer = setTimeout(() => this.checkForSlowSource(), SLOW_READ).unref();
    }
    return offer;
  }

  private peekSlow(): Offer | undefined {
    for (const list of this.slow.values()) {
      const offer = list.peek();
      this.peeked = list;
      if (offer) return offer;
    }
    return undefined;
  }

  private checkForSlowSource(): void {
    const { first } = this.usual;
    this.timer = undefined;
    if (!first?.handle?.loading) return;
    if (!this.moved) {
      this.slow.set(first.lease.bundle.origin, new ReadAhead(this.host, this.onChange));
      for (const offer of [...this.fresh.takeAll(), ...this.main.takeAll()]) this.push(offer);
    }
    this.onChange();
  }
}
