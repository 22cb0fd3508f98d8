// The batches that this feeder has from the brokers. One is acknowledged only when each of its
// entries is settled, or safe in another message. Until then, a crash gives it to another feeder.
// Brokers that are full take no other message, so then the local queue stands in for one.

import type { JsMsg } from "@nats-io/jetstream";
import type { Clock } from "../../base/clock.ts";
import type { Batch } from "../bundle.ts";
import { allIndexes, decodeBatch } from "../bundle.ts";
import { GroupCommit } from "../group-commit.ts";
import { IndexSet } from "../index-set.ts";
import { Lease } from "../lease.ts";
import { type Broker, REQUEST_TIME } from "./broker.ts";
import { bufferOf, type Labels, type Lane, type Message, partOf } from "./layout.ts";
import type { Messages } from "./messages.ts";
import { keyOf, quietly } from "./puller.ts";
import type { SharedBooks } from "./shared-accounts.ts";

const SHARED_BATCHES = 16;

interface Loan {
  peer: string;
  lane: Lane;
  message: JsMsg;
  contents: Message;
  released: IndexSet;
  /** The entries that go on in no other message. */
  finished: IndexSet;
  /** What must be stored before the message may be acknowledged. */
  owed: Set<Message>;
  ended: boolean;
}

export class Loans {
  readonly commits: GroupCommit;
  private readonly held = new Map<string, Loan>();
  private readonly changed = new Map<Lease, Loan>();
  /** Peers that get the same entries get the same bytes, and can then share one read of each article. */
  private readonly recent: { data: Buffer; batch: Batch }[] = [];
  private batches = 0;

  constructor(
    private readonly broker: Broker,
    private readonly messages: Messages,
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

  /** Entries that are released go to the end of `lane`, if that is not the message's own. */
  lend(peer: string, message: JsMsg, lane?: Lane): Lease {
    const batch = this.decode(bufferOf(message.data));
    const contents = this.broker.layout.read(message.subject, message.headers, batch);
    const loan: Loan = {
      ...{ peer, lane: lane ?? contents.lane, message, contents },
      ...{ released: new IndexSet(), finished: new IndexSet(), owed: new Set(), ended: false },
    };
    this.held.set(keyOf(message), loan);
    return new Lease(
      batch,
      allIndexes(batch),
      contents.labels.attempts,
      contents.lane === "fresh",
      (lease) => {
        this.changed.set(lease, loan);
        this.commits.soon();
      },
    );
  }

  /** Moves a message, as it is, to the end of another lane. */
  move(peer: string, message: JsMsg, lane: Lane): void {
    const lease = this.lend(peer, message, lane);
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
    const byPeer = new Map<string, Loan[]>();
    for (const loan of this.held.values()) {
      if (!loan.ended && loan.owed.size === 0) continue;
      const loans = byPeer.get(loan.peer) ?? [];
      byPeer.set(loan.peer, loans);
      loans.push(loan);
    }
    await finishAll([...byPeer].map(([peer, loans]) => this.pay(peer, loans)));
  }

  private note(lease: Lease, loan: Loan): void {
    const { peer, lane, message, contents, released, finished } = loan;
    const changes = lease.takeChanges();
    const now = this.clock.latest();
    const owe = (to: Lane, indexes: IndexSet, labels: Labels): void => {
      if (indexes.size > 0) loan.owed.add(partOf(contents, indexes, to, labels));
    };
    const counts = this.books.countsOf(peer);
    for (const [outcome, settled] of changes.settled) {
      // Kept entries are counted by their lane, for as long as they are in it.
      const indexes = settled.without(...changes.kept.values());
      counts[outcome] += indexes.size;
      finished.addAll(indexes);
    }
    finished.addAll(changes.removed);
    const attempts = lease.attempts + 1;
    owe("deferred", changes.deferred, { attempts, due: Math.round(now + changes.wait) });
    for (const [reason, indexes] of changes.failed) owe("failed", indexes, { attempts, reason });
    for (const [as, indexes] of changes.kept) owe(as, indexes, { attempts, since: now });
    released.addAll(changes.released);
    if (lease.open > 0) return;
    if (released.size === lease.indexes.size && lane === contents.lane) {
      // Untouched, it keeps its place in the lane.
      this.held.delete(keyOf(message));
      quietly(() => message.nak());
    } else {
      owe(lane, released, { attempts: lease.attempts });
      this.messages.receipts.note(peer, contents, finished);
      loan.ended = true;
    }
  }

  private async pay(peer: string, loans: Loan[]): Promise<void> {
    const { messages } = this;
    await finishAll(
      loans.map(async ({ owed }) => {
        for (const part of owed) {
          await messages.put(peer, part);
          owed.delete(part);
        }
      }),
    );
    const ended = loans.filter((loan) => loan.ended);
    if (ended.length === 0) return;
    const sent = await messages.receipts.send(peer);
    await finishAll(
      ended.map(async (loan) => {
        // If this is lost, the batch comes again and its articles are refused.
        await this.broker.use(() => loan.message.ackAck({ timeout: REQUEST_TIME })).catch(() => {});
        this.held.delete(keyOf(loan.message));
      }),
    );
    // The acknowledgements have made room.
    if (!sent) await messages.receipts.send(peer);
  }
}

/** Unlike Promise.all, leaves nothing running when it fails. */
async function finishAll(tasks: Promise<void>[]): Promise<void> {
  for (const result of await Promise.allSettled(tasks)) if (result.status === "rejected") throw result.reason;
}
