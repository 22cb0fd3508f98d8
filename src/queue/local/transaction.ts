// Every change to the local queue. A peer's account changes in the same transaction as its entries, and
// only for entries that are really there, so it adds up whatever another process has done.

import { getOrSet } from "../../base/maps.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { type Account, type Ending, emptyAccount, OUTCOMES } from "../account.ts";
import { type Bundle, bundleEnd, encodeBundle } from "../bundle.ts";
import { IndexSet } from "../index-set.ts";
import type { Changes } from "../lease.ts";
import type { KeptAs, RoutedPage } from "../queue.ts";
import {
  accountKey,
  bundleKey,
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
  timeOf,
} from "./records.ts";
import type { Table } from "./table.ts";

export function readAccount(table: Table, peer: string): Account {
  const stored = table.get(accountKey(peer));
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

/** Where an account counts the entries of a lane. */
function columnOf(lane: keyof typeof LANE): KeptAs | "pending" {
  return lane === "missing" || lane === "rejected" || lane === "failed" ? lane : "pending";
}

export class Transaction {
  /** After `finish`: the files whose bundles have gone. */
  readonly freedFiles: string[] = [];
  private readonly accounts = new Map<string, Account>();
  private readonly holderChanges = new Map<number, number>();
  private next: number | undefined;

  constructor(
    private readonly table: Table,
    private readonly now: number,
    /** No new entry is stamped earlier than this. */
    private readonly newest: number,
  ) {}

  accountOf(peer: string): Account {
    return getOrSet(this.accounts, peer, () => readAccount(this.table, peer));
  }

  /** Adds entries to one column of a peer's account, and to its total. */
  count(peer: string, column: Ending | "pending", change: number): void {
    this.accountOf(peer)[column] += change;
    this.accountOf(peer).entries += change;
  }

  append({ origin, entries, routes, marks, fresh, files, time: earlier }: RoutedPage): void {
    const time = Math.min(Math.max(this.now, this.newest), earlier ?? Infinity);
    const lane = fresh ? LANE.fresh : LANE.backlog;
    const taken = routes.map(() => 0);
    const unused = new Set(files);
    for (let from = 0, to = 0; from < entryCount(entries); from = to) {
      to = bundleEnd(entries, from);
      const bundle = this.nextNumber();
      routes.forEach((route, position) => {
        const routed = route.indexes?.slice(taken[position], (taken[position] as number) + to - from);
        const indexes = routed
          ? IndexSet.of(routed.filter((index) => index < to).map((index) => index - from))
          : IndexSet.ofRange({ from: 0, to: to - from });
        (taken[position] as number) += indexes.size;
        this.add(route.peer, lane, { bundle, time, attempts: 0, indexes, reason: "" });
      });
      if (!this.holderChanges.has(bundle)) continue;
      const bytes = encodeBundle(time, origin, entries, { from, to });
      this.table.put(bundleKey(bundle), bytes);
      const own = [...unused].filter((name) => bytes.includes(name));
      for (const name of own) unused.delete(name);
      if (own.length > 0) this.table.put(filesKey(bundle), Buffer.from(JSON.stringify(own)));
    }
    this.freedFiles.push(...unused);
    routes.forEach(({ peer, filtered }, position) => {
      this.count(peer, "pending", taken[position] as number);
      this.count(peer, "filtered", filtered);
    });
    for (const [key, value] of marks) {
      if (value === undefined) this.table.remove(KEY.mark + key);
      else this.table.put(KEY.mark + key, Buffer.from(value, "latin1"));
    }
  }

  /** Records what has become of the leased entries of the claim at `key`. */
  apply(peer: string, key: Octets, changes: Changes, keepAnswered: boolean): void {
    const claim = readClaim(this.table, key);
    if (!claim) return;
    const waiting = claim.indexes;
    // Entries that wait to be verified have been counted already.
    const account = laneOf(key) === LANE.answered ? emptyAccount() : this.accountOf(peer);

    for (const [outcome, indexes] of changes.settled) {
      const settled = waiting.extract(indexes);
      account[outcome] += settled.size;
      account.pending -= settled.size;
      if (keepAnswered && (outcome === "accepted" || outcome === "refused" || outcome === "rejected"))
        this.add(peer, LANE.answered, { ...claim, indexes: settled, reason: outcome });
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
      account.failed += failed.size;
      account.pending -= failed.size;
    }

    const relayed = waiting.extract(changes.relayed);
    this.keepCopy(peer, { ...claim, indexes: relayed });

    const removed = waiting.extract(changes.removed).size + relayed.size;
    account.entries -= removed;
    account.pending -= removed;

    this.replace(key, claim);
  }

  /** Expires up to `most` of a claim's entries, oldest first, and returns them. */
  expire(peer: string, key: Octets, claim: Claim, most: number): IndexSet {
    const expired = claim.indexes.extract(IndexSet.of([...claim.indexes].slice(0, most)));
    const account = this.accountOf(peer);
    account[laneOf(key) === LANE.failed ? "failed" : "pending"] -= expired.size;
    account.expired += expired.size;
    this.replace(key, claim);
    return expired;
  }

  /** Ends as filtered those of `indexes` that the claim at `key` still has, and returns them. */
  filter(peer: string, lane: keyof typeof LANE, key: Octets, indexes: IndexSet): IndexSet {
    const claim = readClaim(this.table, key);
    if (!claim) return new IndexSet();
    const filtered = claim.indexes.extract(indexes);
    this.count(peer, columnOf(lane), -filtered.size);
    this.count(peer, "filtered", filtered.size);
    this.replace(key, claim);
    return filtered;
  }

  /** Gives a claim to another peer, in the same place of the same lane. Returns its number of entries. */
  move(peer: string, to: string, lane: keyof typeof LANE, key: Octets, claim: Claim): number {
    this.count(peer, columnOf(lane), -claim.indexes.size);
    this.enter(to, lane, claim, timeOf(key));
    return this.forget(key, claim);
  }

  /** Pending and failed entries stay where they are counted, since they are always in the queue. */
  moveAccount(peer: string, to: string): void {
    const [from, target] = [this.accountOf(peer), this.accountOf(to)];
    for (const outcome of OUTCOMES) {
      this.count(to, outcome, from[outcome]);
      this.count(peer, outcome, -from[outcome]);
    }
    target.paused ||= from.paused;
    from.paused = false;
  }

  /** Makes a deferred or failed claim due. Returns its number of entries. */
  makeDue(peer: string, key: Octets, claim: Claim): number {
    const { size } = claim.indexes;
    const failed = laneOf(key) === LANE.failed;
    this.add(peer, LANE.deferred, { ...claim, attempts: failed ? 0 : claim.attempts, reason: "" }, 0);
    if (failed) {
      this.count(peer, "failed", -size);
      this.count(peer, "pending", size);
    }
    return this.forget(key, claim);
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
    this.count(peer, as, -due.size - removed);
    this.count(peer, "pending", due.size);
    return due.size + removed;
  }

  /** Removes a claim without changing the account. Returns its number of entries. */
  forget(key: Octets, claim: Claim): number {
    this.replace(key, { ...claim, indexes: new IndexSet() });
    return claim.indexes.size;
  }

  /** Removes those of `indexes` that the copy lane has of a bundle, and returns them. */
  dropCopy(peer: string, bundle: number, time: number, indexes: IndexSet): IndexSet {
    const key = claimKey(peer, LANE.copy, time, bundle);
    const claim = readClaim(this.table, key);
    if (!claim) return new IndexSet();
    const dropped = claim.indexes.extract(indexes);
    this.replace(key, claim);
    this.countCopies(peer, -dropped.size);
    return dropped;
  }

  /** Stores a bundle from another queue, with the time it has. A claim must hold it before `finish`. */
  store(bundle: Bundle): number {
    const id = this.nextNumber();
    this.table.put(bundleKey(id), encodeBundle(bundle.time, bundle.origin, bundle));
    this.hold(id, 0);
    return id;
  }

  /** Puts entries into a lane, and counts them as new. */
  enter(peer: string, lane: keyof typeof LANE, claim: Claim, time?: number): void {
    this.count(peer, columnOf(lane), claim.indexes.size);
    this.add(peer, LANE[lane], claim, time);
  }

  /** Writes what has been gathered, and frees the bundles that no claim holds. */
  finish(): void {
    const { table } = this;
    for (const [peer, account] of this.accounts)
      table.put(accountKey(peer), Buffer.from(JSON.stringify(account)));
    for (const [bundle, change] of this.holderChanges) {
      const holders = readNumber(table, holdersKey(bundle)) + change;
      if (holders > 0) table.put(holdersKey(bundle), Buffer.from(String(holders)));
      else {
        this.freedFiles.push(...readFiles(table, filesKey(bundle)));
        for (const key of [holdersKey(bundle), bundleKey(bundle), filesKey(bundle)]) table.remove(key);
      }
    }
    if (this.next !== undefined) table.put(KEY.next, Buffer.from(String(this.next)));
  }

  private add(peer: string, lane: Lane, claim: Claim, time: number = claim.time): void {
    if (claim.indexes.size === 0) return;
    this.table.put(claimKey(peer, lane, time, this.nextNumber()), encodeClaim(claim));
    this.hold(claim.bundle, 1);
  }

  private keepCopy(peer: string, claim: Claim): void {
    if (claim.indexes.size === 0) return;
    const key = claimKey(peer, LANE.copy, claim.time, claim.bundle);
    const stored = readClaim(this.table, key);
    const indexes = stored?.indexes ?? new IndexSet();
    this.countCopies(peer, claim.indexes.without(indexes).size);
    indexes.addAll(claim.indexes);
    this.table.put(key, encodeClaim({ ...claim, indexes }));
    if (!stored) this.hold(claim.bundle, 1);
  }

  private countCopies(peer: string, change: number): void {
    const key = copiesKey(peer);
    this.table.put(key, Buffer.from(String(readNumber(this.table, key) + change)));
  }

  private replace(key: Octets, claim: Claim): void {
    if (claim.indexes.size > 0) this.table.put(key, encodeClaim(claim));
    else {
      this.table.remove(key);
      this.hold(claim.bundle, -1);
    }
  }

  private hold(bundle: number, change: number): void {
    this.holderChanges.set(bundle, (this.holderChanges.get(bundle) ?? 0) + change);
  }

  private nextNumber(): number {
    this.next ??= readNumber(this.table, KEY.next) || 1;
    return this.next++;
  }
}
