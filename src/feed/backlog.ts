// Supplies one peer's sessions with offers. It leases a bounded number of entries from the queue at a time.
// In a daemon, fresh news goes first unless the feed is ordered, and the oldest entries get a quarter of the offers.
//
// Entries that are too old, or that a rule filters out late, end here without being offered.

import { idAt } from "../base/packed-entries.ts";
import { MIB, MINUTE, plural, SECOND } from "../base/units.ts";
import { plainId, UNINSPECTED } from "../queue/bundle.ts";
import type { Lease } from "../queue/lease.ts";
import type { Demand } from "../queue/queue.ts";
import { EXPIRY } from "../queue/queue.ts";
import { faultOf, isFault } from "../spool/fault.ts";
import type { Origin } from "../spool/reference.ts";
import { parseOrigin } from "../spool/reference.ts";
import type { ArticleInfo, Fields, Inspection } from "../spool/threads/jobs.ts";
import type { FeedContext } from "./context.ts";
import type { Counters } from "./counters.ts";
import { type Offer, Offers, offersOf, packOffers } from "./offer.ts";
import { OutcomeRecorder } from "./outcome-recorder.ts";
import { Rewind } from "./rewind.ts";
import type { PeerSettings } from "./settings.ts";
import { SLOW_READ } from "./settings.ts";

/** How many entries are asked of the queue at a time. */
const TAKE_ENTRIES = 256;
/** Bounds the bundles that one peer has leased. */
const HELD_BYTES = 8 * MIB;
/**
 * Fresh news gets three turns of this many entries, and then the oldest get one. Shorter turns would break
 * up the reads.
 */
const TURN_ENTRIES = 128;
/** News is fresh for this long after it was due. Then it is part of the backlog. */
const FRESH_FOR = 5 * SECOND;
/** How soon an ordered feed asks again, while earlier entries are on their way back to the queue. */
const BLOCKED = SECOND / 20;
/** Fresh entries that have waited here this long go back to the queue, so that newer ones can pass. */
const STALE = SECOND;
/**
 * After this many deferrals in a row, offers stop for a second, and do not race through the whole backlog.
 */
const DEFERRALS_BEFORE_HOLD_OFF = 4096;
/** After this many failed reads in a row, a feeder leaves a shared queue to those that can read the spool. */
const UNAVAILABLE_BEFORE_HOLD_OFF = 16;
/** For how long it does. */
const HOLD_OFF_WITHOUT_SPOOL = 15 * SECOND;

/** The offers that have been leased in one order: the freshest first, or the oldest first. */
interface OfferSupply {
  order: Demand["order"];
  offers: Offers;
  /** By origin: offers that were passed over while their source was slow. They go before the others. */
  passedOver: Map<string, Offers>;
  /** Whether the queue had nothing more. */
  exhausted: boolean;
  /** How many inspections of its entries are running. It is not refilled meanwhile. */
  inspecting: number;
  /** How many more are running that have taken too long to wait for. */
  overdue: number;
  filledAt: number;
}

/** The origins (sources) that are slow to read, and whose offers a session cannot use for now. */
export interface SlowOrigins {
  has(origin: string): boolean;
}

/**
 * Filters by headers just before the offer: entries that the intake could not read, and
 * `only_carried_groups`.
 */
export interface LateFilter {
  /** Whether every article must be looked at, not just those that intake could not read. */
  inspectsAll(): boolean;
  readonly fields: Fields;
  /** The key of the rule that keeps the article out, if one does. */
  objection(info: ArticleInfo, origin: Origin): string | undefined;
}

export class Backlog {
  readonly recorder: OutcomeRecorder;
  /** Only an ordered feed has one. */
  readonly rewind: Rewind | undefined;
  private readonly fresh = emptySupply("fresh");
  private readonly oldest: OfferSupply;
  private readonly freshFirst: boolean;
  /** Offers that a session gave back. They go first. */
  private readonly again = new Offers();
  /** The list that holds the offer which `peek` last returned. */
  private peeked = this.again;
  private peekedSupply = this.fresh;
  private turn = 0;
  private leases = 0;
  private heldBytes = 0;
  private timer: NodeJS.Timeout | undefined;
  private holdingOff = false;
  private closed = false;

  constructor(
    private readonly context: FeedContext,
    private readonly settings: PeerSettings,
    counters: Counters,
    private readonly lateFilter: LateFilter,
    /** Called when there may be new offers. */
    private readonly onWork: () => void,
  ) {
    const ordered = settings.order !== "any";
    this.oldest = emptySupply(ordered ? "arrival" : "oldest");
    this.freshFirst = context.continuous && !ordered;
    if (ordered)
      this.rewind = new Rewind(
        () => context.queue.flush(),
        () => this.wake(),
      );
    this.recorder = new OutcomeRecorder(context, settings, counters, {
      leaseEnded: (lease) => {
        this.heldBytes -= lease.bundle.bytes;
        if (--this.leases > 0) return;
        this.rewind?.drained();
        context.changed();
      },
      heldBack: (offer) => this.giveBack(offer, true),
    });
  }

  /** Whether it holds entries, here or in a session. */
  get busy(): boolean {
    return this.leases > 0 || this.recorder.rejections.reopening !== undefined;
  }

  /** How many entries wait to be offered: Infinity if the queue has more than have been leased. */
  get length(): number {
    const { again, fresh, oldest } = this;
    if (!this.peek()) return 0;
    const { name, delay } = this.settings;
    if (this.context.queue.waitFor(name, delay) === 0) return Infinity;
    return again.length + fresh.offers.length + oldest.offers.length || 1;
  }

  /** The next offer that is from none of the `slow` origins. */
  peek(slow?: SlowOrigins): Offer | undefined {
    const { deferralsInARow, unavailableInARow } = this.recorder;
    if (unavailableInARow >= UNAVAILABLE_BEFORE_HOLD_OFF && this.context.queue.shared)
      this.holdOff(HOLD_OFF_WITHOUT_SPOOL);
    else if (deferralsInARow >= DEFERRALS_BEFORE_HOLD_OFF) this.holdOff(SECOND);
    if (this.holdingOff || this.closed || this.rewind?.active) return undefined;
    for (;;) {
      this.peeked = this.pick(slow);
      const origin = this.peeked.first?.lease.bundle.origin;
      if (origin === undefined || !slow?.has(origin)) return this.peeked.first;
      const { passedOver } = this.peekedSupply;
      if (!passedOver.has(origin)) passedOver.set(origin, new Offers());
      passedOver.get(origin)?.push(this.peeked.shift(Infinity));
    }
  }

  /** As `peek`, but only for fresh news, and only while that has its turn. */
  peekFresh(slow?: SlowOrigins, outOfTurn: boolean = false): Offer | undefined {
    if (!this.freshFirst || this.holdingOff || this.closed) return undefined;
    const { again, fresh, oldest } = this;
    if (!outOfTurn && this.turn >= 3 * TURN_ENTRIES && this.nextOf(oldest, slow).length > 0) return undefined;
    this.peeked = again.first?.fresh ? again : this.nextOf(fresh, slow);
    const { first } = this.peeked;
    return first?.fresh && !slow?.has(first.lease.bundle.origin) ? first : undefined;
  }

  /** Right after `peek` or `peekFresh`: takes out that offer, or at most `most` of its entries. */
  shift(most: number): Offer {
    const offers = this.peeked;
    if (offers === this.again || !this.freshFirst) return offers.shift(most);
    const oldestHasTurn = this.turn >= 3 * TURN_ENTRIES;
    // Fresh news on a connection of its own takes nothing from the oldest.
    if (oldestHasTurn && this.peekedSupply === this.fresh) return offers.shift(most);
    // Fresh news has run out, so the count of turns starts again.
    if (!oldestHasTurn && this.peekedSupply !== this.fresh) {
      this.turn = 0;
      return offers.shift(most);
    }
    const offer = offers.shift(Math.min(most, (oldestHasTurn ? 4 : 3) * TURN_ENTRIES - this.turn));
    this.turn = (this.turn + offer.count) % (4 * TURN_ENTRIES);
    return offer;
  }

  /** `waits` is for an ordered feed, and holds it up for a while. */
  giveBack(offer: Offer, waits: boolean = false): void {
    offer.repeated = true;
    offer.commands = undefined;
    if (this.rewind) {
      this.rewind.begin(offer, waits);
      this.releaseAll();
    }
    if (this.rewind || this.closed) this.recorder.release(offer);
    else this.again.push(offer);
  }

  /** Call this when the queue may have new entries. */
  wake(): void {
    const { fresh, oldest } = this;
    fresh.exhausted = oldest.exhausted = false;
    if (performance.now() - fresh.filledAt > STALE)
      this.release([fresh.offers, ...fresh.passedOver.values()]);
    this.onWork();
  }

  /** Returns to the queue all that no session holds, so that it can be expired or purged there. */
  releaseAll(): void {
    const { again, fresh, oldest } = this;
    if (this.leases > 0 && !this.closed) this.rewind?.begin(undefined, false);
    this.release([
      again,
      fresh.offers,
      ...fresh.passedOver.values(),
      oldest.offers,
      ...oldest.passedOver.values(),
    ]);
  }

  close(): void {
    this.closed = true;
    this.rewind?.stop();
    clearTimeout(this.timer);
    this.releaseAll();
  }

  private release(lists: Offers[]): void {
    for (const offers of lists) for (const offer of offers.takeAll()) this.recorder.release(offer);
  }

  /** The list that the next offer should come from. */
  private pick(slow: SlowOrigins | undefined): Offers {
    const { again, fresh, oldest } = this;
    this.peekedSupply = this.freshFirst ? fresh : oldest;
    if (again.length > 0) return again;
    if (!this.freshFirst) return this.nextOf(oldest, slow);
    if (this.turn < 3 * TURN_ENTRIES) {
      const offers = this.nextOf(fresh, slow);
      if (offers.length > 0) return offers;
    }
    const offers = this.nextOf(oldest, slow);
    return offers.length > 0 ? offers : this.nextOf(fresh, slow);
  }

  private nextOf(supply: OfferSupply, slow: SlowOrigins | undefined): Offers {
    this.peekedSupply = supply;
    for (const [origin, offers] of supply.passedOver) {
      if (offers.length === 0) supply.passedOver.delete(origin);
      else if (!slow?.has(origin)) return offers;
    }
    // While the oldest entries wait for a slow source, half of the room is kept for fresh news.
    const looksPast =
      supply === this.oldest && this.freshFirst && supply.passedOver.size + supply.overdue > 0;
    const most = looksPast ? HELD_BYTES / 2 : HELD_BYTES;
    if (supply.offers.length === 0 && !supply.exhausted && supply.inspecting === 0 && this.heldBytes < most)
      this.refill(supply);
    return supply.offers;
  }

  private refill(supply: OfferSupply): void {
    const { queue } = this.context;
    const { name, delay } = this.settings;
    const leases = queue.take(name, {
      order: supply.order,
      count: TAKE_ENTRIES,
      delay,
      since: this.freshSince,
      taker: this.rewind?.taker,
    });
    supply.exhausted = leases.length === 0;
    supply.filledAt = performance.now();
    for (const lease of leases) this.unpack(lease, supply);
    if (supply.exhausted && supply === this.oldest) {
      const wait = queue.waitFor(name, delay);
      this.wakeAfter(wait === 0 && this.rewind ? BLOCKED : wait);
    }
    // All that were taken had expired, so take more at once.
    else if (!supply.exhausted && supply.offers.length + supply.inspecting === 0) this.wakeAfter(0);
  }

  private get freshSince(): number {
    return this.context.clock.latest() - this.settings.delay - FRESH_FOR;
  }

  private unpack(lease: Lease, supply: OfferSupply): void {
    const { recorder } = this;
    const { lossesById } = recorder;
    const { time, bytes } = lease.bundle;
    this.leases++;
    this.heldBytes += bytes;
    this.context.cache.leased(lease.bundle, this.settings.name);
    const expired = time < this.context.clock.earliest() - this.settings.maxAge;
    if (expired) {
      const { size } = lease.indexes;
      this.context.log.warn(`${plural(size, "article")} expired unsent`, {
        peer: this.settings.name,
        expired: size,
      });
    }
    const wholes = offersOf(lease);
    const inspectsAll =
      this.lateFilter.inspectsAll() || (this.rewind !== undefined && !wholes.every(isInspected));
    const uninspected: Offer[] = [];
    const fresh = this.freshFirst && lease.fresh && time >= this.freshSince;
    for (const whole of wholes) {
      whole.fresh = fresh;
      whole.repeated ||= this.rewind?.happened === true;
      if (!expired && !inspectsAll && isInspected(whole) && !recorder.hasLossesFor(whole)) {
        supply.offers.push(whole);
        continue;
      }
      for (const offer of whole.singles()) {
        offer.losses = lossesById.get(offer.id) ?? 0;
        if (!expired && !inspectsAll && isInspected(offer)) supply.offers.push(offer);
        else {
          offer.foundId = plainId(offer.id);
          if (expired) recorder.settle(offer, "expired", EXPIRY.age);
          else uninspected.push(offer);
        }
      }
    }
    if (uninspected.length > 0) void this.inspect(lease.bundle.origin, uninspected, supply);
  }

  private async inspect(origin: string, offers: Offer[], supply: OfferSupply): Promise<void> {
    const { recorder } = this;
    supply.inspecting++;
    // If their source is slow, other entries are taken meanwhile.
    let overdue = false;
    const timer = setTimeout(() => {
      if (this.rewind) return;
      overdue = true;
      supply.inspecting--;
      supply.overdue++;
      this.onWork();
    }, SLOW_READ).unref();
    const results = await this.context.spoolReader
      .run("inspect", { origin, entries: packOffers(offers), fields: this.lateFilter.fields })
      .catch((error): Inspection[] => offers.map(() => faultOf(error)));
    clearTimeout(timer);
    supply[overdue ? "overdue" : "inspecting"]--;
    const parsed = parseOrigin(origin);
    offers.forEach((offer, position) => {
      const result = results[position] as Inspection;
      if (this.closed || this.rewind?.active) recorder.release(offer);
      else if (isFault(result)) recorder.fault(offer, result);
      else {
        offer.foundId = result.id === idAt(offer.lease.bundle, offer.from) ? undefined : result.id;
        offer.losses = recorder.lossesById.get(offer.id) ?? 0;
        const rule = this.lateFilter.objection(result, parsed);
        if (rule) recorder.settle(offer, "filtered", rule);
        else supply.offers.push(offer);
      }
    });
    this.onWork();
  }

  private holdOff(time: number): void {
    this.recorder.deferralsInARow = this.recorder.unavailableInARow = 0;
    this.holdingOff = true;
    this.releaseAll();
    this.wakeAfter(time);
  }

  private wakeAfter(wait: number | undefined): void {
    clearTimeout(this.timer);
    if (wait === undefined) return;
    this.timer = setTimeout(
      () => {
        this.holdingOff = false;
        this.wake();
      },
      Math.min(wait, MINUTE),
    );
  }
}

function emptySupply(order: OfferSupply["order"]): OfferSupply {
  return {
    order,
    offers: new Offers(),
    passedOver: new Map(),
    exhausted: false,
    inspecting: 0,
    overdue: 0,
    filledAt: 0,
  };
}

function isInspected({ lease, from, to }: Offer): boolean {
  const { text, bounds } = lease.bundle;
  for (let index = from; index < to; index++)
    if (text[bounds[3 * index] as number] === UNINSPECTED) return false;
  return true;
}
