// Changes to many of a peer's claims at once: expiry, retries, purges, filters and moves. They pass over the claims
// that this process has leased.

import { addCount } from "../../base/maps.ts";
import type { Octets } from "../../base/octets.ts";
import type { Bundle } from "../bundle.ts";
import type { IndexSet } from "../index-set.ts";
import type { Ended } from "../outcome-listener.ts";
import { EXPIRY, type Judge, type Limits } from "../queue.ts";
import { type Claim, LANE, laneSpan, PENDING_LANES, timeOf } from "./records.ts";
import { firstKeys, keyPages, type Span, type Table } from "./table.ts";
import { readAccount, readClaim, type Transaction } from "./transaction.ts";

/** Sweeps run on the event loop, so they go this many claims at a time. */
const SWEEP_CLAIMS = 256;
/** The most that a key can hold. */
const LATEST_TIME = 2 ** 48 - 1;

/** What the sweeps need from the queue. */
export interface SweepContext {
  table: Table;
  leasedKeys: Set<Octets>;
  write<T>(work: (transaction: Transaction) => T): Promise<T>;
  bundle(id: number): Bundle;
  /** Called inside the transaction. */
  ended(ended: Ended): void;
  /** There may be something new to take for this peer. */
  work(peer: string): void;
}

type Visit = (transaction: Transaction, key: Octets, claim: Claim) => number;

export class Sweeps {
  constructor(private readonly queue: SweepContext) {}

  /** When the oldest pending entry was queued. */
  oldest(peer: string): number | undefined {
    // Deferred claims are in order of their due time, so a sample has to do.
    const keys = PENDING_LANES.flatMap((lane) =>
      firstKeys(this.queue.table, laneSpan(peer, lane), lane === LANE.deferred ? SWEEP_CLAIMS : 1),
    );
    return keys.length > 0
      ? Math.min(...keys.map((key) => (readClaim(this.queue.table, key) as Claim).time))
      : undefined;
  }

  async forget(peer: string, as: "missing" | "rejected", { before, keep }: Limits): Promise<void> {
    let cutoff = before;
    let count = 0;
    for (const key of keep < Infinity ? this.queue.table.keys(laneSpan(peer, LANE[as]), true) : []) {
      count += (readClaim(this.queue.table, key) as Claim).indexes.size;
      if (count < keep) continue;
      cutoff = Math.max(before, timeOf(key));
      break;
    }
    const span = laneSpan(peer, LANE[as], 0, Math.min(cutoff, LATEST_TIME));
    await this.sweep(peer, [span], (transaction, key, claim) => transaction.forget(key, claim));
  }

  async trim(peer: string, { before, keep }: Limits): Promise<number> {
    let expired = 0;
    if ((this.oldest(peer) ?? Infinity) < before) {
      const spans = PENDING_LANES.map((lane) =>
        laneSpan(peer, lane, 0, lane === LANE.deferred ? undefined : before),
      );
      const old = this.expire(peer, EXPIRY.age, (claim) => (claim.time < before ? Infinity : 0));
      expired += await this.sweep(peer, spans, old);
    }
    const spans = PENDING_LANES.map((lane) => laneSpan(peer, lane));
    const excess = this.expire(peer, EXPIRY.backlog, (_, changes) => changes.accountOf(peer).pending - keep);
    const tooMany = (): boolean => readAccount(this.queue.table, peer).pending > keep;
    return expired + (tooMany() ? await this.sweep(peer, spans, excess, tooMany) : 0);
  }

  retry(peer: string, failedToo: boolean): Promise<number> {
    const spans = [laneSpan(peer, LANE.deferred, 1), ...(failedToo ? [laneSpan(peer, LANE.failed)] : [])];
    return this.sweep(peer, spans, (transaction, key, claim) => transaction.makeDue(peer, key, claim));
  }

  async purge(peer: string, failedOnly: boolean, reason: string): Promise<number> {
    for (const as of failedOnly ? [] : (["missing", "rejected"] as const))
      await this.forget(peer, as, { before: Infinity, keep: Infinity });
    const spans = [LANE.failed, ...(failedOnly ? [] : PENDING_LANES)].map((lane) => laneSpan(peer, lane));
    const all = this.expire(peer, reason, () => Infinity);
    return this.sweep(peer, spans, all);
  }

  /** The lanes that a running feeder moves entries into come last. */
  async filter(peer: string, judge: Judge): Promise<Map<string, number>> {
    const { queue } = this;
    const counts = new Map<string, number>();
    for (const lane of ["backlog", "fresh", "deferred", "failed", "missing", "rejected"] as const) {
      // A claim that is deferred again meanwhile gets a later key, which must not be within the page just judged.
      const pageSize = lane === "deferred" ? 1 : SWEEP_CLAIMS;
      for (const keys of keyPages(queue.table, laneSpan(peer, LANE[lane]), pageSize)) {
        const picked: { key: Octets; bundle: number; rule: string; indexes: IndexSet }[] = [];
        for (const key of keys) {
          const claim = readClaim(queue.table, key);
          for (const [rule, indexes] of claim ? await judge(queue.bundle(claim.bundle), claim.indexes) : [])
            picked.push({ key, bundle: (claim as Claim).bundle, rule, indexes });
        }
        if (picked.length === 0) continue;
        await queue.write((transaction) => {
          for (const { key, bundle, rule, indexes: chosen } of picked) {
            const indexes = transaction.filter(peer, lane, key, chosen);
            if (indexes.size === 0) continue;
            queue.ended({ peer, bundle: queue.bundle(bundle), indexes, outcome: "filtered", reason: rule });
            addCount(counts, rule, indexes.size);
          }
        });
      }
    }
    return counts;
  }

  async move(peer: string, to: string): Promise<number> {
    let count = 0;
    for (const lane of ["fresh", "backlog", "deferred", "failed", "missing", "rejected"] as const) {
      const moved = await this.sweep(peer, [laneSpan(peer, LANE[lane])], (transaction, key, claim) =>
        transaction.move(peer, to, lane, key, claim),
      );
      if (lane !== "rejected") count += moved;
    }
    this.queue.work(to);
    return count;
  }

  /** `most` says how many of a claim's entries expire. */
  private expire(
    peer: string,
    reason: string,
    most: (claim: Claim, transaction: Transaction) => number,
  ): Visit {
    return (transaction, key, claim) => {
      const count = most(claim, transaction);
      if (count <= 0) return 0;
      const indexes = transaction.expire(peer, key, claim, count);
      this.queue.ended({
        peer,
        bundle: this.queue.bundle(claim.bundle),
        indexes,
        outcome: "expired",
        reason,
      });
      return indexes.size;
    };
  }

  /** Visits the claims that are not leased, a few to a transaction, and sums what `visit` returns. */
  private async sweep(
    peer: string,
    spans: Span[],
    visit: Visit,
    needed: () => boolean = () => true,
  ): Promise<number> {
    const { table, leasedKeys } = this.queue;
    let total = 0;
    for (const span of spans) {
      for (const keys of keyPages(table, span, SWEEP_CLAIMS)) {
        if (!needed()) break;
        // Until the commit, readers still see these claims: they must not be leased meanwhile.
        const free = keys.filter((key) => !leasedKeys.has(key));
        if (free.length === 0) continue;
        for (const key of free) leasedKeys.add(key);
        try {
          total += await this.queue.write((transaction) =>
            free.reduce((sum, key) => {
              const claim = readClaim(table, key);
              return claim ? sum + visit(transaction, key, claim) : sum;
            }, 0),
          );
        } finally {
          for (const key of free) leasedKeys.delete(key);
          this.queue.work(peer);
        }
      }
    }
    return total;
  }
}
