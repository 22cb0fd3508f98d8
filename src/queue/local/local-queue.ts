// The queue in one file on this machine. Several processes may add to it and manage it, but only its owner
// (owner.ts) or deputy (deputy.ts) takes from it. records.ts has the format, and transaction.ts makes every
// change.

import type { Clock } from "../../base/clock.ts";
import { cause, EXIT, requireFormat, UserError } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { pacer } from "../../base/pacer.ts";
import { MIB } from "../../base/units.ts";
import type { Account } from "../account.ts";
import { bundleTime, type Entry, entriesOf } from "../bundle.ts";
import { GroupCommit } from "../group-commit.ts";
import type { IndexSet } from "../index-set.ts";
import { type Changes, Lease } from "../lease.ts";
import { type OutcomeListener, POSITION_MARK, tellChanges, tellFiltered } from "../outcome-listener.ts";
import type { Demand, Judge, Kept, KeptAs, Limits, Marks, Queue, QueueEvents, RoutedPage } from "../queue.ts";
import { EXPIRY, FAR_AHEAD } from "../queue.ts";
import { articleDirectoryOf, removeArticleFiles } from "./article-files.ts";
import { BundleCache } from "./bundle-cache.ts";
import { marksOf } from "./marks.ts";
import {
  type Claim,
  FORMAT_VERSION,
  KEY,
  LANE,
  type Lane,
  laneOf,
  laneSpan,
  numberOf,
  PENDING_LANES,
  peerOfAccountKey,
  timeOf,
} from "./records.ts";
import { RelayedCopies } from "./relayed-copies.ts";
import { Sweeps } from "./sweeps.ts";
import { damaged, firstKeys, keyPages, type Span, type Table, under } from "./table.ts";
import { readAccount, readClaim, readNumber, Transaction } from "./transaction.ts";

/** Bounds the bundles that one `take` decodes. */
const TAKE_BYTES = MIB;

const cursorAt = (key: Octets): string => Buffer.from(key, "latin1").toString("hex");
const keyAt = (cursor: string): Octets => Buffer.from(cursor, "hex").toString("latin1");

interface LeasedClaim {
  peer: string;
  key: Octets;
  /** Whether some entry has been given back, and will wait again when the lease ends. */
  leftovers: boolean;
}

export class LocalQueue implements Queue {
  readonly shared = false;
  readonly marks: Marks;
  readonly articleDirectory: string;
  readonly copies: RelayedCopies;
  /** Whether the entries that a peer has answered are kept for `takeAnswered`. */
  keepAnswered = false;
  listener: OutcomeListener | undefined;

  private events: QueueEvents | undefined;
  private readonly commits = new GroupCommit(
    () => this.save(),
    (error) => this.events?.trouble(error),
  );
  private readonly leasedKeys = new Set<Octets>();
  /** Who has each claim that was leased in the order of arrival. */
  private readonly takers = new Map<Octets, object>();
  private readonly changed = new Map<Lease, LeasedClaim>();
  private readonly pages: RoutedPage[] = [];
  private readonly unsaved: { leased: LeasedClaim; changes: Changes; last: boolean }[] = [];
  private readonly bundles: BundleCache;
  private readonly sweeps: Sweeps;
  /** Lanes are in order of time, so a clock that was set back between two runs must not stamp entries earlier. */
  private newest = 0;

  static async open(table: Table, clock: Clock): Promise<LocalQueue> {
    const queue = new LocalQueue(table, clock);
    const version = readNumber(table, KEY.version);
    requireFormat(`the queue ${table.path}`, version, FORMAT_VERSION);
    if (version === 0 && table.count({ start: "\0", end: "\xff" }) > 0)
      throw damaged(table.path, "it has no format version");
    if (version === 0) await queue.write(() => {});
    const [last] = table.keys(under(KEY.bundle), true);
    const time = last === undefined ? 0 : bundleTime(table.get(last) as Buffer);
    if (time < clock.latest() + FAR_AHEAD) queue.newest = time;
    return queue;
  }

  private constructor(
    readonly table: Table,
    private readonly clock: Clock,
  ) {
    this.marks = marksOf(table);
    this.bundles = new BundleCache(table);
    this.articleDirectory = articleDirectoryOf(table);
    this.copies = new RelayedCopies(table, (work) => this.write(work));
    this.sweeps = new Sweeps({
      table,
      leasedKeys: this.leasedKeys,
      write: (work) => this.write(work),
      bundle: (id) => this.bundles.get(id),
      ended: (ended) => this.listener?.ended(ended),
      work: (peer) => this.events?.work(peer),
    });
  }

  listen(events: QueueEvents): void {
    this.events = events;
  }

  recheck(): void {
    this.table.refresh();
    for (const peer of this.peers()) this.events?.work(peer);
  }

  append(page: RoutedPage): Promise<void> {
    if (this.listener) tellFiltered(this.listener, page, this.clock.latest());
    this.pages.push(page);
    return this.commits.now();
  }

  take(peer: string, { order, count, delay, since, taker }: Demand): Lease[] {
    // While outcomes cannot be recorded, every further article would be offered twice.
    if (this.commits.error) return [];
    if (order === "fresh")
      return this.leaseClaims(peer, this.due(peer, LANE.fresh, delay, since), count, true).reverse();
    const spans = PENDING_LANES.flatMap((lane) => this.due(peer, lane, delay));
    return order === "oldest"
      ? this.leaseClaims(peer, spans, count, false)
      : this.takeNext(peer, spans, taker);
  }

  /** One claim at a time, since the next may be in the other lane. */
  private takeNext(peer: string, spans: Span[], taker: object = {}): Lease[] {
    const rank = (key: Octets): number => (laneOf(key) === LANE.deferred ? 0 : numberOf(key));
    const heads = spans.flatMap(
      (span) => this.firstFree(span, (key) => this.takers.get(key) === taker) ?? [],
    );
    const [start] = heads.sort((one, other) => rank(one) - rank(other));
    if (start === undefined || this.leasedKeys.has(start)) return [];
    this.takers.set(start, taker);
    return this.leaseClaims(peer, [{ start, end: `${start}\0` }], 1, false);
  }

  takeAnswered(peer: string, count: number): Lease[] {
    return this.leaseClaims(peer, [laneSpan(peer, LANE.answered)], count, false);
  }

  /** Fresh entries that were queued at `since` or later, oldest first. */
  takeRecent(peer: string, since: number, count: number): Lease[] {
    return this.leaseClaims(peer, [laneSpan(peer, LANE.fresh, since)], count, false);
  }

  pending(peer: string): number {
    return readAccount(this.table, peer).pending;
  }

  waitFor(peer: string, delay: number): number | undefined {
    const now = this.clock.latest();
    const waits = PENDING_LANES.flatMap((lane) => {
      if (this.due(peer, lane, delay).some((span) => this.firstFree(span))) return [0];
      const key = this.firstFree(laneSpan(peer, lane));
      return key ? [timeOf(key) + (lane === LANE.deferred ? 0 : delay) - now] : [];
    });
    return waits.length > 0 ? Math.max(0, Math.min(...waits)) : undefined;
  }

  oldestUntried(peer: string): number | undefined {
    const keys = [LANE.backlog, LANE.fresh].flatMap((lane) => firstKeys(this.table, laneSpan(peer, lane), 1));
    return keys.length > 0 ? Math.min(...keys.map(timeOf)) : undefined;
  }

  flush(): Promise<void> {
    return this.commits.now();
  }

  async kept(peer: string, as: KeptAs, cursor?: string): Promise<Kept | undefined> {
    const span = laneSpan(peer, LANE[as]);
    const after = cursor && `${keyAt(cursor)}\0`;
    if (after && after > span.start && after < span.end) span.start = after;
    const [key] = firstKeys(this.table, span, 1);
    return key === undefined ? undefined : this.keptAt(key, as);
  }

  async *newestKept(peer: string, as: KeptAs): AsyncGenerator<Kept> {
    for (const span = laneSpan(peer, LANE[as]); ; ) {
      const [key] = this.table.keys(span, true);
      if (key === undefined) return;
      span.end = key;
      yield this.keptAt(key, as);
    }
  }

  private keptAt(key: Octets, as: KeptAs): Kept {
    const { bundle, indexes } = readClaim(this.table, key) as Claim;
    return { as, cursor: cursorAt(key), bundle: this.bundles.get(bundle), indexes };
  }

  async reopen(peer: string, { as, cursor }: Kept, again: IndexSet, requeued: IndexSet): Promise<number> {
    const count = await this.write((transaction) =>
      transaction.reopen(peer, keyAt(cursor), as, again, requeued),
    );
    this.events?.work(peer);
    return count;
  }

  forget(peer: string, as: "missing" | "rejected", limits: Limits): Promise<void> {
    return this.sweeps.forget(peer, as, limits);
  }

  async accounts(): Promise<Map<string, Account>> {
    const accounts = new Map<string, Account>();
    const pace = pacer();
    for (const peer of this.peers()) {
      accounts.set(peer, { ...readAccount(this.table, peer), oldest: this.sweeps.oldest(peer) });
      await pace();
    }
    return accounts;
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    for (const lane of [LANE.failed, ...PENDING_LANES]) {
      const state = lane === LANE.failed ? "failed" : lane === LANE.deferred ? "deferred" : "pending";
      for (const [key = ""] of keyPages(this.table, laneSpan(peer, lane), 1)) {
        const { bundle, attempts, indexes, reason } = readClaim(this.table, key) as Claim;
        yield entriesOf(this.bundles.get(bundle), indexes, { state, attempts, reason });
      }
    }
  }

  trim(peer: string, limits: Limits): Promise<number> {
    return this.sweeps.trim(peer, limits);
  }

  retry(peer: string, failedToo: boolean): Promise<number> {
    return this.sweeps.retry(peer, failedToo);
  }

  purge(peer: string, failedOnly: boolean, reason: string = EXPIRY.purge): Promise<number> {
    return this.sweeps.purge(peer, failedOnly, reason);
  }

  filter(peer: string, judge: Judge): Promise<Map<string, number>> {
    return this.sweeps.filter(peer, judge);
  }

  move(peer: string, to: string): Promise<number> {
    return this.sweeps.move(peer, to);
  }

  /** After `move`: gives the other peer the counts of what has left the queue too, and pauses it if this one was. */
  moveAccount(peer: string, to: string): Promise<void> {
    return this.write((transaction) => transaction.moveAccount(peer, to));
  }

  pause(peer: string, paused: boolean): Promise<void> {
    return this.write((transaction) => {
      transaction.accountOf(peer).paused = paused;
    });
  }

  async close(): Promise<void> {
    await this.commits.stop();
    await this.table.close();
  }

  peers(): string[] {
    return [...this.table.keys(under(KEY.account))].map(peerOfAccountKey);
  }

  private due(peer: string, lane: Lane, delay: number, since: number = 0): Span[] {
    if (lane !== LANE.deferred && delay === 0) return [laneSpan(peer, lane, since)];
    const now = this.clock.latest();
    const until = lane === LANE.deferred ? now : now - delay;
    return [laneSpan(peer, lane, since, until + 1), laneSpan(peer, lane, now + FAR_AHEAD)];
  }

  private firstFree(
    span: Span,
    isTaken: (key: Octets) => boolean = (key) => this.leasedKeys.has(key),
  ): Octets | undefined {
    for (const key of this.table.keys(span)) if (!isTaken(key)) return key;
    return undefined;
  }

  private leaseClaims(peer: string, spans: Span[], count: number, reverse: boolean): Lease[] {
    const leases: Lease[] = [];
    let entries = 0;
    let bytes = 0;
    for (const span of spans) {
      for (const key of this.table.keys(span, reverse)) {
        if (this.leasedKeys.has(key)) continue;
        const claim = readClaim(this.table, key) as Claim;
        const bundle = this.bundles.get(claim.bundle);
        const leased = { peer, key, leftovers: false };
        this.leasedKeys.add(key);
        const onChange = (lease: Lease): void => {
          this.changed.set(lease, leased);
          this.commits.soon();
        };
        const fresh = laneOf(key) === LANE.fresh;
        leases.push(new Lease(bundle, claim.indexes, claim.attempts, fresh, onChange, claim.reason));
        entries += claim.indexes.size;
        bytes += bundle.bytes;
        if (entries >= count || bytes >= TAKE_BYTES) return leases;
      }
    }
    return leases;
  }

  private async save(): Promise<void> {
    for (const [lease, leased] of this.changed) {
      const changes = lease.takeChanges();
      if (this.listener) tellChanges(this.listener, leased.peer, lease.bundle, changes);
      this.unsaved.push({ leased, changes, last: lease.open === 0 });
    }
    this.changed.clear();
    const pages = [...this.pages];
    if (pages.length + this.unsaved.length === 0) return;
    await this.write((transaction) => {
      for (const { leased, changes } of this.unsaved)
        transaction.apply(leased.peer, leased.key, changes, this.keepAnswered);
      for (const page of pages) transaction.append(page);
    });

    this.pages.splice(0, pages.length);
    const woken = new Set(pages.flatMap(({ routes }) => routes.map(({ peer }) => peer)));
    for (const { leased, changes, last } of this.unsaved.splice(0)) {
      leased.leftovers ||= changes.released.size > 0;
      if (last) for (const keys of [this.leasedKeys, this.takers]) keys.delete(leased.key);
      if (changes.deferred.size > 0 || (last && leased.leftovers)) woken.add(leased.peer);
    }
    for (const peer of woken) this.events?.work(peer);
  }

  private async write<T>(work: (transaction: Transaction) => T): Promise<T> {
    try {
      const { result, freedFiles } = await this.table.write(() => {
        // The version is raised at the first write, so that the release which made the queue can still open
        // it after a `status`.
        if (readNumber(this.table, KEY.version) < FORMAT_VERSION)
          this.table.put(KEY.version, Buffer.from(String(FORMAT_VERSION)));
        const transaction = new Transaction(this.table, this.clock.latest(), this.newest);
        const result = work(transaction);
        transaction.finish();
        this.listener?.flush();
        const stored = this.marks.get(POSITION_MARK);
        const position = this.listener?.position(stored);
        if (position && position !== stored) this.table.put(KEY.mark + POSITION_MARK, Buffer.from(position));
        return { result, freedFiles: transaction.freedFiles };
      });
      if (freedFiles.length > 0) await removeArticleFiles(this.table, freedFiles);
      return result;
    } catch (error) {
      if (error instanceof UserError) throw error;
      throw new UserError(EXIT.io, `cannot write the queue ${this.table.path}: ${cause(error)}`);
    }
  }
}
