// An offer is consecutive entries of one bundle on their way to one peer. They travel together, which
// spares an object for each article, and are split as soon as their answers or reads differ.

import Denque from "denque";
import type { EntryRange } from "../base/entry-range.ts";
import { type Octets, toText } from "../base/octets.ts";
import { idAt, type PackedEntries, pack, referenceAt } from "../base/packed-entries.ts";
import { viewOfText } from "../base/short-bytes.ts";
import { CommandLines } from "../nntp/command-lines.ts";
import { plainId } from "../queue/bundle.ts";
import type { Lease } from "../queue/lease.ts";
import type { CacheHandle } from "../spool/cache/cached-bundle.ts";
import { parseOrigin, type Reference } from "../spool/reference.ts";
import { describeReference } from "../spool/stores/table.ts";
import { SentCommands } from "./session/sent-commands.ts";

/** After this many lost connections an article is sent on its own, to see whether it is the cause. */
export const LOSSES_BEFORE_ALONE = 2;

const CHECK = new CommandLines("CHECK");

/** Members about a single entry, such as `id`, describe the first. */
export class Offer implements EntryRange {
  /** What was last written for it on this connection. */
  commands: SentCommands | undefined = undefined;
  /** Whether it goes without a CHECK. */
  unchecked = false;
  /** Whether it is news that has only just arrived, which passes any backlog. */
  fresh = false;
  handle: CacheHandle | undefined = undefined;
  /** Whether the peer may have seen it before. */
  repeated: boolean;
  /** How many connections were lost while it was on them. Only a single entry has any. */
  losses = 0;
  /** For a single entry that was queued without being inspected: its id, or empty while that is unknown. */
  foundId: Octets | undefined = undefined;

  constructor(
    readonly lease: Lease,
    public from: number,
    readonly to: number,
  ) {
    this.repeated = lease.attempts > 0;
  }

  get count(): number {
    return this.to - this.from;
  }

  get command(): SentCommands["name"] | undefined {
    return this.commands?.name;
  }

  /** Where its command ends, in bytes from the start of the connection. */
  get endOffset(): number {
    return this.commands?.endOffsetOf(this.from) ?? 0;
  }

  /** The length of its data block, once that has been sent on this connection. */
  get size(): number {
    return this.commands?.sizeOf(this.from) ?? 0;
  }

  get id(): Octets {
    return this.idAt(this.from);
  }

  get reference(): Reference {
    return referenceAt(this.lease.bundle, this.from);
  }

  /** For people: where the article is. */
  get place(): string {
    return describeReference(this.reference, parseOrigin(this.lease.bundle.origin));
  }

  idAt(index: number): Octets {
    return this.foundId ?? idAt(this.lease.bundle, index);
  }

  /** The most room that its CHECK lines can need. */
  get roomForChecks(): number {
    const { bounds } = this.lease.bundle;
    const ids =
      this.foundId?.length ?? (bounds[3 * this.to - 2] as number) - (bounds[3 * this.from] as number);
    return ids + this.count * CHECK.overhead;
  }

  /** Lays its CHECK lines at `at`, and returns their record for when `lines` is written at `start`. */
  layChecks(lines: DataView, at: number, start: number): SentCommands {
    const { foundId, lease } = this;
    const commands = new SentCommands("CHECK", this.from, start);
    for (let index = this.from, end = at; index < this.to; index++) {
      end =
        foundId === undefined
          ? CHECK.write(lines, end, lease.bundle, index)
          : CHECK.writeId(lines, end, viewOfText(foundId), 0, foundId.length);
      commands.add(end, 0);
    }
    return commands;
  }

  /** Takes off the first `count` entries, which must be fewer than all. */
  split(count: number): Offer {
    const front = new Offer(this.lease, this.from, this.from + count);
    front.commands = this.commands;
    front.fresh = this.fresh;
    front.unchecked = this.unchecked;
    front.repeated = this.repeated;
    front.handle = this.handle?.split(count);
    this.from = front.to;
    return front;
  }

  /** Splits it into offers of one entry each, of which it is the last. */
  singles(): Offer[] {
    const singles: Offer[] = [];
    while (this.count > 1) singles.push(this.split(1));
    singles.push(this);
    return singles;
  }

  toString(): string {
    return this.id ? `${toText(this.id)} (${this.place})` : this.place;
  }
}

export function offersOf(lease: Lease): Offer[] {
  return lease.indexes.ranges().map(({ from, to }) => new Offer(lease, from, to));
}

/** A first-in, first-out list of offers. Its length, and what is taken out, count entries. */
export class Offers {
  length = 0;
  private readonly deque = new Denque<Offer>();

  get first(): Offer | undefined {
    return this.deque.peekFront();
  }

  push(offer: Offer): void {
    this.deque.push(offer);
    this.length += offer.count;
  }

  /** Takes out the first offer, or its first `most` entries. There must be one. */
  shift(most: number): Offer {
    const first = this.first as Offer;
    const offer = most < first.count ? first.split(most) : (this.deque.shift() as Offer);
    this.length -= offer.count;
    return offer;
  }

  /** Takes out the first entry that matches. From then on, every entry is an offer of its own. */
  remove(matches: (offer: Offer) => boolean): Offer | undefined {
    const { deque } = this;
    if (deque.length < this.length)
      for (const offer of this.takeAll()) for (const single of offer.singles()) this.push(single);
    for (let index = 0; index < deque.length; index++) {
      if (!matches(deque.peekAt(index) as Offer)) continue;
      this.length--;
      return deque.removeOne(index);
    }
    return undefined;
  }

  takeAll(): Offer[] {
    const offers = this.deque.toArray();
    this.deque.clear();
    this.length = 0;
    return offers;
  }
}

/** The first entry of each. */
export function packOffers(offers: readonly Offer[]): PackedEntries {
  return pack(
    offers.map(({ id }) => plainId(id)),
    offers.map(({ reference }) => reference),
  );
}
