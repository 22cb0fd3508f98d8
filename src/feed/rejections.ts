// One peer's rejections: counts them by reason, and offers again those that may have been the peer's fault.
//
// innd answers TAKETHIS with a bare 439 both for an article that it does not want and for one that it
// could not store. It wants the second kind again, and shows that only by throttling, after 50 such errors.

import { cause } from "../base/errors.ts";
import { DAY, plural } from "../base/units.ts";
import { CODE } from "../nntp/codes.ts";
import { generalised } from "../outcomes/reasons.ts";
import { countReason } from "../outcomes/totals.ts";
import { IndexSet } from "../queue/index-set.ts";
import type { Kept, Queue } from "../queue/queue.ts";
import type { FeedContext, PeerAudit } from "./context.ts";
import type { RejectionWatch } from "./control/rejection-watch.ts";
import { type Counters, uncount } from "./counters.ts";
import type { Offer } from "./offer.ts";

/** The bare rejections that are kept: innd's 50, with room for the real ones between them. */
export const KEPT_REJECTIONS = { count: 1000, time: DAY };
/**
 * After offering them again this often with nothing accepted, it waits for an acceptance before the next
 * time.
 */
const FRUITLESS_ROUNDS = 5;

/** A 439 with nothing but the message-id, as it is counted. Words of ours may follow. */
export const BARE = /^439(?: \(.*\))?$/;

export class Rejections {
  /** How many articles the peer rejected, by its reply with the particulars taken out. */
  readonly reasons = new Map<string, number>();
  /** The latest that had more than a code. */
  lastReply = "";
  /** Set while rejected entries are being made pending again. */
  reopening: Promise<void> | undefined;
  /** Only a daemon has one. */
  watch: RejectionWatch | undefined;
  private readonly explaining = new Set<Promise<void>>();
  private rounds = 0;
  private offerAgainDue = false;

  constructor(
    private readonly context: FeedContext,
    private readonly peer: string,
    private readonly counters: Counters,
  ) {}

  /** Resolves when every rejection so far has been counted. */
  async counted(): Promise<void> {
    await Promise.all(this.explaining);
  }

  /** Resolves when, besides, none is being made pending again. */
  async settled(): Promise<void> {
    await this.counted();
    await this.reopening;
  }

  /** `reply` is without the message-id. `then` is called with the reason, which may take a look at the article, and whether the 439 was bare. */
  count(
    offer: Offer,
    reply: string,
    audit: PeerAudit | undefined,
    then: (reason: string, bare: boolean) => void,
  ): void {
    const bare = reply === String(CODE.takethisRejected);
    // Where the peer was not asked first, a bare 439 mostly means that it has the article.
    if (bare && offer.unchecked) this.counters.duplicates++;
    else this.watch?.countRejected(bare ? undefined : generalised(reply));
    if (!bare) this.lastReply = reply;
    const add = (explanation: string): void => {
      const full = explanation ? `${reply.trimEnd()} (${explanation})` : reply;
      countReason(this.reasons, generalised(full), 1);
      then(full, bare);
    };
    const explained = audit?.explain(offer, bare).then(add);
    if (!explained) add("");
    else this.explaining.add(explained);
    void explained?.finally(() => this.explaining.delete(explained));
  }

  accepted(count: number): void {
    this.watch?.countAccepted(count);
    this.rounds = 0;
    if (this.offerAgainDue) this.offerAgain();
  }

  /**
   * The peer has said that it takes no work now, as a throttled innd does. Its bare rejections are offered
   * again.
   */
  offerAgain(): void {
    this.offerAgainDue = this.reopening !== undefined || this.rounds >= FRUITLESS_ROUNDS;
    if (this.offerAgainDue) return;
    const { log } = this.context;
    this.reopening = this.reopen()
      .catch((error) => {
        this.offerAgainDue = true;
        log.debug(cause(error), { peer: this.peer });
      })
      .finally(() => {
        this.reopening = undefined;
        this.context.changed();
      });
  }

  private async reopen(): Promise<void> {
    const { peer, reasons } = this;
    const { queue, clock, log, continuous } = this.context;
    await this.counted();
    await queue.flush();
    const limits = { before: clock.earliest() - KEPT_REJECTIONS.time, keep: KEPT_REJECTIONS.count };
    await queue.forget(peer, "rejected", limits);
    const count = await reopenRejected(queue, peer);
    if (count === 0) return;
    this.rounds++;
    log.info(`${plural(count, "article")} that it rejected without a reason will be offered again`, { peer });
    if (continuous) return;
    let left = uncount(this.counters, "rejected", count);
    for (const [reason, counted] of reasons) {
      if (!BARE.test(reason)) continue;
      if (counted > left) reasons.set(reason, counted - left);
      else reasons.delete(reason);
      left = Math.max(0, left - counted);
    }
  }
}

/** Makes the rejected entries that are kept pending again. Resolves to how many. */
export async function reopenRejected(queue: Queue, peer: string): Promise<number> {
  // All are listed first, or one that is rejected again meanwhile would go round and round.
  const all: Kept[] = [];
  for (
    let kept = await queue.kept(peer, "rejected");
    kept;
    kept = await queue.kept(peer, "rejected", kept.cursor)
  )
    all.push(kept);
  const counts = await Promise.all(all.map((kept) => queue.reopen(peer, kept, kept.indexes, new IndexSet())));
  return counts.reduce((sum, one) => sum + one, 0);
}
