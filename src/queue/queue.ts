// What the feed needs from a queue; local/ and nats/ implement it. An entry is one article for one peer. It
// leaves only with an outcome, and whatever was not committed before a crash is offered again.

import type { Octets } from "../base/octets.ts";
import { NO_ENTRIES, type PackedEntries } from "../base/packed-entries.ts";
import { HOUR } from "../base/units.ts";
import type { Account } from "./account.ts";
import type { Bundle, Entry } from "./bundle.ts";
import type { IndexSet } from "./index-set.ts";
import type { Lease } from "./lease.ts";

/**
 * A mark is a small record that the queue stores for others, mostly how far a source has come. This sets
 * one, or removes it.
 */
export type MarkChange = [key: Octets, value: Octets | undefined];

export interface Marks {
  get(key: Octets): Octets | undefined;
  /** Up to `limit` marks whose keys start with `prefix` and come after `after`, in key order. */
  list(prefix: Octets, limit: number, after?: Octets): [key: Octets, value: Octets][];
  count(prefix: Octets): number;
}

export interface Route {
  peer: string;
  /** Which of the articles it gets, in ascending order; all if absent. */
  indexes?: readonly number[];
  /** How many its rules kept from it. */
  filtered: number;
  /** Which those are, by the key of the rule. */
  filteredBy?: ReadonlyMap<string, readonly number[]>;
}

/** A source's page after routing. Its entries and its marks are committed together, or not at all. */
export interface RoutedPage {
  origin: string;
  /** With no gaps in its text. */
  entries: PackedEntries;
  routes: readonly Route[];
  marks: readonly MarkChange[];
  /** News that has just arrived, as opposed to a backlog that has just been found. */
  fresh: boolean;
  /** When they count as queued, if that is before now. */
  time?: number;
  /** Names of files in the queue's `articleDirectory` that the entries refer to. They go when the entries have. */
  files?: readonly string[];
}

export function marksOnly(marks: readonly MarkChange[]): RoutedPage {
  return { origin: "", entries: NO_ENTRIES, routes: [], marks, fresh: false };
}

/**
 * Why an entry is kept though it is not offered: its article may be back (every missing entry), may
 * become readable (every failed one), or was rejected for what may be a passing fault of the peer.
 */
export type KeptAs = "missing" | "failed" | "rejected";

/** Entries of one bundle that are kept for one peer. The account counts them under `as`. */
export interface Kept {
  readonly as: KeptAs;
  /** Where they stand among the peer's kept entries, in printable ASCII. */
  readonly cursor: string;
  readonly bundle: Bundle;
  readonly indexes: IndexSet;
}

export interface Demand {
  /**
   * - fresh: the newest fresh entries
   * - oldest: due retries, then the backlog, then fresh entries
   * - arrival: due retries, then the others as they were queued. A shared queue cannot do this
   */
  order: "fresh" | "oldest" | "arrival";
  /** Stop at about this many entries. */
  count: number;
  /** Leave entries that were queued less than this long ago. */
  delay: number;
  /** With the order "fresh": entries that were queued before this time may be left. */
  since?: number;
  /** With the order "arrival": who asks. It gets nothing that would pass an entry which another has leased. */
  taker?: object;
}

export interface Limits {
  /** Entries queued before this time expire. */
  before: number;
  /** The oldest entries beyond this many expire. */
  keep: number;
}

/** No retry is put off this long, so a time so far ahead was written by a clock that was wrong. */
export const FAR_AHEAD = HOUR;

/** The reasons for which entries expire. */
export const EXPIRY = { age: "max_age", backlog: "max_backlog", purge: "purged" };

/** Says which of these entries the peer is not to get, by the name of the rule. */
export type Judge = (bundle: Bundle, indexes: IndexSet) => Promise<ReadonlyMap<string, IndexSet>>;

export interface QueueEvents {
  /** There may be something new to take for this peer. */
  work(peer: string): void;
  /** It cannot be written, and will try again; or, without an error, it can be again. */
  trouble(error: Error | undefined): void;
  /** Entries may have been lost from it. Resolves when that has been recorded. */
  gap(place: string, cause: string): Promise<void>;
}

export interface Queue {
  readonly marks: Marks;
  /** Whether other machines take from it too. */
  readonly shared: boolean;
  /** For articles that are too large to be held in a bundle. Undefined if feeders elsewhere could not read them. */
  readonly articleDirectory: string | undefined;
  listen(events: QueueEvents): void;
  /** Call this when another process has changed the queue. */
  recheck(someRemoved?: boolean): void;

  /** Resolves when the page is durable. */
  append(page: RoutedPage): Promise<void>;

  /** Leases entries, without waiting. No entry is in two leases at once. */
  take(peer: string, demand: Demand): Lease[];
  /** How long until `take` has something; undefined if nothing waits that is not leased. */
  waitFor(peer: string, delay: number): number | undefined;
  /** When the oldest entry was queued that is on this machine and has not had its first turn. */
  oldestUntried(peer: string): number | undefined;
  /** Resolves when all that leases have been told is durable. */
  flush(): Promise<void>;

  /** The first kept entries, or the next after `cursor`, in the order in which they were kept. */
  kept(peer: string, as: KeptAs, cursor?: string): Promise<Kept | undefined>;
  /** The same from the other end. It may stop short of the oldest. */
  newestKept(peer: string, as: KeptAs): AsyncGenerator<Kept>;
  /**
   * Makes `again` pending, and removes `requeued`, since those have been queued anew.
   * Resolves to how many of both were still kept.
   */
  reopen(peer: string, kept: Kept, again: IndexSet, requeued: IndexSet): Promise<number>;
  /** Lets go of entries that were kept before `before`, or are older than the newest `keep`. Their outcome stands. */
  forget(peer: string, as: "missing" | "rejected", limits: Limits): Promise<void>;

  accounts(): Promise<Map<string, Account>>;
  list(peer: string): AsyncIterable<Entry[]>;
  /** Expires what is over the limits and not leased. Resolves to how many. */
  trim(peer: string, limits: Limits): Promise<number>;
  /** Makes deferred entries due, and failed ones too if asked. Resolves to how many. */
  retry(peer: string, failedToo: boolean): Promise<number>;
  /** Expires every entry and forgets the kept ones, or expires only the failed ones. Resolves to how many expired. */
  purge(peer: string, failedOnly: boolean, reason?: string): Promise<number>;
  /** Ends as filtered whichever entries `judge` picks, kept ones too. Resolves to how many, by rule. */
  filter(peer: string, judge: Judge): Promise<Map<string, number>>;
  /** Gives a peer's entries to another as they are, the kept ones too. Resolves to how many. */
  move(peer: string, to: string): Promise<number>;
  pause(peer: string, paused: boolean): Promise<void>;
  close(): Promise<void>;
}
