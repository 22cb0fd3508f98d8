// Keeps a few bundles of one lane of one peer at hand, so that `take` need not wait for the brokers.

import type { JsMsg } from "@nats-io/jetstream";
import { sleep } from "../../base/clock.ts";
import { cause } from "../../base/errors.ts";
import { clamp, SECOND } from "../../base/units.ts";
import { type Broker, NoRoom } from "./broker.ts";
import type { Lane } from "./layout.ts";

/** Bounds the entries that are at hand, which other feeders cannot take meanwhile. */
const AHEAD_ENTRIES = 4096;
/** Bounds one fetch, when bundles are small. */
const MOST_MESSAGES = 128;
/** How long one fetch waits for messages. */
const FETCH_TIME = 2 * SECOND;
/** A bundle that this feeder has not begun by then is better off with another. */
const LONGEST_HOLD = 2 * SECOND;

export class Puller {
  private readonly ready: { message: JsMsg; since: number; count: number }[] = [];
  private meanCount = AHEAD_ENTRIES;
  /** How many entries to have at hand. It grows while they are used, and shrinks when they are not. */
  private ahead = AHEAD_ENTRIES / 4;
  private pulling = false;
  private wanted = false;
  private closed = false;

  constructor(
    private readonly broker: Broker,
    private readonly peer: string,
    readonly lane: Lane,
    private readonly events: {
      /** Returns whether the message is to be kept. */
      arrived(message: JsMsg): boolean;
      work(): void;
      result(error: Error | undefined): void;
    },
  ) {}

  get length(): number {
    return this.ready.length;
  }

  /** The next message, if one is at hand. It fetches more only as long as this is being called. */
  shift(): JsMsg | undefined {
    const first = this.ready.shift();
    if (first && this.ready.length === 0) this.ahead = Math.min(AHEAD_ENTRIES, 2 * this.ahead);
    this.wanted = true;
    if (!this.pulling && this.room() > 0) void this.pull();
    return first?.message;
  }

  tick(): void {
    if (performance.now() - (this.ready[0]?.since ?? Infinity) < LONGEST_HOLD) return;
    this.ahead = 1;
    this.giveBack();
  }

  close(): void {
    this.closed = true;
    this.giveBack();
  }

  giveBack(): void {
    this.wanted = false;
    for (const { message } of this.ready.splice(0)) quietly(() => message.nak());
  }

  private room(): number {
    return this.closed || !this.wanted
      ? 0
      : this.ahead - this.ready.reduce((sum, { count }) => sum + count, 0);
  }

  private async pull(): Promise<void> {
    const { broker, events } = this;
    this.pulling = true;
    while (this.room() > 0) {
      try {
        await broker.use(async (clients) => {
          const consumer = await broker.consumer(clients, this.peer, this.lane);
          const max_messages = Math.ceil(clamp(this.room() / this.meanCount, 1, MOST_MESSAGES));
          const messages = await consumer.fetch({ max_messages, expires: FETCH_TIME });
          for await (const message of messages) this.receive(message);
        });
        events.result(undefined);
      } catch (error) {
        if (this.closed) break;
        // Debian 12's nats-server can let a fetch expire without a word. If it is gone, the next request says so.
        if (cause(error).endsWith("heartbeats missed")) continue;
        // A stream that there is no room to make has nothing to pull.
        events.result(error instanceof NoRoom ? undefined : (error as Error));
        await sleep(SECOND / 2);
      }
    }
    this.pulling = false;
  }

  private receive(message: JsMsg): void {
    if (this.closed) {
      quietly(() => message.nak());
      return;
    }
    const { count } = this.broker.layout.parse(message.subject);
    this.meanCount = Math.max(count, (this.meanCount + count) / 2);
    if (this.ready.some((held) => keyOf(held.message) === keyOf(message)) || !this.events.arrived(message))
      return;
    this.ready.push({ message, since: performance.now(), count });
    this.events.work();
  }
}

/** With the time, since a stream that was made anew or restored uses its sequence numbers again. */
export function keyOf({ subject, seq, info }: JsMsg): string {
  return `${subject} ${seq} ${info.timestampNanos}`;
}

/** For a call whose loss does no harm, since the brokers deliver the message again in the end. */
export function quietly(say: () => void): void {
  try {
    say();
  } catch {
    // The connection has been closed.
  }
}
