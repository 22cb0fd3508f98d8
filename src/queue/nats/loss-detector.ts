// Notices when the brokers have lost entries, reports a gap, and queues them again from their copies.
//
// Each copy in the local queue stands for an entry that is in the peer's stream or has a receipt there.
// So once the receipts are in, a stream with fewer of this queue's entries than it has copies has lost
// some, whether it was emptied, deleted, purged or restored. Only then is it read, to see which.

import { sleep } from "../../base/clock.ts";
import { EXIT, UserError } from "../../base/errors.ts";
import { getOrSet } from "../../base/maps.ts";
import { plural, SECOND } from "../../base/units.ts";
import { IndexSet } from "../index-set.ts";
import type { LocalQueue } from "../local/local-queue.ts";
import type { Copy } from "../local/relayed-copies.ts";
import { marksOnly, type QueueEvents } from "../queue.ts";
import type { Broker } from "./broker.ts";
import type { Messages } from "./messages.ts";
import { fed, total, type Usage } from "./streams.ts";

/** Time for receipts that found the brokers full to be sent again, and for a new leader to catch up. */
const GRACE = SECOND;
/** The replicas of a stream need not agree exactly on when it was made. */
const SAME_TIME = 5 * SECOND;
/** How long a stream may take to elect a leader. */
const ELECTION_TIME = 10 * SECOND;
/** How often it is asked meanwhile. */
const ELECTION_POLL = SECOND / 4;
/** How often the state of the stream is stored, for the next instance to compare with. */
const SAVE_INTERVAL = 10 * SECOND;

/** What the stream was like at the last check. */
interface Snapshot {
  created: number | undefined;
  last: number;
  /** Entries of which this queue has no copies. */
  others: number;
}

const keyOf = ({ bundle, time }: Copy): string => `${bundle} ${time}`;

/** Watches one peer's stream. Nothing may be relayed to it during a `check`. */
export class LossDetector {
  private readonly mark: string;
  private seen: Snapshot | undefined;
  private savedAt = -Infinity;
  /** How many more of this queue's entries than copies the stream had when it was last read. */
  private knownSurplus = 0;

  constructor(
    private readonly peer: string,
    private readonly local: LocalQueue,
    private readonly broker: Broker,
    private readonly messages: Messages,
    private readonly gap: QueueEvents["gap"],
  ) {
    this.mark = `~stream ${broker.layout.stream(peer)}`;
  }

  /** With `final`, what it saw is stored for the next instance. */
  async check(queue: string, final: boolean): Promise<Usage> {
    const { peer, local } = this;
    await local.flush();
    this.seen ??= JSON.parse(local.marks.get(this.mark) ?? "null") ?? undefined;
    let usage = await this.collect(queue);
    if (this.mayHaveLost(usage)) {
      this.broker.forgetStreams();
      if (local.copies.count(peer) > 0) await this.messages.receipts.publish(peer, queue, []);
      await sleep(GRACE);
      usage = await this.collect(queue);
      if (this.mayHaveLost(usage)) await this.recover(queue, usage);
    }
    await this.remember(usage, final);
    return usage;
  }

  private surplus({ own }: Usage): number {
    return total(own) - this.local.copies.count(this.peer);
  }

  private async collect(queue: string): Promise<Usage> {
    const usage = await this.leadersUsage(queue);
    if (usage.receipts) await this.messages.receipts.collect(this.peer, queue, usage.last);
    return usage;
  }

  private async leadersUsage(queue: string): Promise<Usage> {
    const deadline = performance.now() + ELECTION_TIME;
    for (; performance.now() < deadline; await sleep(ELECTION_POLL)) {
      const usage = await this.messages.streams.usage(this.peer, queue);
      if (!usage.leaderless) return usage;
    }
    throw new UserError(EXIT.workRemains, `the stream ${this.broker.layout.stream(this.peer)} has no leader`);
  }

  private replaced({ created, last }: Usage): boolean {
    const { seen } = this;
    if (seen?.created === undefined) return false;
    return created === undefined || Math.abs(created - seen.created) > SAME_TIME || last < seen.last;
  }

  private mayHaveLost(usage: Usage): boolean {
    const surplus = this.surplus(usage);
    if (surplus < 0 || this.replaced(usage)) return true;
    // Entries that are there twice can hide a loss, and those in the kept lanes would do so for days.
    const idle = fed(usage.own) === 0 && this.local.copies.count(this.peer) > 0;
    return idle && surplus > 0 && surplus !== this.knownSurplus;
  }

  private async recover(queue: string, usage: Usage): Promise<void> {
    const { peer } = this;
    const { copies } = this.local;
    const present = copies.count(peer) > 0 ? await this.read(queue) : undefined;
    const absent = (): Iterable<Copy[]> => copies.absentFrom(peer, (copy) => present?.get(keyOf(copy)));
    let lost = 0;
    for (const some of absent()) for (const { indexes } of some) lost += indexes.size;
    const others = this.replaced(usage) ? (this.seen?.others ?? 0) : 0;
    const causes = [
      lost > 0 && `it has lost ${plural(lost, "entry", "entries")} for ${peer}, which will be queued again`,
      others > 0 &&
        `it was deleted or restored, and may have lost ${plural(others, "entry", "entries")} for ${peer} of which this machine has no copy`,
    ].filter(Boolean);
    if (causes.length > 0) await this.gap(`the stream ${this.broker.layout.stream(peer)}`, causes.join("; "));
    for (const some of absent()) await copies.requeue(peer, some);
    this.knownSurplus = this.surplus(usage);
    this.savedAt = -Infinity;
  }

  /**
   * Which of this queue's entries the stream has, by bundle. An entry that moves meanwhile moves to a
   * later message, and one that ends has a receipt by then, so neither is overlooked.
   */
  private async read(queue: string): Promise<Map<string, IndexSet>> {
    const { peer, messages } = this;
    const present = new Map<string, IndexSet>();
    for await (const { copy } of messages.walk(peer)) {
      if (copy?.queue !== queue) continue;
      getOrSet(present, keyOf(copy), () => new IndexSet()).addAll(copy.indexes);
    }
    await messages.receipts.send(peer);
    await this.collect(queue);
    return present;
  }

  private async remember({ created, last, counts, own }: Usage, final: boolean): Promise<void> {
    const before = this.seen;
    const seen = { created, last, others: total(counts) - total(own) };
    this.seen = seen;
    const text = JSON.stringify(seen);
    const news = before?.created !== created || (before?.others === 0) !== (seen.others === 0);
    const due = final || news || performance.now() - this.savedAt > SAVE_INTERVAL;
    if (!due || text === this.local.marks.get(this.mark)) return;
    this.savedAt = performance.now();
    await this.local.append(marksOnly([[this.mark, text]]));
  }
}
