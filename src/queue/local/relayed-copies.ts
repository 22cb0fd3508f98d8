// The local side of a queue on brokers. It keeps an uncounted copy of each entry that has been relayed,
// until that entry has ended on the brokers, and it takes in entries that they have no room for.

import { randomBytes } from "node:crypto";
import { allIndexes, type Bundle } from "../bundle.ts";
import { IndexSet } from "../index-set.ts";
import type { KeptAs } from "../queue.ts";
import { type Claim, copiesKey, KEY, LANE, laneSpan } from "./records.ts";
import { keyPages, type Table } from "./table.ts";
import { readClaim, readNumber, type Transaction } from "./transaction.ts";

/** Transactions run on the event loop, so they go this many claims at a time. */
const CLAIMS = 256;

/** Some entries of a local bundle. */
export type Copy = Pick<Claim, "bundle" | "time" | "indexes">;

export interface Adopted {
  lane: "fresh" | "backlog" | "deferred" | KeptAs;
  bundle: Bundle;
  labels: { attempts: number; due?: number; since?: number; reason?: string };
}

export class RelayedCopies {
  constructor(
    private readonly table: Table,
    private readonly write: <T>(work: (transaction: Transaction) => T) => Promise<T>,
  ) {}

  /** What the brokers know this queue by. Undefined until `identify` has been called on it. */
  get id(): string | undefined {
    return this.table.get(KEY.id)?.toString();
  }

  async identify(): Promise<string> {
    return (
      this.id ??
      this.write(() => {
        const id = this.id ?? randomBytes(6).toString("hex");
        this.table.put(KEY.id, Buffer.from(id));
        return id;
      })
    );
  }

  count(peer: string): number {
    return readNumber(this.table, copiesKey(peer));
  }

  /** Lets go of entries that have ended on the brokers. */
  async drop(peer: string, ended: readonly Copy[]): Promise<void> {
    for (let from = 0; from < ended.length; from += CLAIMS) {
      await this.write((transaction) => {
        for (const { bundle, time, indexes } of ended.slice(from, from + CLAIMS))
          transaction.dropCopy(peer, bundle, time, indexes);
      });
    }
  }

  /** The copies of entries that are not in `present`, a few at a time. */
  *absentFrom(peer: string, present: (copy: Copy) => IndexSet | undefined): Iterable<Copy[]> {
    for (const keys of keyPages(this.table, laneSpan(peer, LANE.copy), CLAIMS)) {
      const claims = keys.map((key) => readClaim(this.table, key) as Claim);
      for (const claim of claims) claim.indexes.extract(present(claim) ?? new IndexSet());
      const absent = claims.filter(({ indexes }) => indexes.size > 0);
      if (absent.length > 0) yield absent;
    }
  }

  /** Makes copies pending again. */
  requeue(peer: string, lost: readonly Copy[]): Promise<void> {
    return this.write((transaction) => {
      for (const { bundle, time, indexes } of lost) {
        const dropped = transaction.dropCopy(peer, bundle, time, indexes);
        // With an attempt counted, the peer is asked before it is sent the article.
        transaction.enter(peer, "backlog", { bundle, time, attempts: 1, indexes: dropped, reason: "" });
      }
    });
  }

  /** Takes expired entries out of the local account, since the shared one counts them. */
  uncountExpired(peer: string, count: number): Promise<void> {
    return this.write((transaction) => transaction.count(peer, "expired", -count));
  }

  /** Takes in entries from the brokers, as old as they are and in the same lanes. */
  adopt(peer: string, messages: readonly Adopted[]): Promise<void> {
    return this.write((transaction) => {
      for (const { lane, bundle, labels } of messages) {
        const { attempts, due, since, reason = "" } = labels;
        const indexes = allIndexes(bundle);
        const claim = { bundle: transaction.store(bundle), time: bundle.time, attempts, indexes, reason };
        transaction.enter(peer, lane, claim, lane === "deferred" ? (due ?? 0) : since);
      }
    });
  }
}
