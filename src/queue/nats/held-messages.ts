// The messages that this feeder has taken from the brokers, each of which is one bundle. A message is
// acknowledged only when each of its entries has an outcome or is safe in another message, so after a crash
// the brokers give it to another feeder. If they are too full for that other message, it goes to the local
// queue.

import type { JsMsg } from "@nats-io/jetstream";
import type { Clock } from "../../base/clock.ts";
import { getOrSet } from "../../base/maps.ts";
import { allIndexes, type Bundle, decodeBundle } from "../bundle.ts";
import { GroupCommit } from "../group-commit.ts";
import { IndexSet } from "../index-set.ts";
import { Lease } from "../lease.ts";
import { type OutcomeListener, tellChanges } from "../outcome-listener.ts";
import { type Broker, REQUEST_TIME } from "./broker.ts";
import { bufferOf, type Labels, type Lane, type Message, partOf } from "./layout.ts";
import type { Messages } from "./messages.ts";
import { keyOf, quietly } from "./puller.ts";
import type { SharedAccounts } from "./shared-accounts.ts";

/** How many of the latest bundles are compared with a new one, so that peers share it. */
const SHARED_BUNDLES = 16;

interface HeldMessage {
  peer: string;
  lane: Lane;
  message: JsMsg;
  contents: Message;
  released: IndexSet;
  /** The entries that go on in no other message. */
  finished: IndexSet;
  /** What must be stored before the message may be acknowledged. */
  followUps: Set<Message>;
  ended: boolean;
}

export class HeldMessages {
  readonly commits: GroupCommit;
  private readonly byKey = new Map<string, HeldMessage>();
  private readonly changed = new Map<Lease, HeldMessage>();
  /** Peers that get the same entries get the same bytes, and can then share one read of each article. */
  private readonly recent: { data: Buffer; bundle: Bundle }[] = [];
  private bundles = 0;

  constructor(
    private readonly broker: Broker,
    private readonly messages: Messages,
    private readonly sharedAccounts: SharedAccounts,
    private readonly clock: Clock,
    private readonly listener: OutcomeListener | undefined,
    onTrouble: (error: Error | undefined) => void,
  ) {
    this.commits = new GroupCommit(() => this.save(), onTrouble);
  }

  /** Whether the message is held already. It is delivered again if our keep-alives were lost. */
  holds(message: JsMsg): boolean {
    const held = this.byKey.get(keyOf(message));
    if (held) held.message = message;
    return held !== undefined;
  }

  /** Entries that are released go to the end of `lane`, if that is not the message's own. */
  lease(peer: string, message: JsMsg, lane?: Lane): Lease {
    const bundle = this.decode(bufferOf(message.data));
    const contents = this.broker.layout.read(message.subject, message.headers, bundle);
    const held: HeldMessage = {
      ...{ peer, lane: lane ?? contents.lane, message, contents },
      ...{ released: new IndexSet(), finished: new IndexSet(), followUps: new Set(), ended: false },
    };
    this.byKey.set(keyOf(message), held);
    return new Lease(
      bundle,
      allIndexes(bundle),
      contents.labels.attempts,
      contents.lane === "fresh",
      (lease) => {
        this.changed.set(lease, held);
        this.commits.soon();
      },
    );
  }

  /** Moves a message, as it is, to the end of another lane. */
  move(peer: string, message: JsMsg, lane: Lane): void {
    const lease = this.lease(peer, message, lane);
    for (const range of lease.indexes.ranges()) lease.release(range);
  }

  keepAlive(): void {
    for (const { message } of this.byKey.values()) quietly(() => message.working());
  }

  private decode(data: Buffer): Bundle {
    const same = this.recent.find((other) => other.data.equals(data));
    if (same) return same.bundle;
    const bundle = decodeBundle(++this.bundles, data);
    if (this.recent.push({ data, bundle }) > SHARED_BUNDLES) this.recent.shift();
    return bundle;
  }

  private async save(): Promise<void> {
    for (const [lease, held] of this.changed) this.note(lease, held);
    this.changed.clear();
    this.listener?.flush();
    const byPeer = new Map<string, HeldMessage[]>();
    for (const held of this.byKey.values())
      if (held.ended || held.followUps.size > 0) getOrSet(byPeer, held.peer, () => []).push(held);
    await finishAll([...byPeer].map(([peer, messagesOfPeer]) => this.commit(peer, messagesOfPeer)));
  }

  private note(lease: Lease, held: HeldMessage): void {
    const { peer, lane, message, contents, released, finished } = held;
    const changes = lease.takeChanges();
    if (this.listener) tellChanges(this.listener, peer, lease.bundle, changes);
    const now = this.clock.latest();
    const followUp = (to: Lane, indexes: IndexSet, labels: Labels): void => {
      if (indexes.size > 0) held.followUps.add(partOf(contents, indexes, to, labels));
    };
    const counts = this.sharedAccounts.countsOf(peer);
    for (const [outcome, settled] of changes.settled) {
      // Kept entries are counted by their lane, for as long as they are in it.
      const indexes = settled.without(...changes.kept.values());
      counts[outcome] += indexes.size;
      finished.addAll(indexes);
    }
    finished.addAll(changes.removed);
    const attempts = lease.attempts + 1;
    followUp("deferred", changes.deferred, { attempts, due: Math.round(now + changes.wait) });
    for (const [reason, indexes] of changes.failed) followUp("failed", indexes, { attempts, reason });
    for (const [as, indexes] of changes.kept) followUp(as, indexes, { attempts, since: now });
    released.addAll(changes.released);
    if (lease.open > 0) return;
    if (released.size === lease.indexes.size && lane === contents.lane) {
      // Untouched, it keeps its place in the lane.
      this.byKey.delete(keyOf(message));
      quietly(() => message.nak());
    } else {
      followUp(lane, released, { attempts: lease.attempts });
      this.messages.receipts.note(peer, contents, finished);
      held.ended = true;
    }
  }

  private async commit(peer: string, messagesOfPeer: HeldMessage[]): Promise<void> {
    const { messages } = this;
    await finishAll(
      messagesOfPeer.map(async ({ followUps }) => {
        for (const part of followUps) {
          await messages.put(peer, part);
          followUps.delete(part);
        }
      }),
    );
    const ended = messagesOfPeer.filter((held) => held.ended);
    if (ended.length === 0) return;
    const acknowledge = async (held: HeldMessage): Promise<void> => {
      // If this is lost, the bundle comes again and its articles are refused.
      await this.broker.use(() => held.message.ackAck({ timeout: REQUEST_TIME })).catch(() => {});
      this.byKey.delete(keyOf(held.message));
    };
    await messages.receipts.sendBefore(peer, () => finishAll(ended.map(acknowledge)));
  }
}

/** Unlike Promise.all, leaves nothing running when it fails. */
async function finishAll(tasks: Promise<void>[]): Promise<void> {
  for (const result of await Promise.allSettled(tasks)) if (result.status === "rejected") throw result.reason;
}
