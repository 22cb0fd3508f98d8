// Moves entries from the local queue to the brokers. Intake commits locally, so it goes on through
// a broker outage; an entry leaves the local queue only when the brokers have acknowledged it.

import { backoff } from "../../base/backoff.ts";
import { sleep } from "../../base/clock.ts";
import { referenceAt } from "../../base/packed.ts";
import { KIB, SECOND } from "../../base/units.ts";
import type { Lease } from "../lease.ts";
import type { Queue } from "../queue.ts";
import type { Broker } from "./broker.ts";

const IN_FLIGHT = 8192;
const LONGEST_BACKOFF = 2 * SECOND;
/** Room in a message for its subject, its headers and the batch's own header. */
const OVERHEAD = 8 * KIB;

export class Relay {
  private readonly running = new Map<string, Promise<void>>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly local: Queue,
    private readonly broker: Broker,
    private readonly onResult: (peer: string, error: Error | undefined) => void,
  ) {}

  wake(peer: string): void {
    if (this.running.has(peer) || this.stopping.signal.aborted) return;
    // After this turn, so that the entry in `running` is made before the run can remove it.
    this.running.set(
      peer,
      Promise.resolve().then(() => this.run(peer)),
    );
  }

  /** Resolves when all that was in the local queue is on the brokers. */
  async idle(): Promise<void> {
    await Promise.all(this.running.values());
  }

  stop(): void {
    this.stopping.abort();
  }

  private async run(peer: string): Promise<void> {
    const { signal } = this.stopping;
    for (let failures = 0; !signal.aborted; ) {
      const leases = this.local.take(peer, { order: "oldest", count: IN_FLIGHT, delay: 0 });
      if (leases.length === 0) break;
      const errors = await Promise.all(leases.map((lease) => this.forward(peer, lease)));
      const error = errors.find(Boolean);
      if (signal.aborted) break;
      this.onResult(peer, error);
      failures = error ? failures + 1 : 0;
      if (error) await sleep(backoff(failures, LONGEST_BACKOFF), signal);
    }
    this.running.delete(peer);
  }

  private async forward(peer: string, lease: Lease): Promise<Error | undefined> {
    const { broker } = this;
    const { batch, attempts, fresh } = lease;
    let left = lease.indexes;
    try {
      const limit = await broker.use(async ({ connection }) => connection.info?.max_payload ?? Infinity);
      while (left.length > 0) {
        let count = left.length;
        if (batch.bytes + OVERHEAD > limit) {
          let room = limit - OVERHEAD;
          const over = left.findIndex((index) => {
            room -= 256 + referenceAt(batch, index).length;
            return room < 0;
          });
          if (over >= 0) count = over;
        }
        const part = left.slice(0, Math.max(1, count));
        if (count === 0)
          lease.fail(part[0] as number, `it is larger than the broker's max_payload of ${limit} bytes`);
        else {
          await broker.publish(
            peer,
            broker.layout.publication(peer, fresh ? "fresh" : "backlog", batch, part, { attempts }),
          );
          for (const index of part) lease.remove(index);
        }
        left = left.slice(part.length);
      }
      return undefined;
    } catch (error) {
      for (const index of left) lease.release(index);
      return error as Error;
    }
  }
}
