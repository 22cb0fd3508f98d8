// A queue that several feeders share, on NATS JetStream. JetStream replicates it, hands each batch
// to one feeder, and hands it to another if that one falls silent.
//
//   append ──> local queue ──relay──> brokers ──puller──> take ──> loans ──ack, or publish again──> brokers
import type { JsMsg } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { type Clock, sleep } from "../../base/clock.ts";
import { HOUR, SECOND } from "../../base/units.ts";
import { batchTime } from "../batch.ts";
import type { IndexSet } from "../index-set.ts";
import type { Lease } from "../lease.ts";
import {
  type Addition,
  type Demand,
  type Entry,
  type Kept,
  type KeptAs,
  type Limits,
  type Marks,
  OUTCOMES,
  type PeerAccount,
  type Queue,
  type QueueEvents,
  zeroOutcomes,
} from "../queue.ts";
import { Broker } from "./broker.ts";
import { Inventory, type Stock } from "./inventory.ts";
import { bufferOf, FED_LANES, type Lane, labelsOf } from "./layout.ts";
import { Loans } from "./loans.ts";
import { Puller, quietly } from "./puller.ts";
import { Relay } from "./relay.ts";
import type { BrokerSettings } from "./settings.ts";
import { SharedBooks } from "./shared-books.ts";

const TICK = SECOND / 2;
/** A lane is first in, first out. So fresh news that has waited this long makes way, into the backlog. */
const STALE = 10 * SECOND;
const FAR_AHEAD = HOUR;
/** How long `accounts` waits for the brokers before it makes do with their last answer. */
const STOCK_WAIT = SECOND;
const ANSWERS_WAIT = SECOND / 2;

export class NatsQueue implements Queue {
  readonly shared = true;
  readonly articleDirectory = undefined;
  readonly marks: Marks;
  private readonly broker: Broker;
  private readonly books: SharedBooks;
  private readonly loans: Loans;
  private readonly inventory: Inventory;
  private readonly pullers = new Map<string, Record<(typeof FED_LANES)[number], Puller>>();
  private readonly delays = new Map<string, number>();
  /** By what is failing. */
  private readonly troubles = new Map<string, Error>();
  private readonly ticker: NodeJS.Timeout;
  private relay: Relay | undefined;
  private events: QueueEvents | undefined;
  private stock = new Map<string, Stock>();
  private stockAt = -Infinity;
  private stocking: Promise<void> | undefined;
  private keptAliveAt = 0;

  constructor(
    private readonly local: Queue,
    settings: BrokerSettings,
    private readonly clock: Clock,
  ) {
    this.marks = local.marks;
    this.broker = new Broker(settings);
    this.books = new SharedBooks(this.broker);
    this.inventory = new Inventory(this.broker, this.books);
    this.loans = new Loans(this.broker, this.books, clock, (error) => this.trouble("commit", error));
    this.ticker = setInterval(() => this.tick(), TICK);
    local.listen({
      work: (peer) => this.relay?.wake(peer),
      trouble: (error) => this.trouble("local", error),
      gap: async (place, cause) => this.events?.gap(place, cause),
    });
  }

  /** Throws if the brokers cannot be used. Without this, the queue works on and keeps trying. */
  async connect(): Promise<void> {
    await this.takeStock();
  }

  /** For the instance that owns the local queue. */
  startRelay(): void {
    this.relay ??= new Relay(this.local, this.broker, (peer, error) => this.trouble(`relay ${peer}`, error));
    this.local.recheck();
  }

  /** Answers what `askAll` asks on any machine. Call it before anything else. */
  answer(respond: (request: string) => Promise<object>): void {
    this.broker.onConnect = (connection: NatsConnection) => {
      connection.subscribe(this.broker.layout.control, {
        callback: (error, message) => {
          if (!error)
            void respond(message.string())
              .then((reply) => message.respond(JSON.stringify(reply)))
              .catch(() => {});
        },
      });
    };
  }

  askAll<Answer>(request: string): Promise<Answer[]> {
    return this.broker.use(async ({ connection }) => {
      const answers: Answer[] = [];
      try {
        const replies = await connection.requestMany(this.broker.layout.control, request, {
          strategy: "timer",
          maxWait: ANSWERS_WAIT,
        });
        for await (const reply of replies) answers.push(reply.json());
      } catch {
        // No instance is running.
      }
      return answers;
    });
  }

  listen(events: QueueEvents): void {
    this.events = events;
  }

  recheck(): void {
    this.local.recheck();
  }

  async append(addition: Addition): Promise<void> {
    await this.local.append({
      ...addition,
      routes: addition.routes.map((route) => ({ ...route, filtered: 0 })),
    });
    for (const { peer, filtered } of addition.routes) this.books.countsOf(peer).filtered += filtered;
  }

  take(peer: string, { order, count, delay }: Demand): Lease[] {
    const leases: Lease[] = [];
    let entries = 0;
    this.delays.set(peer, delay);
    for (const lane of order === "fresh" ? (["fresh"] as const) : FED_LANES) {
      while (entries < count && leases.length < 64) {
        const message = this.pullersOf(peer)[lane].shift();
        if (!message) break;
        const lease = this.loans.lend(message);
        leases.push(lease);
        entries += Math.max(lease.indexes.size, lease.batch.bytes / 4096);
      }
    }
    return leases;
  }

  /** Only an estimate, since other feeders take too. Batches that arrive announce themselves. */
  waitFor(peer: string): number | undefined {
    if (Object.values(this.pullers.get(peer) ?? {}).some((puller) => puller.length > 0)) return 0;
    if (performance.now() - this.stockAt > TICK) void this.refreshStock();
    if (this.relay && this.local.waitFor(peer, 0) !== undefined) return TICK;
    const { counts, oldest } = this.stock.get(peer) ?? {};
    if (oldest === undefined) return undefined;
    return counts?.deferred
      ? TICK
      : Math.max(TICK, oldest + (this.delays.get(peer) ?? 0) - this.clock.latest());
  }

  oldestUntried(peer: string): number | undefined {
    return this.local.oldestUntried(peer);
  }

  kept(peer: string, as: KeptAs, cursor?: string): Promise<Kept | undefined> {
    return this.local.kept(peer, as, cursor);
  }

  reopen(peer: string, kept: Kept, again: IndexSet, requeued: IndexSet): Promise<number> {
    return this.local.reopen(peer, kept, again, requeued);
  }

  forget(peer: string, as: "missing" | "rejected", limits: Limits): Promise<void> {
    return this.local.forget(peer, as, limits);
  }

  async flush(): Promise<void> {
    await this.local.flush();
    await this.relay?.idle();
    await Promise.all([this.local.flush(), this.loans.commits.now()]);
    await this.books.save();
    await this.stocking;
    await this.refreshStock();
  }

  async accounts(): Promise<Map<string, PeerAccount>> {
    const waited = new AbortController();
    await Promise.race([this.refreshStock(), sleep(STOCK_WAIT, waited.signal)]);
    waited.abort();
    const accounts = await this.local.accounts();
    for (const [peer, { counts, page, oldest }] of this.stock) {
      // What the local queue has counted is from before it had a broker, or has not reached one yet.
      const own = accounts.get(peer) ?? { ...zeroOutcomes(), entries: 0, pending: 0, failed: 0, oldest };
      const pending = FED_LANES.reduce((sum, lane) => sum + counts[lane], 0);
      const account = {
        ...own,
        paused: page.paused,
        pending: own.pending + pending,
        failed: own.failed + counts.failed,
      };
      account.entries += pending + counts.failed;
      account.oldest =
        oldest === undefined || own.oldest === undefined
          ? (oldest ?? own.oldest)
          : Math.min(oldest, own.oldest);
      for (const outcome of OUTCOMES) {
        account[outcome] += page[outcome];
        account.entries += page[outcome];
      }
      accounts.set(peer, account);
    }
    return accounts;
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    yield* this.inventory.list(peer);
    yield* this.local.list(peer);
  }

  trim(peer: string, limits: Limits): Promise<number> {
    return this.inventory.trim(peer, limits);
  }

  async retry(peer: string, failedToo: boolean): Promise<number> {
    return (
      (await this.inventory.retry(peer, failedToo, this.clock.latest())) +
      (await this.local.retry(peer, failedToo))
    );
  }

  async purge(peer: string, failedOnly: boolean): Promise<number> {
    const count = (await this.local.purge(peer, failedOnly)) + (await this.inventory.purge(peer, failedOnly));
    await this.books.save();
    return count;
  }

  pause(peer: string, paused: boolean): Promise<void> {
    return this.books.change(peer, (page) => {
      page.paused = paused;
    });
  }

  async close(): Promise<void> {
    clearInterval(this.ticker);
    this.relay?.stop();
    for (const lanes of this.pullers.values()) for (const puller of Object.values(lanes)) puller.close();
    void this.loans.commits.stop();
    await this.broker.close();
    await this.local.close();
  }

  private pullersOf(peer: string): Record<(typeof FED_LANES)[number], Puller> {
    const puller = (lane: Lane): Puller =>
      new Puller(this.broker, peer, lane, {
        arrived: (message) => this.admit(peer, lane, message),
        work: () => this.events?.work(peer),
        result: (error) => this.trouble("broker", error),
      });
    const lanes = this.pullers.get(peer) ?? {
      deferred: puller("deferred"),
      backlog: puller("backlog"),
      fresh: puller("fresh"),
    };
    this.pullers.set(peer, lanes);
    return lanes;
  }

  /** Whether a message that has arrived can be lent out now. */
  private admit(peer: string, lane: Lane, message: JsMsg): boolean {
    if (this.loans.holds(message)) return false;
    const now = this.clock.latest();
    const time = batchTime(bufferOf(message.data));
    const delay = this.delays.get(peer) ?? 0;
    const wait = (lane === "deferred" ? (labelsOf(message.headers).due ?? 0) : delay && time + delay) - now;
    if (wait > 0 && wait < FAR_AHEAD + delay) quietly(() => message.nak(Math.ceil(wait)));
    else if (lane === "fresh" && now - time > STALE + delay && message.info.pending > 0)
      this.loans.move(message, "backlog");
    else return true;
    return false;
  }

  private async takeStock(): Promise<void> {
    this.stock = await this.inventory.stock();
  }

  private refreshStock(): Promise<void> {
    this.stocking ??= this.takeStock()
      .then(
        () => undefined,
        (error: Error) => error,
      )
      .then((error) => {
        this.stocking = undefined;
        this.stockAt = performance.now();
        this.trouble("broker", error);
      });
    return this.stocking;
  }

  private tick(): void {
    const now = performance.now();
    for (const lanes of this.pullers.values()) for (const puller of Object.values(lanes)) puller.tick();
    if (this.troubles.has("broker")) void this.refreshStock();
    else void this.books.save();
    if (now - this.keptAliveAt < this.broker.settings.takeover / 4) return;
    this.keptAliveAt = now;
    this.loans.keepAlive();
  }

  private trouble(what: string, error: Error | undefined): void {
    const had = this.troubles.size > 0;
    if (error) this.troubles.set(what, error);
    else this.troubles.delete(what);
    if (had !== this.troubles.size > 0) this.events?.trouble(error);
  }
}
