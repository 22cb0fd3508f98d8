// One peer's rejections: counts them by reason, and offers again those that may have been the peer's fault.
//
// innd answers TAKETHIS with a bare 439 both for an article that it does not want and for one that it
// could not store. It wants the second kind again, and shows that only by throttling, after 50 such errors.

import { cause } from "../base/errors.ts";
import { DAY, plural } from "../base/units.ts";
import { CODE } from "../nntp/codes.ts";
import { IndexSet } from "../queue/index-set.ts";
import type { Kept } from "../queue/queue.ts";
import type { FeedContext } from "./context.ts";
import { type Counters, uncount } from "./counters.ts";

/** The bare rejections that are kept: innd's 50, with room for the real ones between them. */
export const KEPT_REJECTIONS = { count: 1000, time: DAY };
/**
 * After offering them again this often with nothing accepted, it waits for an acceptance before the next
 * time.
 */
const FRUITLESS_ROUNDS = 5;
/** Bounds the distinct reasons that are counted. The rest are counted as one. */
const MOST_REASONS = 50;
const BARE = String(CODE.takethisRejected);

export class Rejections {
  /** How many articles the peer rejected, by its reply with the particulars taken out. */
  readonly reasons = new Map<string, number>();
  /** Set while rejected entries are being made pending again. */
  reopening: Promise<void> | undefined;
  private rounds = 0;
  private offerAgainDue = false;

  constructor(
    private readonly context: FeedContext,
    private readonly peer: string,
    private readonly counters: Counters,
  ) {}

  /** Returns whether the reply is a bare 439. */
  count(reply: string): boolean {
    const general = reply
      .replace(/ *<[^>]*>/g, "")
      .replace(/"[^"]*"/g, '"..."')
      .replace(/(?<=.)\b\d{4,}\b/g, "N");
    const { reasons } = this;
    const reason = reasons.has(general) || reasons.size < MOST_REASONS ? general : "(other reasons)";
    reasons.set(reason, (reasons.get(reason) ?? 0) + 1);
    return general === BARE;
  }

  accepted(): void {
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
    await queue.flush();
    const limits = { before: clock.earliest() - KEPT_REJECTIONS.time, keep: KEPT_REJECTIONS.count };
    await queue.forget(peer, "rejected", limits);
    // All are listed first, or one that is rejected again meanwhile would go round and round.
    const all: Kept[] = [];
    for (
      let kept = await queue.kept(peer, "rejected");
      kept;
      kept = await queue.kept(peer, "rejected", kept.cursor)
    )
      all.push(kept);
    if (all.length === 0) return;
    this.rounds++;
    const counts = await Promise.all(
      all.map((kept) => queue.reopen(peer, kept, kept.indexes, new IndexSet())),
    );
    const count = counts.reduce((sum, one) => sum + one, 0);
    log.info(`${plural(count, "article")} that it rejected without a reason will be offered again`, { peer });
    if (continuous) return;
    const left = (reasons.get(BARE) ?? 0) - uncount(this.counters, "rejected", count);
    if (left > 0) reasons.set(BARE, left);
    else reasons.delete(BARE);
  }
}
