// Whoever ends entries on the brokers tells the local queue that has their copies, by a message in
// the same stream, before it removes theirs. So an entry that is gone without a receipt was lost.

import { getOrSet } from "../../base/maps.ts";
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
    const queues = getOrSet(this.unsent, peer, () => new Map());
    getOrSet(queues, copy.queue, () => []).push(formatCopy(copy));
  }

  /** Resolves to false if the brokers have no room. */
  send(peer: string): Promise<boolean> {
    const publish = (): Promise<boolean> => fits(this.publishUnsent(peer));
    const sent = (this.sending.get(peer) ?? Promise.resolve()).then(publish, publish);
    this.sending.set(peer, sent);
    return sent;
  }

  /** Sends the receipts and then removes their messages. On full brokers they go after that, which makes room. */
  async sendBefore<T>(peer: string, remove: () => Promise<T>): Promise<T> {
    const sent = await this.send(peer);
    const result = await remove();
    if (!sent) await this.send(peer);
    return result;
  }

  /** What cannot be sent now stays for the next time. */
  sendAll(): Promise<unknown> {
    const waiting = [...this.unsent].filter(([, queues]) => queues.size > 0);
    return Promise.allSettled(waiting.map(([peer]) => this.send(peer)));
  }

  /** With no lines, this only tests that receipts can be published. */
  async publish(peer: string, queue: string, lines: string[]): Promise<void> {
    const subject = this.broker.layout.receipts(peer, queue);
    await this.broker.publish(peer, { subject, data: Buffer.from(lines.join("\n")) });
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

  private async publishUnsent(peer: string): Promise<void> {
    const queues = this.unsent.get(peer);
    for (const [queue, lines] of [...(queues ?? [])]) {
      const most = Math.max(1, Math.floor((await this.broker.largestMessage()) / LINE_BYTES));
      for (let left = lines.length; left > 0; ) {
        const some = lines.slice(0, most);
        await this.publish(peer, queue, some);
        left -= lines.splice(0, some.length).length;
      }
      if (lines.length === 0) queues?.delete(queue);
    }
  }
}
