// The bundles on the brokers, and the ways to add, end and move them that leave every entry either in
// some message, or in the local queue, or named in a receipt.

import { allIndexes, decodeBundle } from "../bundle.ts";
import type { RelayedCopies } from "../local/relayed-copies.ts";
import { type Broker, fits } from "./broker.ts";
import { bufferOf, type Lane, type Message, RECEIPTS } from "./layout.ts";
import { Receipts } from "./receipts.ts";
import { Streams } from "./streams.ts";

export interface Stored extends Message {
  sequence: number;
  /** When the brokers stored it. */
  stamp: string;
}

export class Messages {
  readonly streams: Streams;
  readonly receipts: Receipts;

  constructor(
    private readonly broker: Broker,
    private readonly copies: RelayedCopies,
  ) {
    this.streams = new Streams(broker);
    this.receipts = new Receipts(broker, this.streams, copies);
  }

  /** Those of one lane, or of all. */
  async *walk(peer: string, lane?: Lane, after?: number): AsyncIterable<Stored> {
    const { layout } = this.broker;
    const found = this.streams.walk(peer, layout.subjects(peer, lane), after);
    for await (const { subject, header, data, seq, timestamp } of found) {
      if (layout.parse(subject).lane === RECEIPTS) continue;
      const message = layout.read(subject, header, decodeBundle(0, bufferOf(data)));
      yield { ...message, sequence: seq, stamp: timestamp };
    }
  }

  async next(peer: string, lane: Lane, after?: number): Promise<Stored | undefined> {
    for await (const stored of this.walk(peer, lane, after)) return stored;
    return undefined;
  }

  lastSequence(peer: string, lane: Lane): Promise<number | undefined> {
    return this.streams.lastSequence(peer, this.broker.layout.subjects(peer, lane));
  }

  /** Stores it on the brokers, or in the local queue if they are full. `id` and the result are as for `Broker.publish`. */
  async put(peer: string, message: Message, id?: string): Promise<boolean> {
    const published = this.broker.publish(peer, this.broker.layout.publication(peer, message), id);
    if (await fits(published)) return published;
    await this.copies.adopt(peer, [message]);
    this.receipts.note(peer, message, allIndexes(message.bundle));
    return true;
  }

  /** Removes a message whose entries have all ended. Resolves to whether it was still there. */
  end(peer: string, stored: Stored): Promise<boolean> {
    this.receipts.note(peer, stored, allIndexes(stored.bundle));
    return this.remove(peer, stored);
  }

  /** Removes a message whose entries have all been `put` elsewhere or noted in a receipt. */
  remove(peer: string, { sequence }: Stored): Promise<boolean> {
    return this.receipts.sendBefore(peer, () => this.streams.remove(peer, sequence));
  }

  /** Moves messages into the local queue, where they wait for `to`. */
  async takeBack(peer: string, messages: readonly Stored[], to: string = peer): Promise<void> {
    if (messages.length === 0) return;
    await this.copies.adopt(to, messages);
    for (const stored of messages) this.receipts.note(peer, stored, allIndexes(stored.bundle));
    await Promise.all(messages.map((stored) => this.remove(peer, stored)));
  }
}
