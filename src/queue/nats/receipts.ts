// Whoever ends entries on the brokers tells the local queue that has their copies, by a message in
// the same stream, before it removes theirs. So an entry that is gone without a receipt was lost.

import type { IndexSet } from "../index-set.ts";
import type { Copy, RelayedCopies } from "../local/relayed-copies.ts";
import { type Broker, fits } from "./broker.ts";
import { copyOf, formatCopy, type Message, parseCopy } from "./layout.ts";
import type { Streams } from "./streams.ts";

/** A receipt has a line for each bundle, which is shorter than this. */
const LINE_BYTES = 256;
/** Bounds the receipts that are applied in one local transaction. */
const COLLECTED_AT_ONCE = 64;

export class Receipts {
  /** By peer, then by the id of the local queue. */
  private readonly unsent = new Map<string, Map<string, string[]>>();
  private readonly sending = new Map<string, Promise<unknown>>();

  constructor(
    private readonly broker: Broker,
    private readonly streams: Streams,
    private readonly copies: RelayedCopies,
  ) {}

  /** These entries of a message have ended, or have gone on to a place that has a copy of its own. */
  note(peer: string, message: Message, indexes: IndexSet): void {
    const copy = indexes.size > 0 ? copyOf(message, indexes) : undefined;
    if (!copy) return;
    const queues = this.unsent.get(peer) ?? new Map<string, string[]>();
    const lines = queues.get(copy.queue) ?? [];
    this.unsent.set(peer, queues.set(copy.queue, lines));
    lines.push(formatCopy(copy));
  }

  /** Resolves to false if there is no room. Removing messages makes some, so that must not wait. */
  send(peer: string): Promise<boolean> {
    const sent = (this.sending.get(peer) ?? Promise.resolve()).then(() => fits(this.publish(peer)));
    this.sending.set(
      peer,
      sent.catch(() => {}),
    );
    return sent;
  }

  /** What cannot be sent now stays for the next time. */
  sendAll(): Promise<unknown> {
    const followUps = [...this.unsent].filter(([, queues]) => queues.size > 0);
    return Promise.allSettled(followUps.map(([peer]) => this.send(peer)));
  }

  /** Throws if receipts cannot be published now. */
  async probe(peer: string, queue: string): Promise<void> {
    await this.broker.publish(peer, {
      subject: this.broker.layout.receipts(peer, queue),
      data: Buffer.alloc(0),
    });
  }

  /** Drops the copies for which there are receipts, up to the sequence number `last`. */
  async collect(peer: string, queue: string, last: number): Promise<void> {
    const ended: Copy[] = [];
    const sequences: number[] = [];
    const commit = async (): Promise<void> => {
      await this.copies.drop(peer, ended.splice(0));
      await Promise.all(sequences.splice(0).map((sequence) => this.streams.remove(peer, sequence)));
    };
    for await (const receipt of this.streams.walk(peer, this.broker.layout.receipts(peer, queue))) {
      if (receipt.seq > last) break;
      for (const line of receipt.string().split("\n")) if (line) ended.push(parseCopy(line));
      if (sequences.push(receipt.seq) >= COLLECTED_AT_ONCE) await commit();
    }
    await commit();
  }

  private async publish(peer: string): Promise<void> {
    const { broker } = this;
    const queues = this.unsent.get(peer);
    for (const [queue, lines] of [...(queues ?? [])]) {
      const most = Math.max(1, Math.floor((await broker.largestMessage()) / LINE_BYTES));
      for (let left = lines.length; left > 0; ) {
        const some = lines.slice(0, most);
        await broker.publish(peer, {
          subject: broker.layout.receipts(peer, queue),
          data: Buffer.from(some.join("\n")),
        });
        left -= lines.splice(0, some.length).length;
      }
      if (lines.length === 0) queues?.delete(queue);
    }
  }
}
