// A queue that several feeders share, on NATS JetStream. JetStream replicates it, hands each bundle to one
// feeder, and hands it to another if that one falls silent.
//
//   append ──> local queue ──relay──> brokers ──puller──> take ──> held messages ──ack──> brokers
//                   ^                                                    │
//                   └── loss detector: drops copies, or queues them <──receipts

import type { JsMsg } from "@nats-io/jetstream";
import { type Clock, sleep } from "../../base/clock.ts";
import { getOrSet } from "../../base/maps.ts";
import { SECOND } from "../../base/units.ts";
import type { Account } from "../account.ts";
import { bundleTime, type Entry } from "../bundle.ts";
import type { IndexSet } from "../index-set.ts";
import type { Lease } from "../lease.ts";
import type { LocalQueue } from "../local/local-queue.ts";
import type { Demand, Judge, Kept, KeptAs, Limits, Marks, Queue, QueueEvents, RoutedPage } from "../queue.ts";
import { EXPIRY, FAR_AHEAD } from "../queue.ts";
import { Broker, fits } from "./broker.ts";
import { Control } from "./control.ts";
import { HeldMessages } from "./held-messages.ts";
import { addBrokerState, type BrokerState, Inventory } from "./inventory.ts";
import { isOnBrokers, KeptLanes } from "./kept-lanes.ts";
import { bufferOf, FED_LANES, type Lane, labelsOf } from "./layout.ts";
import { Messages } from "./messages.ts";
import { Puller, quietly } from "./puller.ts";
import { STALE } from "./relay.ts";
import { Relays } from "./relays.ts";
import type { BrokerSettings } from "./settings.ts";
import { SharedAccounts } from "./shared-accounts.ts";
import { Shares } from "./shares.ts";
import { StrandedMessages } from "./stranded-messages.ts";

/** How often it sends keep-alives, counts and receipts, and looks for work to relay. */
const TICK = SECOND / 2;
/** How long `accounts` waits for the brokers before it makes do with their last answer. */
const STATE_WAIT = SECOND;

export class NatsQueue implements Queue {
  readonly shared = true;
  readonly articleDirectory = undefined;
  readonly marks: Marks;
  readonly control: Control;
  private readonly broker: Broker;
  private readonly sharedAccounts: SharedAccounts;
  private readonly messages: Messages;
  private readonly heldMessages: HeldMessages;
  private readonly keptLanes: KeptLanes;
  private readonly relays: Relays;
  private readonly stranded: StrandedMessages;
  private readonly inventory: Inventory;
  /** By peer, in the order of FED_LANES. */
  private readonly pullers = new Map<string, Puller[]>();
  private readonly delays = new Map<string, number>();
  /** By what is failing. */
  private readonly troubles = new Map<string, Error>();
  private readonly ticker: NodeJS.Timeout;
  private events: QueueEvents | undefined;
  private brokerState = new Map<string, BrokerState>();
  /** The peers that had entries here when the brokers were last asked. Their answer may lack those. */
  private relaying = new Set<string>();
  private stateAt = -Infinity;
  private fetchingState: Promise<void> | undefined;
  private keptAliveAt = 0;

  constructor(
    private readonly local: LocalQueue,
    settings: BrokerSettings,
    private readonly clock: Clock,
  ) {
    this.marks = local.marks;
    this.broker = new Broker(settings);
    this.control = new Control(this.broker);
    this.sharedAccounts = new SharedAccounts(this.broker);
    this.messages = new Messages(this.broker, local.copies);
    const { broker, sharedAccounts, messages } = this;
    const gap: QueueEvents["gap"] = async (place, cause) => this.events?.gap(place, cause);
    this.inventory = new Inventory(broker, messages, sharedAccounts, local.listener);
    this.stranded = new StrandedMessages(broker, messages);
    this.keptLanes = new KeptLanes(messages, sharedAccounts);
    this.heldMessages = new HeldMessages(broker, messages, sharedAccounts, clock, local.listener, (error) =>
      this.trouble("commit", error),
    );
    this.relays = new Relays({
      ...{ local, broker, messages, sharedAccounts, clock, gap },
      shares: new Shares(local, messages, clock),
      result: (peer, error) => this.trouble(`relay ${peer}`, error),
    });
    this.ticker = setInterval(() => this.tick(), TICK);
    local.listen({
      work: (peer) => this.relays.wake(peer),
      trouble: (error) => this.trouble("local", error),
      gap,
    });
  }

  /** Reads the brokers' counts. Unlike the other methods, it throws if they cannot be used, and does not retry. */
  async connect(): Promise<void> {
    const relaying = this.local.peers().filter((peer) => this.local.pending(peer) > 0);
    this.brokerState = await this.inventory.brokerState();
    this.relaying = new Set(relaying);
  }

  /** For the instance that owns the local queue. */
  startRelay(): void {
    this.relays.own();
  }

  listen(events: QueueEvents): void {
    this.events = events;
  }

  recheck(someRemoved?: boolean): void {
    this.local.recheck();
    if (someRemoved) for (const puller of [...this.pullers.values()].flat()) puller.giveBack();
  }

  async append(page: RoutedPage): Promise<void> {
    await this.local.append({ ...page, routes: page.routes.map((route) => ({ ...route, filtered: 0 })) });
    for (const { peer, filtered } of page.routes) {
      this.sharedAccounts.countsOf(peer).filtered += filtered;
      this.relays.serve(peer);
    }
  }

  take(peer: string, { order, count, delay }: Demand): Lease[] {
    const leases: Lease[] = [];
    let entries = 0;
    this.delays.set(peer, delay);
    this.relays.serve(peer);
    for (const puller of this.pullersOf(peer).filter(({ lane }) => order !== "fresh" || lane === "fresh")) {
      while (entries < count && leases.length < 64) {
        const message = puller.shift();
        if (!message) break;
        const lease = this.heldMessages.lease(peer, message);
        leases.push(lease);
        entries += Math.max(lease.indexes.size, lease.bundle.bytes / 4096);
      }
    }
    return leases;
  }

  /** Only an estimate, since other feeders take too. Bundles that arrive announce themselves. */
  waitFor(peer: string): number | undefined {
    if (this.pullers.get(peer)?.some((puller) => puller.length > 0)) return 0;
    if (performance.now() - this.stateAt > TICK) void this.refreshState();
    const { counts, oldest } = this.brokerState.get(peer) ?? {};
    if (oldest === undefined)
      return this.relaying.has(peer) || this.local.pending(peer) > 0 ? TICK : undefined;
    return counts?.deferred
      ? TICK
      : Math.max(TICK, oldest + (this.delays.get(peer) ?? 0) - this.clock.latest());
  }

  oldestUntried(peer: string): number | undefined {
    return this.local.oldestUntried(peer);
  }

  /** First those in the local queue, which the brokers had no room for. */
  async kept(peer: string, as: KeptAs, cursor?: string): Promise<Kept | undefined> {
    if (isOnBrokers(cursor)) return this.keptLanes.next(peer, as, cursor);
    return (await this.local.kept(peer, as, cursor)) ?? this.keptLanes.next(peer, as);
  }

  async *newestKept(peer: string, as: KeptAs): AsyncGenerator<Kept> {
    yield* await this.keptLanes.newest(peer, as);
    yield* this.local.newestKept(peer, as);
  }

  async reopen(peer: string, kept: Kept, again: IndexSet, requeued: IndexSet): Promise<number> {
    const holder = isOnBrokers(kept.cursor) ? this.keptLanes : this.local;
    const count = await holder.reopen(peer, kept, again, requeued);
    // `waitFor` goes by the brokers' counts, which must now include these entries.
    if (count > 0) await this.refreshStateAnew();
    return count;
  }

  async forget(peer: string, as: "missing" | "rejected", limits: Limits): Promise<void> {
    await this.local.forget(peer, as, limits);
    await this.keptLanes.forget(peer, as, limits);
  }

  async flush(): Promise<void> {
    await Promise.all([this.local.flush(), this.heldMessages.commits.now()]);
    await this.relays.settle();
    await this.local.flush();
    await this.sendCountsAndReceipts();
    await this.refreshStateAnew();
  }

  async accounts(): Promise<Map<string, Account>> {
    const waited = new AbortController();
    await Promise.race([this.refreshState(), sleep(STATE_WAIT, waited.signal)]);
    waited.abort();
    const accounts = await this.local.accounts();
    for (const [peer, brokerState] of this.brokerState)
      accounts.set(peer, addBrokerState(accounts.get(peer), brokerState, this.local.copies.id));
    return accounts;
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    yield* this.inventory.list(peer);
    yield* this.local.list(peer);
  }

  /**
   * The oldest entries are on the brokers, so those that wait for room there are the last to go. Only
   * the instance that relays them can count them without counting some twice.
   */
  async trim(peer: string, { before, keep }: Limits): Promise<number> {
    const { local, inventory } = this;
    const trimBoth = async (): Promise<number> => {
      await local.flush();
      const expired = await local.trim(peer, { before, keep });
      if (expired > 0) await local.copies.uncountExpired(peer, expired);
      this.sharedAccounts.countsOf(peer).expired += expired;
      try {
        return (
          expired + (await inventory.trim(peer, { before, keep: Math.max(0, keep - local.pending(peer)) }))
        );
      } catch (error) {
        if (expired === 0) throw error;
        return expired;
      }
    };
    return (await this.relays.alone(peer, trimBoth)) ?? inventory.trim(peer, { before, keep });
  }

  async retry(peer: string, failedToo: boolean): Promise<number> {
    return (
      (await this.inventory.retry(peer, failedToo, this.clock.latest())) +
      (await this.local.retry(peer, failedToo))
    );
  }

  async purge(peer: string, failedOnly: boolean, reason: string = EXPIRY.purge): Promise<number> {
    const count =
      (await this.local.purge(peer, failedOnly, reason)) +
      (await this.inventory.purge(peer, failedOnly, reason));
    if (!failedOnly) {
      for (const as of ["missing", "rejected"] as const)
        await this.keptLanes.forget(peer, as, { before: Infinity, keep: Infinity });
      // A machine that still has entries waiting says so again. One that is gone for good does not.
      await fits(this.sharedAccounts.change(peer, (shared) => delete shared.waiting));
    }
    await this.sendCountsAndReceipts();
    return count;
  }

  async filter(peer: string, judge: Judge): Promise<Map<string, number>> {
    const counts = await this.local.filter(peer, judge);
    await this.inventory.filter(peer, judge, counts);
    await this.sendCountsAndReceipts();
    return counts;
  }

  async move(peer: string, to: string): Promise<number> {
    const count = (await this.local.move(peer, to)) + (await this.inventory.move(peer, to));
    await this.sendCountsAndReceipts();
    return count;
  }

  pause(peer: string, paused: boolean): Promise<void> {
    return this.sharedAccounts.change(peer, (shared) => {
      shared.paused = paused;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.ticker);
    const stopped = this.relays.stop();
    for (const puller of [...this.pullers.values()].flat()) puller.close();
    void this.heldMessages.commits.stop();
    await this.broker.close();
    await stopped;
    await this.local.close();
  }

  private pullersOf(peer: string): Puller[] {
    const puller = (lane: Lane): Puller =>
      new Puller(this.broker, peer, lane, {
        arrived: (message) => this.admit(peer, lane, message),
        work: () => this.events?.work(peer),
        result: (error) => this.trouble("broker", error),
      });
    return getOrSet(this.pullers, peer, () => FED_LANES.map(puller));
  }

  /** Whether a message that has arrived can be leased now. */
  private admit(peer: string, lane: Lane, message: JsMsg): boolean {
    if (this.heldMessages.holds(message)) return false;
    const now = this.clock.latest();
    const time = bundleTime(bufferOf(message.data));
    const delay = this.delays.get(peer) ?? 0;
    const wait = (lane === "deferred" ? (labelsOf(message.headers).due ?? 0) : delay && time + delay) - now;
    if (wait > 0 && wait < FAR_AHEAD + delay) quietly(() => message.nak(Math.ceil(wait)));
    else if (lane === "fresh" && now - time > STALE + delay && message.info.pending > 0)
      this.heldMessages.move(peer, message, "backlog");
    else return true;
    return false;
  }

  /** Unlike `refreshState`, this never makes do with a request that began before the call. */
  private async refreshStateAnew(): Promise<void> {
    await this.fetchingState;
    await this.refreshState();
  }

  private refreshState(): Promise<void> {
    const done = (error?: Error): void => {
      this.fetchingState = undefined;
      this.stateAt = performance.now();
      this.trouble("broker", error);
    };
    this.fetchingState ??= this.connect().then(() => done(), done);
    return this.fetchingState;
  }

  /** What cannot be sent now is kept for the next call. */
  private async sendCountsAndReceipts(): Promise<void> {
    await Promise.all([this.sharedAccounts.save(), this.messages.receipts.sendAll()]);
  }

  private tick(): void {
    const now = performance.now();
    for (const puller of [...this.pullers.values()].flat()) puller.tick();
    if (this.troubles.has("broker")) void this.refreshState();
    else void this.sendCountsAndReceipts();
    void this.relays.tick();
    void this.stranded.check(this.pullers.keys(), this.brokerState);
    // Another feeder may have set a shorter `takeover` on the consumers.
    if (now - this.keptAliveAt < Math.min(SECOND, this.broker.settings.takeover / 4)) return;
    this.keptAliveAt = now;
    this.heldMessages.keepAlive();
  }

  private trouble(what: string, error: Error | undefined): void {
    const had = this.troubles.size > 0;
    if (error) this.troubles.set(what, error);
    else this.troubles.delete(what);
    if (had !== this.troubles.size > 0) this.events?.trouble(error);
  }
}
