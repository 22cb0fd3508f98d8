// The batches that this feeder has from the brokers. One is acknowledged only when each of its
// entries is settled, or safe in another message. Until then, a crash gives it to another feeder.

import type { JsMsg } from "@nats-io/jetstream";
import type { Clock } from "../../base/clock.ts";
import { allIndexes, decodeBatch } from "../batch.ts";
import { GroupCommit } from "../group-commit.ts";
import { IndexSet } from "../index-set.ts";
import { Lease } from "../lease.ts";
import type { Batch } from "../queue.ts";
import { type Broker, REQUEST_TIME } from "./broker.ts";
import { bufferOf, type Labels, type Lane, labelsOf, type Publication } from "./layout.ts";
import { quietly } from "./puller.ts";
import type { SharedBooks } from "./shared-books.ts";

const SHARED_BATCHES = 16;

interface Loan {
  peer: string;
  lane: Lane;
  message: JsMsg;
  released: IndexSet;
  /** What must be stored before the message may be acknowledged. */
  owed: Set<Publication>;
  ended: boolean;
}

const keyOf = (message: JsMsg): string => `${message.subject} ${message.seq}`;

export class Loans {
  readonly commits: GroupCommit;
  private readonly held = new Map<string, Loan>();
  private readonly changed = new Map<Lease, Loan>();
  /** Peers that get the same entries get the same bytes, and can then share one read of each article. */
  private readonly recent: { data: Buffer; batch: Batch }[] = [];
  private batches = 0;

  constructor(
    private readonly broker: Broker,
    private readonly books: SharedBooks,
    private readonly clock: Clock,
    onTrouble: (error: Error | undefined) => void,
  ) {
    this.commits = new GroupCommit(() => this.save(), onTrouble);
  }

  /** Whether it is one that is held already, delivered again because our signs of life were lost. */
  holds(message: JsMsg): boolean {
    const loan = this.held.get(keyOf(message));
    if (loan) loan.message = message;
    return loan !== undefined;
  }

  lend(message: JsMsg): Lease {
    const { peer, lane } = this.broker.layout.parse(message.subject);
    const loan: Loan = { peer, lane, message, released: new IndexSet(), owed: new Set(), ended: false };
    const batch = this.decode(bufferOf(message.data));
    this.held.set(keyOf(message), loan);
    return new Lease(
      batch,
      allIndexes(batch),
      labelsOf(message.headers).attempts,
      lane === "fresh",
      (lease) => {
        this.changed.set(lease, loan);
        this.commits.soon();
      },
    );
  }

  /** Moves a message, as it is, to the end of another lane. */
  move(message: JsMsg, lane: Lane): void {
    const lease = this.lend(message);
    (this.held.get(keyOf(message)) as Loan).lane = lane;
    for (const run of lease.indexes.runs()) lease.release(run);
  }

  keepAlive(): void {
    for (const { message } of this.held.values()) quietly(() => message.working());
  }

  private decode(data: Buffer): Batch {
    const same = this.recent.find((other) => other.data.equals(data));
    if (same) return same.batch;
    const batch = decodeBatch(++this.batches, data);
    if (this.recent.push({ data, batch }) > SHARED_BATCHES) this.recent.shift();
    return batch;
  }

  private async save(): Promise<void> {
    for (const [lease, loan] of this.changed) this.note(lease, loan);
    this.changed.clear();
    const results = await Promise.allSettled([...this.held.values()].map((loan) => this.pay(loan)));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  private note(lease: Lease, loan: Loan): void {
    const { layout } = this.broker;
    const { peer, lane, message, released } = loan;
    const changes = lease.takeChanges();
    const owe = (to: Lane, indexes: IndexSet, labels: Labels): void => {
      if (indexes.size > 0) loan.owed.add(layout.publication(peer, to, lease.batch, indexes, labels));
    };
    const counts = this.books.countsOf(peer);
    for (const [outcome, indexes] of changes.settled) counts[outcome] += indexes.size;
    const attempts = lease.attempts + 1;
    owe("deferred", changes.deferred, { attempts, due: Math.round(this.clock.latest() + changes.wait) });
    for (const [reason, indexes] of changes.failed) owe("failed", indexes, { attempts, reason });
    for (const run of changes.released.runs()) released.add(run);
    if (lease.open > 0) return;
    if (released.size === lease.indexes.size && lane === layout.parse(message.subject).lane) {
      // Untouched, it keeps its place in the lane.
      this.held.delete(keyOf(message));
      quietly(() => message.nak());
    } else {
      owe(lane, released, { attempts: lease.attempts });
      loan.ended = true;
    }
  }

  private async pay(loan: Loan): Promise<void> {
    for (const publication of loan.owed) {
      await this.broker.publish(loan.peer, publication);
      loan.owed.delete(publication);
    }
    if (!loan.ended) return;
    // If this is lost, the batch comes again and its articles are refused.
    await this.broker.use(() => loan.message.ackAck({ timeout: REQUEST_TIME })).catch(() => {});
    this.held.delete(keyOf(loan.message));
  }
}
