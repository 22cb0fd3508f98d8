// Records how each offer of one peer ends: in its lease (and so the queue), in the counters, and for the
// report. Every offer ends here exactly once.
//
//   a final answer     accepted, refused or rejected
//   431 or 436         deferred, and offered again later
//   a failed read      looked for in its other places; then missing, failed or deferred

import { cause } from "../base/errors.ts";
import type { LogLevel } from "../base/log.ts";
import { type Octets, toText } from "../base/octets.ts";
import { idAt } from "../base/packed-entries.ts";
import { MINUTE } from "../base/units.ts";
import type { ArticleEvent } from "../intake/article-event.ts";
import { withoutId } from "../outcomes/reasons.ts";
import type { Ending, Outcome } from "../queue/account.ts";
import { plainId } from "../queue/bundle.ts";
import type { Lease } from "../queue/lease.ts";
import type { Fault } from "../spool/fault.ts";
import { firstFound, isInFormerSpool, otherPlaces, requeue, type Sought } from "./article-finder.ts";
import type { FeedContext, PeerAudit } from "./context.ts";
import { deferralWait } from "./control/retry-policy.ts";
import { LARGEST_WINDOW } from "./control/window.ts";
import { type Counters, countRule, DELIVERY_BUCKETS, observe } from "./counters.ts";
import { Offer } from "./offer.ts";
import { Rejections } from "./rejections.ts";
import type { PeerSettings } from "./settings.ts";

/** An unreadable file is tried this often before it is set aside as failed. */
const READ_ATTEMPTS = 3;
/** The waits before so many attempts add up to about two minutes. */
const LASTING_ATTEMPTS = 7;
/** Lines of one kind beyond this many a minute are logged at debug level. */
const LINES_PER_MINUTE = 10;

/** Starts the reason of an entry that failed because it is no article. */
export const INVALID = "invalid: ";

export type Answer = "accepted" | "refused" | "rejected";

export interface RecorderEvents {
  leaseEnded(lease: Lease): void;
  /** In a strictly ordered feed, this takes the place of a deferral. */
  heldBack(offer: Offer): void;
}

export class OutcomeRecorder {
  deferralsInARow = 0;
  /** Why an entry last went back to the queue to wait. */
  postponedBy: "deferrals" | "spool" | undefined;
  lastDeferral = { time: 0, wait: 0 };
  /** The peer's latest 431 or 436, and when it last gave one for an article that it has put off for minutes. */
  readonly deferral = { reply: "", time: 0, lastingAt: 0 };
  /** Why the spool gave no article, since the last that was sent. */
  readFault: Fault | undefined;
  /** Articles that could not be read for a fault of this machine, since the last that was sent. */
  unavailableInARow = 0;
  /**
   * By message-id, how many connections were lost with the article on them. A deferral does not reset that.
   */
  readonly lossesById = new Map<Octets, number>();
  readonly rejections: Rejections;
  audit: PeerAudit | undefined;
  private readonly peer: string;
  /** The offers whose articles are about to be looked for in their other places. */
  private readonly notFound: { offer: Offer; fault: Fault; places: Sought[] }[] = [];
  private readonly logged = new Map<Fault["kind"], { since: number; count: number }>();

  constructor(
    private readonly context: FeedContext,
    private readonly settings: PeerSettings,
    private readonly counters: Counters,
    private readonly events: RecorderEvents,
  ) {
    this.peer = settings.name;
    this.rejections = new Rejections(context, settings.name, counters);
  }

  /**
   * Records a final answer. An offer that was rejected, or whose article was sent in vain, must be of one
   * entry.
   */
  answer(offer: Offer, answer: Answer, reply: string = ""): void {
    const { counters } = this;
    const now = Date.now();
    this.deferralsInARow = 0;
    counters.lastSuccess = now;
    if (offer.lease.attempts >= LASTING_ATTEMPTS) this.deferral.lastingAt = 0;
    if (answer === "accepted") {
      this.unavailableInARow = 0;
      this.readFault = undefined;
      this.rejections.accepted(offer.count);
      const delay = Math.max(0, now - offer.lease.bundle.time);
      observe(counters.deliveryLatency, DELIVERY_BUCKETS, delay / 1000, offer.count);
      this.context.tally?.accepted(this.peer, delay, offer.count);
    } else counters.wastedBytes += offer.size;
    if (answer === "rejected") this.reject(offer, reply);
    else this.settle(offer, answer);
    if (answer !== "refused") this.audit?.answered(answer, offer.count);
  }

  settle(offer: Offer, outcome: Outcome, reason: string = ""): void {
    offer.lease.settle(offer, outcome, reason);
    this.ended(offer, outcome, reason);
  }

  /** In a dry run, the peer asked for it. */
  wouldSend(offer: Offer): void {
    offer.lease.remove(offer);
    this.emitEvents(offer, "wanted", "");
    this.checkLease(offer);
  }

  /** The peer has answered one entry with 431 or 436, so it is offered again after a wait. */
  deferredByPeer(offer: Offer, reply: string): void {
    const { deferral } = this;
    deferral.reply = withoutId(reply, toText(offer.id));
    deferral.time = Date.now();
    if (offer.lease.attempts >= LASTING_ATTEMPTS) deferral.lastingAt = deferral.time;
    this.counters.deferrals++;
    this.context.tally?.deferred(this.peer, 1);
    this.postponedBy = "deferrals";
    this.counters.wastedBytes += offer.size;
    this.postpone(offer);
  }

  /** For a cause that will pass. In a strictly ordered feed, those after it wait too. */
  postpone(offer: Offer, wait?: number): void {
    if (this.settings.order === "strict") this.events.heldBack(offer);
    else this.defer(offer, wait);
  }

  release(offer: Offer): void {
    offer.lease.release(offer);
    this.checkLease(offer);
  }

  hasLossesFor(offer: Offer): boolean {
    for (let index = offer.from; this.lossesById.size > 0 && index < offer.to; index++)
      if (this.lossesById.has(offer.idAt(index))) return true;
    return false;
  }

  countLoss(offer: Offer): void {
    if (this.lossesById.size > LARGEST_WINDOW) this.lossesById.clear();
    this.lossesById.set(offer.id, ++offer.losses);
  }

  /** The article of one entry could not be read. */
  fault(offer: Offer, fault: Fault): void {
    if (fault.wait !== undefined) {
      this.postponedBy = "spool";
      this.postpone(offer, fault.wait);
      return;
    }
    const places = otherPlaces(this.context, soughtOf(offer));
    if (places.length === 0) this.notRead(offer, fault);
    // The faults of one turn of the event loop are looked for in one job.
    else if (this.notFound.push({ offer, fault, places }) === 1) queueMicrotask(() => void this.relocate());
  }

  private reject(offer: Offer, reply: string): void {
    // If the feed stops over these, they are offered again when it is resumed.
    const onProbation = (this.audit?.mostInFlight() ?? Infinity) < Infinity;
    const words = withoutId(reply, toText(offer.id));
    this.rejections.count(offer, words, this.audit, (reason, bare) => {
      if (bare || onProbation) offer.lease.rejectForNow(offer, reason);
      else offer.lease.settle(offer, "rejected", reason);
      // A report and the log of articles have the reply whole.
      this.ended(offer, "rejected", reason.startsWith(words) ? reply + reason.slice(words.length) : reason);
    });
  }

  /** Puts the entry back into the queue, to be offered again after a wait. */
  private defer(offer: Offer, wait?: number): void {
    if (wait === undefined) this.deferralsInARow++;
    this.lastDeferral = { time: Date.now(), wait: wait ?? deferralWait(offer.lease.attempts) };
    offer.lease.defer(offer, this.lastDeferral.wait);
    this.checkLease(offer);
  }

  private async relocate(): Promise<void> {
    const { context, peer } = this;
    const entries = this.notFound.splice(0);
    let found = await firstFound(
      context,
      entries.map(({ places }) => places),
    );
    await requeue(
      context,
      peer,
      found.filter((place) => place !== undefined),
    ).catch((error) => {
      context.log.debug(cause(error), { peer });
      found = [];
    });
    for (const [position, { offer, fault }] of entries.entries()) {
      if (!found[position]) this.notRead(offer, fault);
      else {
        offer.lease.remove(offer);
        this.checkLease(offer);
      }
    }
  }

  /** Ends an entry whose article is in none of its places. Only here does an entry become missing or failed. */
  private notRead(offer: Offer, fault: Fault): void {
    const { kind, cause, sign } = fault;
    if (kind === "missing" || (sign === "unmounted" && isInFormerSpool(this.context, soughtOf(offer)))) {
      this.logLimited("missing", "info", () => `${offer} is missing: ${cause}`);
      this.settle(offer, "missing", cause);
    } else if (kind === "invalid") {
      this.context.invalid(offer.place, cause);
      this.fail(offer, INVALID + cause);
    } else if (kind === "internal") {
      this.context.internalError();
      this.logLimited(kind, "error", () => `${cause}, while reading ${offer}; kept as failed`);
      this.fail(offer, cause);
    } else {
      if (kind === "unavailable") this.unavailableInARow++;
      this.counters.errors.read++;
      this.readFault = fault;
      this.postponedBy = "spool";
      const givesUp = kind === "unreadable" && offer.lease.attempts + 1 >= READ_ATTEMPTS;
      this.logLimited(
        kind,
        "warn",
        () => `cannot read ${offer}: ${cause}; ${givesUp ? "kept as failed" : "will try again"}`,
      );
      if (givesUp) this.fail(offer, cause);
      else if (kind === "unavailable") this.postpone(offer);
      else this.defer(offer);
    }
  }

  private fail(offer: Offer, cause: string): void {
    offer.lease.fail(offer, cause);
    this.ended(offer, "failed", cause);
  }

  private ended(offer: Offer, outcome: Ending, reason: string): void {
    this.counters.articles[outcome] += offer.count;
    if (outcome === "filtered") countRule(this.counters, reason, offer.count);
    if (offer.foundId && offer.foundId !== plainId(idAt(offer.lease.bundle, offer.from)))
      offer.lease.identify(offer.from, offer.foundId);
    if (offer.losses > 0) this.lossesById.delete(offer.id);
    this.emitEvents(offer, outcome, reason);
    this.checkLease(offer);
  }

  private emitEvents(
    { lease, from, to, foundId }: Offer,
    outcome: ArticleEvent["outcome"],
    reason: string,
  ): void {
    const { onArticle } = this.context;
    for (let index = from; onArticle && index < to; index++) {
      const { id, place } = new Offer(lease, index, index + 1);
      onArticle({ peer: this.peer, outcome, id: toText(foundId ?? id), place, reason });
    }
  }

  /** Tells the backlog if that was the last open entry of its lease. */
  private checkLease({ lease }: Offer): void {
    if (lease.open === 0) this.events.leaseEnded(lease);
  }

  private logLimited(kind: Fault["kind"], level: LogLevel, message: () => string): void {
    const { log } = this.context;
    const now = performance.now();
    let logged = this.logged.get(kind);
    if (!logged || now - logged.since > MINUTE) logged = { since: now, count: 0 };
    this.logged.set(kind, logged);
    const fields = { peer: this.peer };
    if (++logged.count < LINES_PER_MINUTE) log[level](message(), fields);
    else if (logged.count === LINES_PER_MINUTE)
      log[level](`${message()} (more like this only at debug level)`, fields);
    else if (log.enabled("debug")) log.debug(message(), fields);
  }
}

function soughtOf({ lease: { bundle }, from, reference }: Offer): Sought {
  return { id: idAt(bundle, from), reference, origin: bundle.origin };
}
