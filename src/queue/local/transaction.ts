// Every change to the local queue. The books move with the entries, in the same transaction and
// only for entries that are really there, so they balance whatever another process has done.

import type { Octets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import type { Account } from "../account.ts";
import { emptyAccount } from "../account.ts";
import type { Batch } from "../bundle.ts";
import { batchEnd, encodeBatch } from "../bundle.ts";
import { IndexSet } from "../index-set.ts";
import type { Changes } from "../lease.ts";
import type { Addition, KeptAs } from "../queue.ts";
import {
  batchKey,
  booksKey,
  type Claim,
  claimKey,
  copiesKey,
  decodeClaim,
  encodeClaim,
  filesKey,
  holdersKey,
  KEY,
  LANE,
  type Lane,
  laneOf,
} from "./records.ts";
import type { Table } from "./table.ts";

export function readBooks(table: Table, peer: string): Account {
  const stored = table.get(booksKey(peer));
  return stored ? (JSON.parse(stored.toString()) as Account) : emptyAccount();
}

export function readNumber(table: Table, key: Octets): number {
  return Number(table.get(key)?.toString() ?? 0);
}

export function readClaim(table: Table, key: Octets): Claim | undefined {
  const stored = table.get(key);
  return stored && decodeClaim(stored);
}

export function readFiles(table: Table, key: Octets): string[] {
  return JSON.parse(table.get(key)?.toString() ?? "[]") as string[];
}

export class Transaction {
  /** After `finish`: the files whose batches have gone. */
  readonly freedFiles: string[] = [];
  private readonly books = new Map<string, Account>();
  private readonly holders = new Map<number, number>();
  private next: number | undefined;

  constructor(
    private readonly table: Table,
    private readonly now: number,
  ) {}

  booksOf(peer: string): Account {
    const books = this.books.get(peer) ?? readBooks(this.table, peer);
    this.books.set(peer, books);
    return books;
  }

  append({ origin, entries, routes, marks, fresh, files }: Addition): void {
    const time = this.now;
    const taken = routes.map(() => 0);
    const unused = new Set(files);
    for (let from = 0, to = 0; from < entryCount(entries); from = to) {
      to = batchEnd(entries, from);
      const batch = this.number();
      routes.forEach((route, place) => {
        const routed = route.indexes?.slice(taken[place], (taken[place] as number) + to - from);
        const indexes = routed
          ? IndexSet.of(routed.filter((index) => index < to).map((index) => index - from))
          : IndexSet.ofRun({ from: 0, to: to - from });
        (taken[place] as number) += indexes.size;
        this.add(route.peer, fresh ? LANE.fresh : LANE.backlog, {
          batch,
          time,
          attempts: 0,
          indexes,
          reason: "",
        });
      });
      if (!this.holders.has(batch)) continue;
      const bytes = encodeBatch(time, origin, entries, { from, to });
      this.table.put(batchKey(batch), bytes);
      const own = [...unused].filter((name) => bytes.includes(name));
      for (const name of own) unused.delete(name);
      if (own.length > 0) this.table.put(filesKey(batch), Buffer.from(JSON.stringify(own)));
    }
    this.freedFiles.push(...unused);
    routes.forEach(({ peer, filtered }, place) => {
      const books = this.booksOf(peer);
      books.entries += (taken[place] as number) + filtered;
      books.pending += taken[place] as number;
      books.filtered += filtered;
    });
    for (const [key, value] of marks) {
      if (value === undefined) this.table.remove(KEY.mark + key);
      else this.table.put(KEY.mark + key, Buffer.from(value, "latin1"));
    }
  }

  /** Records what a lease on the claim at `key` was told. */
  apply(peer: string, key: Octets, changes: Changes, keepAccepted: boolean): void {
    const claim = readClaim(this.table, key);
    if (!claim) return;
    const waiting = claim.indexes;
    // Entries that wait to be verified have been counted already.
    const books = laneOf(key) === LANE.accepted ? emptyAccount() : this.booksOf(peer);

    for (const [outcome, indexes] of changes.settled) {
      const settled = waiting.extract(indexes);
      books[outcome] += settled.size;
      books.pending -= settled.size;
      if (keepAccepted && outcome === "accepted")
        this.add(peer, LANE.accepted, { ...claim, indexes: settled });
      if (outcome !== "missing" && outcome !== "rejected") continue;
      const kept = settled.extract(changes.kept.get(outcome) ?? new IndexSet());
      this.add(peer, LANE[outcome], { ...claim, indexes: kept }, this.now);
    }

    const again = { ...claim, attempts: claim.attempts + 1 };
    const deferred = waiting.extract(changes.deferred);
    this.add(peer, LANE.deferred, { ...again, indexes: deferred }, this.now + changes.wait);

    for (const [reason, indexes] of changes.failed) {
      const failed = waiting.extract(indexes);
      this.add(peer, LANE.failed, { ...again, indexes: failed, reason });
      books.failed += failed.size;
      books.pending -= failed.size;
    }

    const relayed = waiting.extract(changes.relayed);
    this.keepCopy(peer, { ...claim, indexes: relayed });

    const removed = waiting.extract(changes.removed).size + relayed.size;
    books.entries -= removed;
    books.pending -= removed;

    this.replace(key, claim);
  }

  /** Expires up to `most` of a claim's entries, oldest first. Returns how many. */
  expire(peer: string, key: Octets, claim: Claim, most: number): number {
    const count = Math.min(most, claim.indexes.size);
    const books = this.booksOf(peer);
    books[laneOf(key) === LANE.failed ? "failed" : "pending"] -= count;
    books.expired += count;
    this.replace(key, { ...claim, indexes: IndexSet.of([...claim.indexes].slice(count)) });
    return count;
  }

  /** Makes a deferred or failed claim due. Returns its number of entries. */
  hasten(peer: string, key: Octets, claim: Claim): number {
    const { size } = claim.indexes;
    const failed = laneOf(key) === LANE.failed;
    this.add(peer, LANE.deferred, { ...claim, attempts: failed ? 0 : claim.attempts, reason: "" }, 0);
    this.replace(key, { ...claim, indexes: new IndexSet() });
    if (failed) {
      this.booksOf(peer).failed -= size;
      this.booksOf(peer).pending += size;
    }
    return size;
  }

  /** As `Queue.reopen`, for the claim at `key`. */
  reopen(peer: string, key: Octets, as: KeptAs, again: IndexSet, requeued: IndexSet): number {
    const claim = readClaim(this.table, key);
    if (!claim) return 0;
    const due = claim.indexes.extract(again);
    const removed = claim.indexes.extract(requeued).size;
    // With an attempt counted, the peer is asked before it is sent the article.
    this.add(peer, LANE.deferred, { ...claim, indexes: due, attempts: 1, reason: "" }, 0);
    this.replace(key, claim);
    const books = this.booksOf(peer);
    books[as] -= due.size + removed;
    books.pending += due.size;
    books.entries -= removed;
    return due.size + removed;
  }

  /** Removes a claim whose entries have their outcome already. Returns their number. */
  forget(key: Octets, claim: Claim): number {
    this.replace(key, { ...claim, indexes: new IndexSet() });
    return claim.indexes.size;
  }

  /** Removes those of `indexes` that the copy lane has of a batch, and returns them. */
  dropCopy(peer: string, batch: number, time: number, indexes: IndexSet): IndexSet {
    const key = claimKey(peer, LANE.copy, time, batch);
    const claim = readClaim(this.table, key);
    if (!claim) return new IndexSet();
    const dropped = claim.indexes.extract(indexes);
    this.replace(key, claim);
    this.countCopies(peer, -dropped.size);
    return dropped;
  }

  /** Stores a batch from another queue, with the time it has. A claim must hold it before `finish`. */
  store(batch: Batch): number {
    const id = this.number();
    const whole = { from: 0, to: entryCount(batch) };
    this.table.put(batchKey(id), encodeBatch(batch.time, batch.origin, batch, whole));
    this.hold(id, 0);
    return id;
  }

  /** Puts entries that were not on the books into a lane. */
  enter(peer: string, lane: keyof typeof LANE, claim: Claim, time?: number): void {
    const books = this.booksOf(peer);
    const kept = lane === "missing" || lane === "rejected" || lane === "failed";
    books[kept ? lane : "pending"] += claim.indexes.size;
    books.entries += claim.indexes.size;
    this.add(peer, LANE[lane], claim, time);
  }

  /** Writes what has been gathered, and frees the batches that no claim holds. */
  finish(): void {
    const { table } = this;
    for (const [peer, books] of this.books) table.put(booksKey(peer), Buffer.from(JSON.stringify(books)));
    for (const [batch, change] of this.holders) {
      const holders = readNumber(table, holdersKey(batch)) + change;
      if (holders > 0) table.put(holdersKey(batch), Buffer.from(String(holders)));
      else {
        this.freedFiles.push(...readFiles(table, filesKey(batch)));
        for (const key of [holdersKey(batch), batchKey(batch), filesKey(batch)]) table.remove(key);
      }
    }
    if (this.next !== undefined) table.put(KEY.next, Buffer.from(String(this.next)));
  }

  private add(peer: string, lane: Lane, claim: Claim, time: number = claim.time): void {
    if (claim.indexes.size === 0) return;
    this.table.put(claimKey(peer, lane, time, this.number()), encodeClaim(claim));
    this.hold(claim.batch, 1);
  }

  private keepCopy(peer: string, claim: Claim): void {
    if (claim.indexes.size === 0) return;
    const key = claimKey(peer, LANE.copy, claim.time, claim.batch);
    const stored = readClaim(this.table, key);
    const indexes = stored?.indexes ?? new IndexSet();
    this.countCopies(peer, claim.indexes.without(indexes).size);
    indexes.addAll(claim.indexes);
    this.table.put(key, encodeClaim({ ...claim, indexes }));
    if (!stored) this.hold(claim.batch, 1);
  }

  private countCopies(peer: string, change: number): void {
    const key = copiesKey(peer);
    this.table.put(key, Buffer.from(String(readNumber(this.table, key) + change)));
  }

  private replace(key: Octets, claim: Claim): void {
    if (claim.indexes.size > 0) this.table.put(key, encodeClaim(claim));
    else {
      this.table.remove(key);
      this.hold(claim.batch, -1);
    }
  }

  private hold(batch: number, change: number): void {
    this.holders.set(batch, (this.holders.get(batch) ?? 0) + change);
  }

  private number(): number {
    this.next ??= readNumber(this.table, KEY.next) || 1;
    return this.next++;
  }
}
