// Counts, lists, expires, retries, purges, filters and moves the entries on the brokers, without taking them for a feed.

import { addCount } from "../../base/maps.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { type Account, emptyAccount, OUTCOMES } from "../account.ts";
import { allIndexes, type Entry, entriesOf } from "../bundle.ts";
import type { OutcomeListener } from "../outcome-listener.ts";
import { EXPIRY, type Judge, type Limits } from "../queue.ts";
import type { Broker } from "./broker.ts";
import { FED_LANES, KEPT_LANES, type Lane, partOf } from "./layout.ts";
import type { Messages, Stored } from "./messages.ts";
import { type SharedAccount, type SharedAccounts, waitingElsewhere } from "./shared-accounts.ts";
import { type Counts, fed } from "./streams.ts";

export interface BrokerState {
  counts: Counts;
  oldest: number | undefined;
  shared: SharedAccount;
}

export class Inventory {
  constructor(
    private readonly broker: Broker,
    private readonly messages: Messages,
    private readonly sharedAccounts: SharedAccounts,
    private readonly listener: OutcomeListener | undefined,
  ) {}

  async brokerState(): Promise<Map<string, BrokerState>> {
    const { messages } = this;
    const stateOf = async (peer: string): Promise<[string, BrokerState]> => {
      const [{ counts }, shared] = await Promise.all([
        messages.streams.usage(peer),
        this.sharedAccounts.read(peer),
      ]);
      const firsts = await Promise.all(
        FED_LANES.filter((lane) => counts[lane] > 0).map((lane) => messages.next(peer, lane)),
      );
      const times = firsts.flatMap((first) => first?.bundle.time ?? []);
      return [peer, { counts, shared, oldest: times.length > 0 ? Math.min(...times) : undefined }];
    };
    return new Map(await Promise.all((await messages.streams.peers()).map(stateOf)));
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    for (const lane of ["failed", ...FED_LANES] as const) {
      const state = lane === "failed" || lane === "deferred" ? lane : "pending";
      for await (const { bundle, labels } of this.messages.walk(peer, lane)) {
        const { attempts, reason = "" } = labels;
        yield entriesOf(bundle, allIndexes(bundle), { state, attempts, reason });
      }
    }
  }

  /** By whole bundles. Every feeder may be doing this at once, so the excess is read anew for each. */
  async trim(peer: string, { before, keep }: Limits): Promise<number> {
    const pending = async (): Promise<number> => fed((await this.messages.streams.usage(peer)).counts);
    let expired = 0;
    for (const lane of FED_LANES) {
      const deliveredUpTo = await this.deliveredUpTo(peer, lane);
      for await (const stored of this.messages.walk(peer, lane, deliveredUpTo)) {
        const { bundle } = stored;
        if (bundle.time >= before && !(keep < Infinity && (await pending()) - entryCount(bundle) >= keep))
          break;
        expired += await this.expire(peer, stored, bundle.time < before ? EXPIRY.age : EXPIRY.backlog);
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
        count += entryCount(stored.bundle);
      }
    }
    return count;
  }

  async purge(peer: string, failedOnly: boolean, reason: string): Promise<number> {
    let count = 0;
    for (const lane of failedOnly ? (["failed"] as const) : (["failed", ...FED_LANES] as const)) {
      for await (const stored of this.messages.walk(peer, lane))
        count += await this.expire(peer, stored, reason);
    }
    return count;
  }

  /** Adds to `counts`. What is left of a message goes to the end of its lane. */
  async filter(peer: string, judge: Judge, counts: Map<string, number>): Promise<void> {
    const { messages } = this;
    for await (const stored of messages.walk(peer)) {
      const { bundle, lane, labels } = stored;
      const all = allIndexes(bundle);
      const picked = await judge(bundle, all);
      if (picked.size === 0) continue;
      const rest = all.without(...picked.values());
      if (rest.size > 0) await messages.put(peer, partOf(stored, rest, lane, labels));
      messages.receipts.note(peer, stored, all.without(rest));
      if (!(await messages.remove(peer, stored))) continue;
      for (const [reason, indexes] of picked) {
        this.listener?.ended({ peer, bundle, indexes, outcome: "filtered", reason });
        this.sharedAccounts.countsOf(peer).filtered += indexes.size;
        addCount(counts, reason, indexes.size);
      }
      this.listener?.flush();
    }
  }

  /** By way of the local queue, from which the entries are relayed anew. */
  async move(peer: string, to: string): Promise<number> {
    let count = 0;
    for await (const stored of this.messages.walk(peer)) {
      await this.messages.takeBack(peer, [stored], to);
      if (stored.lane !== "rejected") count += entryCount(stored.bundle);
    }
    return count;
  }

  /** Every feeder may try this on one message, so only the one that removes it tells of it. */
  private async expire(peer: string, stored: Stored, reason: string): Promise<number> {
    if (!(await this.messages.end(peer, stored))) return 0;
    const { bundle } = stored;
    this.listener?.ended({ peer, bundle, indexes: allIndexes(bundle), outcome: "expired", reason });
    this.listener?.flush();
    this.sharedAccounts.countsOf(peer).expired += entryCount(bundle);
    return entryCount(bundle);
  }

  /** Bundles up to here may be in a feeder's hands. Each feeder checks the age of those it takes. */
  private async deliveredUpTo(peer: string, lane: Lane): Promise<number> {
    const info = await this.broker.consumerInfo(peer, lane);
    return info?.num_ack_pending ? info.delivered.stream_seq : 0;
  }
}

/** A peer's whole account: what the brokers have, added to what the local queue has counted without them. */
export function addBrokerState(
  local: Account | undefined,
  { counts, shared, oldest }: BrokerState,
  queueId: string | undefined,
): Account {
  const times = [oldest, local?.oldest].filter((time) => time !== undefined);
  const account: Account = {
    ...(local ?? emptyAccount()),
    paused: shared.paused,
    oldest: times.length > 0 ? Math.min(...times) : undefined,
  };
  const add = (column: (typeof OUTCOMES)[number] | "failed" | "pending", count: number): void => {
    account[column] += count;
    account.entries += count;
  };
  add("pending", fed(counts) + waitingElsewhere(shared, queueId));
  for (const lane of KEPT_LANES) add(lane, counts[lane]);
  for (const outcome of OUTCOMES) add(outcome, shared[outcome]);
  return account;
}
