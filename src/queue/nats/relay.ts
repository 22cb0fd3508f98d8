// Moves entries from the local queue to the brokers. Intake commits locally, so it goes on through
// a broker outage; an entry leaves the local queue only when the brokers have acknowledged it.

import { backoff } from "../../base/backoff.ts";
import { sleep } from "../../base/clock.ts";
import { referenceAt } from "../../base/packed.ts";
import { single } from "../../base/run.ts";
import { KIB, SECOND } from "../../base/units.ts";
import { IndexSet } from "../index-set.ts";
import type { Lease } from "../lease.ts";
import type { Batch, Queue } from "../queue.ts";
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
    const left = IndexSet.of(lease.indexes);
    try {
      const limit = await broker.use(async ({ connection }) => connection.info?.max_payload ?? Infinity);
      while (left.size > 0) {
        const part = batch.bytes + OVERHEAD > limit ? firstThatFit(batch, left, limit - OVERHEAD) : left;
        if (part.size === 0) {
          const [first = 0] = left;
          lease.fail(single(first), `it is larger than the broker's max_payload of ${limit} bytes`);
          left.extract(IndexSet.of([first]));
          continue;
        }
        const lane = fresh ? "fresh" : "backlog";
        await broker.publish(peer, broker.layout.publication(peer, lane, batch, part, { attempts }));
        for (const run of left.extract(part).runs()) lease.remove(run);
      }
      return undefined;
    } catch (error) {
      for (const run of left.runs()) lease.release(run);
      return error as Error;
    }
  }
}

function firstThatFit(batch: Batch, indexes: IndexSet, room: number): IndexSet {
  let left = room;
  const fitting = [...indexes].filter((index) => {
    left -= 256 + referenceAt(batch, index).length;
    return left >= 0;
  });
  return IndexSet.of(fitting);
}
