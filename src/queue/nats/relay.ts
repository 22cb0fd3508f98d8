// Moves one peer's entries from the local queue to the brokers, as far as its share there allows. Intake
// commits locally, so it goes on through a broker outage. An entry leaves the local account only when the
// brokers have acknowledged it, and a copy stays until it has ended there.

import { backoff } from "../../base/backoff.ts";
import { type Clock, sleep } from "../../base/clock.ts";
import { single } from "../../base/entry-range.ts";
import { idLengthAt, referenceAt } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import { allIndexes, type Bundle } from "../bundle.ts";
import { IndexSet } from "../index-set.ts";
import type { Lease } from "../lease.ts";
import type { LocalQueue } from "../local/local-queue.ts";
import type { QueueEvents } from "../queue.ts";
import { type Broker, fits, NoRoom, OVERHEAD } from "./broker.ts";
import { partOf } from "./layout.ts";
import { LossDetector } from "./loss-detector.ts";
import type { Messages } from "./messages.ts";
import type { SharedAccounts } from "./shared-accounts.ts";
import { BACKLOG_PART, type Shares } from "./shares.ts";
import { fed, type Usage } from "./streams.ts";

/** A lane is first in, first out. So fresh news that has waited this long makes way, into the backlog. */
export const STALE = 10 * SECOND;
/** Bounds the entries that are being published at a time. */
const IN_FLIGHT = 8192;
/** Bounds the wait after a failure. */
const LONGEST_BACKOFF = 2 * SECOND;
/** How often the stream is checked: while entries wait for room, while it has some of ours, and otherwise. */
const CHECK_INTERVAL = { full: SECOND / 4, busy: SECOND, idle: 5 * SECOND };
/** The servers of a cluster tell each other only now and then how much an account has stored. */
const USAGE_LAG = 4 * SECOND;
/** What an entry takes in a bundle besides its id and reference. */
const ENTRY_OVERHEAD = 5;
/** About what the brokers store with a message besides its data. */
const MESSAGE_OVERHEAD = 256;

export interface RelayContext {
  local: LocalQueue;
  broker: Broker;
  messages: Messages;
  sharedAccounts: SharedAccounts;
  shares: Shares;
  clock: Clock;
  /** Whether this instance is the one that relays. */
  allowed(): boolean;
  gap: QueueEvents["gap"];
  result(peer: string, error: Error | undefined): void;
}

export class Relay {
  private readonly lossDetector: LossDetector;
  private running: Promise<void> | undefined;
  private turn: Promise<unknown> = Promise.resolve();
  private woken = false;
  private settling = false;
  /** As of the last check, with what has been published since. */
  private usage: Usage | undefined;
  private checkedAt = -Infinity;
  /** Whether entries wait for room. */
  private full = false;
  /** How many entries the shared account says are waiting here. */
  private reported: number | undefined;
  /** Since when the brokers have had no room, though they have nothing of this peer's to send. */
  private stuckSince: number | undefined;
  private failures = 0;
  private retryAt = 0;

  constructor(
    private readonly peer: string,
    private readonly context: RelayContext,
  ) {
    this.lossDetector = new LossDetector(peer, context.local, context.broker, context.messages, context.gap);
  }

  /** Must also be called at intervals, since nothing announces room on the brokers, or a loss there. */
  wake(): void {
    this.woken = true;
    // After this turn, so that `running` is set before the run can clear it.
    if (performance.now() >= this.retryAt) this.running ??= Promise.resolve().then(() => this.run());
  }

  /** Resolves when the stream has been checked and all that fits is on it, or that has failed. */
  async settle(): Promise<void> {
    this.settling = true;
    this.retryAt = 0;
    this.wake();
    await this.running;
  }

  /** Runs `work` while no entry is on its way to the brokers. */
  alone<T>(work: () => Promise<T>): Promise<T> {
    const done = this.turn.then(work);
    this.turn = done.catch(() => {});
    return done;
  }

  private async run(): Promise<void> {
    const { peer, context } = this;
    try {
      while (this.woken && context.allowed()) {
        this.woken = false;
        await this.alone(() => this.round());
        this.failures = 0;
        context.result(peer, undefined);
      }
      if (!context.allowed()) context.result(peer, undefined);
    } catch (error) {
      this.usage = undefined;
      this.retryAt = performance.now() + backoff(++this.failures, LONGEST_BACKOFF);
      context.result(peer, error as Error);
    }
    this.running = undefined;
  }

  private async round(): Promise<void> {
    const { peer, settling } = this;
    const { local, shares } = this.context;
    const { divisions } = shares;
    this.settling = false;
    const queue = await local.copies.identify();
    const state = this.full ? "full" : local.copies.count(peer) > 0 ? "busy" : "idle";
    const checks = settling || performance.now() - this.checkedAt >= CHECK_INTERVAL[state];
    try {
      const usage = checks || !this.usage ? await this.check(queue, settling) : this.usage;
      const forwarded = await this.forwardSome(queue, usage);
      this.stuckSince = undefined;
      // Only the brokers' own figures tell whether the share is really full.
      if (forwarded && this.full) this.checkAgain();
      else if (forwarded) this.woken = true;
      else if (checks && this.full && (await shares.clearSlowLanes(peer, usage))) this.checkAgain();
    } catch (error) {
      if (!(error instanceof NoRoom)) throw error;
      this.full = true;
      if (!error.ofStream && (shares.divisions > divisions || (await shares.divide()))) this.checkAgain();
      else await this.awaitRoom(error);
    }
    if (checks || !this.full) await this.reportWaiting(queue);
  }

  /** Waits for room on full brokers from which nothing can be taken back. Throws if no room is to be expected. */
  private async awaitRoom(error: NoRoom): Promise<void> {
    // With entries on the brokers, the feeders will make some.
    if (fed((await this.context.messages.streams.usage(this.peer)).counts) > 0) return;
    this.stuckSince ??= performance.now();
    if (performance.now() - this.stuckSince > USAGE_LAG) throw error;
    await sleep(CHECK_INTERVAL.full);
    this.checkAgain();
  }

  private async check(queue: string, final: boolean): Promise<Usage> {
    this.usage = await this.lossDetector.check(queue, final);
    this.checkedAt = performance.now();
    return this.usage;
  }

  private checkAgain(): void {
    this.checkedAt = -Infinity;
    this.woken = true;
  }

  /** Resolves to whether there was anything that it had room for. */
  private async forwardSome(queue: string, usage: Usage): Promise<boolean> {
    const { peer } = this;
    const { local, shares, clock } = this.context;
    const used = shares.used(usage);
    const recent = used < 1 ? local.takeRecent(peer, clock.latest() - STALE, IN_FLIGHT) : [];
    const oldest =
      used < BACKLOG_PART ? local.take(peer, { order: "oldest", count: IN_FLIGHT, delay: 0 }) : [];
    const results = await Promise.allSettled([
      ...recent.map((lease) => this.forward(queue, lease, usage, 1)),
      ...oldest.map((lease) => this.forward(queue, lease, usage, BACKLOG_PART)),
    ]);
    const filled = shares.used(usage) >= BACKLOG_PART;
    if (filled && results.length > 0) await local.flush();
    this.full = filled && local.waitFor(peer, 0) === 0;
    for (const result of results) if (result.status === "rejected") throw result.reason;
    return results.length > 0;
  }

  /** Publishes until the stream uses `most` of its share, and gives the rest back. */
  private async forward(queue: string, lease: Lease, usage: Usage, most: number): Promise<void> {
    const { peer } = this;
    const { broker, shares } = this.context;
    const { bundle, attempts, fresh } = lease;
    const copy = { queue, bundle: bundle.id, time: bundle.time, indexes: allIndexes(bundle) };
    const left = lease.indexes.without();
    try {
      const largest = await broker.largestMessage();
      const size = Math.min(largest, shares.of(usage) / 4);
      while (left.size > 0 && shares.used(usage) < most) {
        const part = bundle.bytes > size ? firstThatFit(bundle, left, size) : left;
        const [first = 0] = part;
        if (sizeAt(bundle, first) > largest) {
          const limit = largest + OVERHEAD;
          lease.fail(single(first), `it is larger than the broker's max_payload of ${limit} bytes`);
          left.extract(part);
          continue;
        }
        const message = partOf({ bundle, copy }, part, fresh ? "fresh" : "backlog", { attempts });
        const publication = broker.layout.publication(peer, message);
        usage.bytes += publication.data.length + MESSAGE_OVERHEAD;
        usage.messages++;
        await broker.publish(peer, publication);
        for (const run of left.extract(part).ranges()) lease.relay(run);
      }
    } finally {
      for (const run of left.ranges()) lease.release(run);
    }
  }

  /** Puts the local backlog into the shared account, so that other machines count it. */
  private async reportWaiting(queue: string): Promise<void> {
    const { local, sharedAccounts } = this.context;
    const count = this.full ? local.pending(this.peer) : 0;
    // Any other number is reported again, in case the brokers have lost it.
    if (count === 0 && this.reported === 0) return;
    if (await fits(sharedAccounts.setWaiting(this.peer, queue, count))) this.reported = count;
  }
}

function sizeAt(bundle: Bundle, index: number): number {
  return ENTRY_OVERHEAD + idLengthAt(bundle, index) + referenceAt(bundle, index).length;
}

/** At least one. */
function firstThatFit(bundle: Bundle, indexes: IndexSet, room: number): IndexSet {
  let left = room;
  const fitting = [...indexes].filter((index, position) => {
    left -= sizeAt(bundle, index);
    return left >= 0 || position === 0;
  });
  return IndexSet.of(fitting);
}
