// Publishes anew the messages that a stream still has and its consumer is past. That happens when the
// replicas of a full stream have disagreed about a message. It would stay pending, and never be delivered.

import { SECOND } from "../../base/units.ts";
import type { Broker } from "./broker.ts";
import type { BrokerState } from "./inventory.ts";
import { FED_LANES, type Lane } from "./layout.ts";
import type { Messages } from "./messages.ts";

/** Far longer than a stream takes to remove a message that has been acknowledged. */
const INTERVAL = 3 * SECOND;

export class StrandedMessages {
  /** By lane and peer: up to which sequence number all had been acknowledged at the last check. */
  private readonly floors = new Map<string, number>();
  private checkAt = 0;

  constructor(
    private readonly broker: Broker,
    private readonly messages: Messages,
  ) {}

  /** Does nothing unless a check is due. One that fails is left to the next. */
  async check(peers: Iterable<string>, brokerState: ReadonlyMap<string, BrokerState>): Promise<void> {
    if (performance.now() < this.checkAt) return;
    this.checkAt = Infinity;
    await Promise.allSettled(
      [...peers].flatMap((peer) =>
        FED_LANES.filter((lane) => brokerState.get(peer)?.counts[lane]).map((lane) =>
          this.republish(peer, lane),
        ),
      ),
    );
    this.checkAt = performance.now() + INTERVAL;
  }

  private async republish(peer: string, lane: Lane): Promise<void> {
    const { broker, messages } = this;
    const key = `${lane} ${peer}`;
    const info = await broker.consumerInfo(peer, lane);
    const floor = info?.ack_floor.stream_seq ?? 0;
    const last = Math.min(floor, this.floors.get(key) ?? 0);
    this.floors.set(key, floor);
    for await (const stored of last > 0 ? messages.walk(peer, lane) : []) {
      if (stored.sequence > last) break;
      // Every feeder may be doing this, and the brokers take one message of an id.
      if (await messages.put(peer, stored, `stranded ${stored.sequence}@${stored.stamp}`))
        await messages.remove(peer, stored);
    }
  }
}
