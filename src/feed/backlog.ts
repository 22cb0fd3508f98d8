// One peer's entries, from the queue to its sessions: a bounded number at a time, in the right order.

import { cause } from "../base/errors.ts";
import { idAt } from "../base/packed-entries.ts";
import { MIB, MINUTE, plural, SECOND } from "../base/units.ts";
import { plainId, UNSCREENED } from "../queue/bundle.ts";
import type { Lease } from "../queue/lease.ts";
import type { Demand } from "../queue/queue.ts";
import { isFault } from "../spool/fault.ts";
import type { Facts, Inspection } from "../spool/threads/jobs.ts";
import type { FeedContext } from "./context.ts";
import type { Tally } from "./counters.ts";
import { type Offer, Offers, offersOf, packOffers } from "./offer.ts";
import { Bookkeeper } from "./outcome-recorder.ts";
import type { PeerSettings } from "./settings.ts";
import { SLOW_READ } from "./settings.ts";

const TAKE_ENTRIES = 256;
const HELD_BYTES = 8 * MIB;
/** After three runs of fresh offers the backlog gets one. Single turns would break up the reads. */
const RUN = 128;
/** A fresh entry that has waited this long no longer stands in the way of a newer one. */
const STALE = SECOND;
/** A peer that defers everything is not run through its whole backlog. */
const DEFERRALS_BEFORE_REST = 4096;
/** A feeder that cannot read the spool leaves a shared queue to those that can. */
const UNAVAILABLE_BEFORE_REST = 16;
const REST_WITHOUT_SPOOL = 15 * SECOND;

interface Line {
  order: Demand["order"];
  offers: Offers;
  /** By origin: offers that were passed over while their source was slow. They go before the others. */
  passed: Map<string, Offers>;
  /** Whether the queue had nothing more. */
  dry: boolean;
  /** Whether some of its entries are having their headers read. */
  screening: number;
  /** The same, for those that it no longer waits for. */
  overdue: number;
  filledAt: number;
}

/** The origins whose offers a session cannot use for now. */
export interface SlowOrigins {
  has(origin: string): boolean;
}

/** Decides by an article's headers whether the peer gets it. */
export interface Screen {
  /** Whether every article must be looked at, not just those that intake could not read. */
  all(): boolean;
  passes(facts: Facts): boolean;
}

export class Backlog {
  readonly bookkeeper: Bookkeeper;
  private readonly fresh = line("fresh");
  private readonly oldest = line("oldest");
  /** Offers that a session gave back. They go first. */
  private readonly again = new Offers();
  /** Where the offer is that `peek` gave. */
  private peeked = this.again;
  private peekedLine = this.oldest;
  private turn = 0;
  private leases = 0;
  private heldBytes = 0;
  private timer: NodeJS.Timeout | undefined;
  private resting = false;
  private closed = false;

  constructor(
    private readonly context: FeedContext,
    private readonly settings: PeerSettings,
    tally: Tally,
    private readonly screen: Screen,
    /** There may be offers now. */
    private readonly onWork: () => void,
  ) {
    this.bookkeeper = new Bookkeeper(context, settings.name, tally, (lease) => {
      this.heldBytes -= lease.batch.bytes;
      if (--this.leases === 0) context.changed();
    });
  }

  /** Whether it holds entries, here or in a session. */
  get busy(): boolean {
    return this.leases > 0 || this.bookkeeper.rejections.reopening !== undefined;
  }

  /** The next offer that is from none of the `slow` origins. */
  peek(slow?: SlowOrigins): Offer | undefined {
    const { deferralsInARow, unavailableInARow } = this.bookkeeper;
    if (unavailableInARow >= UNAVAILABLE_BEFORE_REST && this.context.queue.shared)
      this.rest(REST_WITHOUT_SPOOL);
    else if (deferralsInARow >= DEFERRALS_BEFORE_REST) this.rest(SECOND);
    if (this.resting || this.closed) return undefined;
    for (;;) {
      this.peeked = this.pick(slow);
      const origin = this.peeked.first?.lease.batch.origin;
      if (origin === undefined || !slow?.has(origin)) return this.peeked.first;
      const { passed } = this.peekedLine;
      if (!passed.has(origin)) passed.set(origin, new Offers());
      passed.get(origin)?.push(this.peeked.shift(Infinity));
    }
  }

  /** Right after `peek`: takes out that offer, or at most `most` of its entries. */
  shift(most: number): Offer {
    const offers = this.peeked;
    if (offers === this.again || !this.context.continuous) return offers.shift(most);
    const owed = this.turn >= 3 * RUN;
    // Once fresh news has run out, the backlog is owed nothing.
    if (!owed && this.peekedLine !== this.fresh) {
      this.turn = 0;
      return offers.shift(most);
    }
    const offer = offers.shift(Math.min(most, (owed ? 4 : 3) * RUN - this.turn));
    this.turn = (this.turn + offer.count) % (4 * RUN);
    return offer;
  }

  giveBack(offer: Offer): void {
    offer.repeated = true;
    offer.commands = undefined;
    if (this.closed) this.bookkeeper.release(offer);
    else this.again.push(offer);
  }

  /** The queue may have more. */
  wake(): void {
    const { fresh, oldest } = this;
    fresh.dry = oldest.dry = false;
    if (performance.now() - fresh.filledAt > STALE) this.release([fresh.offers, ...fresh.passed.values()]);
    this.onWork();
  }

  /** Returns to the queue all that no session holds, so that it can be expired or purged there. */
  releaseAll(): void {
    const { again, fresh, oldest } = this;
    this.release([again, fresh.offers, ...fresh.passed.values(), oldest.offers, ...oldest.passed.values()]);
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.releaseAll();
  }

  private release(lines: Offers[]): void {
    for (const offers of lines) for (const offer of offers.drain()) this.bookkeeper.release(offer);
  }

  /** Whose turn it is. */
  private pick(slow: SlowOrigins | undefined): Offers {
    const { again, fresh, oldest } = this;
    this.peekedLine = this.context.continuous ? fresh : oldest;
    if (again.length > 0) return again;
    if (!this.context.continuous) return this.stocked(oldest, slow);
    if (this.turn < 3 * RUN) {
      const offers = this.stocked(fresh, slow);
      if (offers.length > 0) return offers;
    }
    const offers = this.stocked(oldest, slow);
    return offers.length > 0 ? offers : this.stocked(fresh, slow);
  }

  private stocked(line: Line, slow: SlowOrigins | undefined): Offers {
    this.peekedLine = line;
    for (const [origin, offers] of line.passed) {
      if (offers.length === 0) line.passed.delete(origin);
      else if (!slow?.has(origin)) return offers;
    }
    // Looking past a slow source's backlog must leave room for fresh news.
    const looksPast = line === this.oldest && this.context.continuous && line.passed.size + line.overdue > 0;
    const most = looksPast ? HELD_BYTES / 2 : HELD_BYTES;
    if (line.offers.length === 0 && !line.dry && line.screening === 0 && this.heldBytes < most)
      this.refill(line);
    return line.offers;
  }

  private refill(line: Line): void {
    const { queue } = this.context;
    const { name, delay } = this.settings;
    const leases = queue.take(name, { order: line.order, count: TAKE_ENTRIES, delay });
    line.dry = leases.length === 0;
    line.filledAt = performance.now();
    for (const lease of leases) this.unpack(lease, line);
    if (line.dry && line === this.oldest) this.wakeAfter(queue.waitFor(name, delay));
    // All of them had expired.
    else if (!line.dry && line.offers.length + line.screening === 0) this.wakeAfter(0);
  }

  private unpack(lease: Lease, line: Line): void {
    const { bookkeeper } = this;
    const { suspects } = bookkeeper;
    const { time, bytes } = lease.batch;
    this.leases++;
    this.heldBytes += bytes;
    const expired = time < this.context.clock.earliest() - this.settings.maxAge;
    if (expired) {
      const { size } = lease.indexes;
      this.context.log.warn(`${plural(size, "article")} expired unsent`, {
        peer: this.settings.name,
        expired: size,
      });
    }
    const screensAll = this.screen.all();
    const unscreened: Offer[] = [];
    for (const run of offersOf(lease)) {
      if (!expired && !screensAll && isScreened(run) && !bookkeeper.suspectsAnyOf(run)) {
        line.offers.push(run);
        continue;
      }
      for (const offer of run.singles()) {
        offer.strikes = suspects.get(offer.id) ?? 0;
        if (!expired && !screensAll && isScreened(offer)) line.offers.push(offer);
        else {
          offer.foundId = plainId(offer.id);
          if (expired) bookkeeper.settle(offer, "expired");
          else unscreened.push(offer);
        }
      }
    }
    if (unscreened.length > 0) void this.inspect(lease.batch.origin, unscreened, line);
  }

  private async inspect(origin: string, offers: Offer[], line: Line): Promise<void> {
    const { bookkeeper } = this;
    line.screening++;
    // The line goes on without these if their source is slow.
    let overdue = false;
    const timer = setTimeout(() => {
      overdue = true;
      line.screening--;
      line.overdue++;
      this.onWork();
    }, SLOW_READ).unref();
    const results = await this.context.reader
      .run("inspect", { origin, entries: packOffers(offers), fields: true })
      .catch((error): Inspection[] => offers.map(() => ({ kind: "unavailable", cause: cause(error) })));
    clearTimeout(timer);
    line[overdue ? "overdue" : "screening"]--;
    offers.forEach((offer, place) => {
      const result = results[place] as Inspection;
      if (this.closed) bookkeeper.release(offer);
      else if (isFault(result)) bookkeeper.fault(offer, result);
      else {
        offer.foundId = result.id === idAt(offer.lease.batch, offer.from) ? undefined : result.id;
        offer.strikes = bookkeeper.suspects.get(offer.id) ?? 0;
        if (this.screen.passes(result)) line.offers.push(offer);
        else bookkeeper.settle(offer, "filtered");
      }
    });
    this.onWork();
  }

  private rest(time: number): void {
    this.bookkeeper.deferralsInARow = this.bookkeeper.unavailableInARow = 0;
    this.resting = true;
    this.releaseAll();
    this.wakeAfter(time);
  }

  private wakeAfter(wait: number | undefined): void {
    clearTimeout(this.timer);
    if (wait === undefined) return;
    this.timer = setTimeout(
      () => {
        this.resting = false;
        this.wake();
      },
      Math.min(wait, MINUTE),
    );
  }
}

function line(order: Line["order"]): Line {
  return {
    order,
    offers: new Offers(),
    passed: new Map(),
    dry: false,
    screening: 0,
    overdue: 0,
    filledAt: 0,
  };
}

function isScreened({ lease, from, to }: Offer): boolean {
  const { text, bounds } = lease.batch;
  for (let index = from; index < to; index++)
    if (text[bounds[3 * index] as number] === UNSCREENED) return false;
  return true;
}
