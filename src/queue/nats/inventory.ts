// Looks at and manages the batches on the brokers, without consuming them.

import { entryCount } from "../../base/packed-entries.ts";
import type { Account } from "../account.ts";
import { emptyAccount, OUTCOMES } from "../account.ts";
import type { Entry } from "../bundle.ts";
import { allIndexes, entriesOf } from "../bundle.ts";
import type { Limits } from "../queue.ts";
import type { Broker } from "./broker.ts";
import { FED_LANES, KEPT_LANES, type Lane } from "./layout.ts";
import type { Messages, Stored } from "./messages.ts";
import type { Page, SharedBooks } from "./shared-accounts.ts";
import { waitingElsewhere } from "./shared-accounts.ts";
import { type Counts, fed } from "./streams.ts";

export interface Stock {
  counts: Counts;
  oldest: number | undefined;
  page: Page;
}

export class Inventory {
  constructor(
    private readonly broker: Broker,
    private readonly messages: Messages,
    private readonly books: SharedBooks,
  ) {}

  async stock(): Promise<Map<string, Stock>> {
    const { messages } = this;
    const stockOf = async (peer: string): Promise<[string, Stock]> => {
      const [{ counts }, page] = await Promise.all([messages.streams.usage(peer), this.books.read(peer)]);
      const firsts = await Promise.all(
        FED_LANES.filter((lane) => counts[lane] > 0).map((lane) => messages.next(peer, lane)),
      );
      const times = firsts.flatMap((first) => first?.batch.time ?? []);
      return [peer, { counts, page, oldest: times.length > 0 ? Math.min(...times) : undefined }];
    };
    return new Map(await Promise.all((await messages.streams.peers()).map(stockOf)));
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    for (const lane of ["failed", ...FED_LANES] as const) {
      const state = lane === "failed" || lane === "deferred" ? lane : "pending";
      for await (const { batch, labels } of this.messages.walk(peer, lane)) {
        yield entriesOf(batch, allIndexes(batch), {
          state,
          attempts: labels.attempts,
          reason: labels.reason ?? "",
        });
      }
    }
  }

  /** By whole batches. Every feeder may be doing this at once, so the excess is read anew for each. */
  async trim(peer: string, { before, keep }: Limits): Promise<number> {
    const pending = async (): Promise<number> => fed((await this.messages.streams.usage(peer)).counts);
    let expired = 0;
    for (const lane of FED_LANES) {
      const lentUpTo = await this.lentUpTo(peer, lane);
      for await (const stored of this.messages.walk(peer, lane, lentUpTo)) {
        const { batch } = stored;
        if (batch.time >= before && !(keep < Infinity && (await pending()) - entryCount(batch) >= keep))
          break;
        expired += await this.expire(peer, stored);
      }
    }
    return expired;
  }

  async retry(peer: string, failedToo: boolean, now: number): Promise<number> {
    const { messages } = this;
    let count = 0;
    for (const lane of failedToo ? (["deferred", "failed"] as const) : (["deferred"] as const)) {
      for await (const stored of messages.walk(peer, lane)) {
        const { attempts, due = 0 } = stored.labels;
        if (lane === "deferred" && due <= now) continue;
        const labels = { attempts: lane === "failed" ? 0 : attempts };
        await messages.put(peer, { ...stored, lane: "deferred", labels });
        await messages.remove(peer, stored);
        count += entryCount(stored.batch);
      }
    }
    return count;
  }

  async purge(peer: string, failedOnly: boolean): Promise<number> {
    let count = 0;
    for (const lane of failedOnly ? (["failed"] as const) : (["failed", ...FED_LANES] as const)) {
      for await (const stored of this.messages.walk(peer, lane)) count += await this.expire(peer, stored);
    }
    return count;
  }

  private async expire(peer: string, stored: Stored): Promise<number> {
    const count = (await this.messages.end(peer, stored)) ? entryCount(stored.batch) : 0;
    this.books.countsOf(peer).expired += count;
    return count;
  }

  /** Batches up to here may be in a feeder's hands. Each feeder checks the age of those it takes. */
  private async lentUpTo(peer: string, lane: Lane): Promise<number> {
    const info = await this.broker.consumerInfo(peer, lane);
    return info?.num_ack_pending ? info.delivered.stream_seq : 0;
  }
}

/** A peer's whole account. What the local queue has counted is from before it had brokers, or is not on them. */
export function addStock(
  local: Account | undefined,
  { counts, page, oldest }: Stock,
  queueId: string | undefined,
): Account {
  const times = [oldest, local?.oldest].filter((time) => time !== undefined);
  const account: Account = {
    ...(local ?? emptyAccount()),
    paused: page.paused,
    oldest: times.length > 0 ? Math.min(...times) : undefined,
  };
  const add = (column: (typeof OUTCOMES)[number] | "failed" | "pending", count: number): void => {
    account[column] += count;
    account.entries += count;
  };
  add("pending", fed(counts) + waitingElsewhere(page, queueId));
  for (const lane of KEPT_LANES) add(lane, counts[lane]);
  for (const outcome of OUTCOMES) add(outcome, page[outcome]);
  return account;
}
