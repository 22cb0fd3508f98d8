// Ends offers: tells the lease, the tally and whoever listens. Every offer ends here exactly once.

import { cause } from "../base/errors.ts";
import { type Octets, toText } from "../base/octets.ts";
import { idAt } from "../base/packed-entries.ts";
import { MINUTE } from "../base/units.ts";
import type { ArticleEvent } from "../intake/article-event.ts";
import type { Ending, Outcome } from "../queue/account.ts";
import type { Lease } from "../queue/lease.ts";
import type { Fault } from "../spool/fault.ts";
import type { FeedContext } from "./context.ts";
import { deferralWait } from "./control/retry-policy.ts";
import { LARGEST_WINDOW } from "./control/window.ts";
import { DELIVERY_BUCKETS, observe, type Tally } from "./counters.ts";
import { Offer } from "./offer.ts";
import { Rejections } from "./rejections.ts";
import { isFromFormerRoot, otherPaths, relocate, type Stranded } from "./relocation.ts";

/** An unreadable file is tried this often before it is set aside as failed. */
const READ_ATTEMPTS = 3;
/** Lines of one kind beyond this many a minute are logged at debug level. */
const LINES_PER_MINUTE = 10;

/** Starts the reason of an entry that failed because it is no article. */
export const INVALID = "invalid: ";

export type Answer = "accepted" | "refused" | "rejected";

export class Bookkeeper {
  deferralsInARow = 0;
  /** Articles that could not be read for a fault of this machine, since the last that was sent. */
  unavailableInARow = 0;
  /** Strikes by message-id. They outlive an offer, which a deferral or an outage ends. */
  readonly suspects = new Map<Octets, number>();
  readonly rejections: Rejections;
  /** By origin: the offers whose articles are about to be looked for under their other paths. */
  private readonly stranded = new Map<string, (Stranded & { offer: Offer; fault: Fault })[]>();
  private readonly lines = new Map<Fault["kind"], { since: number; count: number }>();

  constructor(
    private readonly context: FeedContext,
    private readonly peer: string,
    private readonly tally: Tally,
    private readonly onLeaseEnd: (lease: Lease) => void,
  ) {
    this.rejections = new Rejections(context, peer, tally);
  }

  /** The peer's last word. A rejection comes with its `reply`, and like any wasted body is of one entry. */
  answer(offer: Offer, answer: Answer, reply: string = ""): void {
    const { tally } = this;
    const now = Date.now();
    this.deferralsInARow = 0;
    tally.lastSuccess = now;
    if (answer === "accepted") {
      this.unavailableInARow = 0;
      this.rejections.accepted();
      observe(
        tally.deliveryLatency,
        DELIVERY_BUCKETS,
        Math.max(0, now - offer.lease.batch.time) / 1000,
        offer.count,
      );
    } else tally.wastedBytes += offer.size;
    if (answer === "rejected" && this.rejections.count(reply)) {
      offer.lease.rejectForNow(offer);
      this.ended(offer, answer, reply);
    } else this.settle(offer, answer, reply);
  }

  settle(offer: Offer, outcome: Outcome, reason: string = ""): void {
    offer.lease.settle(offer, outcome);
    this.ended(offer, outcome, reason);
  }

  /** In a dry run, the peer asked for it. */
  wouldSend(offer: Offer): void {
    offer.lease.remove(offer);
    this.tell(offer, "wanted", "");
    this.left(offer);
  }

  /** The peer said "later" of one entry. */
  defer(offer: Offer): void {
    this.tally.deferrals++;
    this.tally.wastedBytes += offer.size;
    this.postpone(offer);
  }

  postpone(offer: Offer): void {
    this.deferralsInARow++;
    offer.lease.defer(offer, deferralWait(offer.lease.attempts));
    this.left(offer);
  }

  release(offer: Offer): void {
    offer.lease.release(offer);
    this.left(offer);
  }

  suspectsAnyOf(offer: Offer): boolean {
    for (let index = offer.from; this.suspects.size > 0 && index < offer.to; index++)
      if (this.suspects.has(offer.idAt(index))) return true;
    return false;
  }

  strike(offer: Offer): void {
    if (this.suspects.size > LARGEST_WINDOW) this.suspects.clear();
    this.suspects.set(offer.id, ++offer.strikes);
  }

  /** The article of one entry could not be read. */
  fault(offer: Offer, fault: Fault): void {
    const { batch } = offer.lease;
    if (fault.wait !== undefined) {
      offer.lease.defer(offer, fault.wait);
      this.left(offer);
      return;
    }
    const id = idAt(batch, offer.from);
    const paths = otherPaths(this.context, batch.origin, id, offer.reference);
    if (paths.length === 0) {
      this.unread(offer, fault);
      return;
    }
    // Those of one turn are looked for together.
    const others = this.stranded.get(batch.origin) ?? [];
    this.stranded.set(batch.origin, others);
    if (others.push({ id, paths, offer, fault }) === 1)
      queueMicrotask(() => void this.relocate(batch.origin));
  }

  private async relocate(origin: string): Promise<void> {
    const entries = this.stranded.get(origin) ?? [];
    this.stranded.delete(origin);
    const found = await relocate(this.context, this.peer, origin, entries).catch((error) => {
      this.context.log.debug(cause(error), { peer: this.peer });
    });
    for (const entry of entries) {
      if (found?.has(entry)) {
        entry.offer.lease.remove(entry.offer);
        this.left(entry.offer);
      } else this.unread(entry.offer, entry.fault);
    }
  }

  private unread(offer: Offer, { kind, cause, sign }: Fault): void {
    if (
      kind === "missing" ||
      (sign === "unmounted" && isFromFormerRoot(this.context, offer.lease.batch.origin, offer.reference))
    ) {
      this.say("missing", "info", () => `${offer} is missing: ${cause}`);
      this.settle(offer, "missing", cause);
    } else if (kind === "invalid") {
      this.context.invalid(offer.place, cause);
      this.fail(offer, INVALID + cause);
    } else {
      if (kind === "unavailable") this.unavailableInARow++;
      this.tally.errors.read++;
      const givesUp = kind === "unreadable" && offer.lease.attempts + 1 >= READ_ATTEMPTS;
      this.say(
        kind,
        "warn",
        () => `cannot read ${offer}: ${cause}; ${givesUp ? "kept as failed" : "will try again"}`,
      );
      if (givesUp) this.fail(offer, cause);
      else this.postpone(offer);
    }
  }

  private fail(offer: Offer, cause: string): void {
    offer.lease.fail(offer, cause);
    this.ended(offer, "failed", cause);
  }

  private ended(offer: Offer, outcome: Ending, reason: string): void {
    this.tally.articles[outcome] += offer.count;
    if (offer.strikes > 0) this.suspects.delete(offer.id);
    this.tell(offer, outcome, reason);
    this.left(offer);
  }

  private tell({ lease, from, to, foundId }: Offer, outcome: ArticleEvent["outcome"], reason: string): void {
    const { onArticle } = this.context;
    for (let index = from; onArticle && index < to; index++) {
      const { id, place } = new Offer(lease, index, index + 1);
      onArticle({ peer: this.peer, outcome, id: toText(foundId ?? id), place, reason });
    }
  }

  private left({ lease }: Offer): void {
    if (lease.open === 0) this.onLeaseEnd(lease);
  }

  private say(kind: Fault["kind"], level: "info" | "warn", message: () => string): void {
    const { log } = this.context;
    const now = performance.now();
    let lines = this.lines.get(kind);
    if (!lines || now - lines.since > MINUTE) lines = { since: now, count: 0 };
    this.lines.set(kind, lines);
    const fields = { peer: this.peer };
    if (++lines.count < LINES_PER_MINUTE) log[level](message(), fields);
    else if (lines.count === LINES_PER_MINUTE)
      log[level](`${message()} (more like this only at debug level)`, fields);
    else if (log.enabled("debug")) log.debug(message(), fields);
  }
}
