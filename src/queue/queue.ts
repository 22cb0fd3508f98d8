// What the feed needs from a queue. An entry is one article for one peer. It leaves only with an
// outcome, and whatever was not committed before a crash is simply offered again.

import type { Octets } from "../base/octets.ts";
import type { Packed } from "../base/packed.ts";
import type { Lease } from "./lease.ts";

/** The outcomes that end an entry. A failed one is kept instead. */
export const OUTCOMES = ["accepted", "refused", "rejected", "missing", "filtered", "expired"] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Per peer: entries = every outcome + failed + pending. */
export type Books = Record<Outcome | "entries" | "failed" | "pending", number>;

export function emptyBooks(): Books {
  return { entries: 0, ...zeroOutcomes(), failed: 0, pending: 0 };
}

export function zeroOutcomes(): Record<Outcome, number> {
  return { accepted: 0, refused: 0, rejected: 0, missing: 0, filtered: 0, expired: 0 };
}

export interface PeerAccount extends Books {
  paused: boolean;
  /** When the oldest pending entry was queued. */
  oldest: number | undefined;
}

/** Articles that were queued together. They are stored once, however many peers get them. */
export interface Batch extends Packed {
  readonly id: number;
  readonly time: number;
  /** What the references have in common. The queue looks into neither. */
  readonly origin: string;
  /** Its size in memory. */
  readonly bytes: number;
}

/** A source's memory of how far it has come: a value to keep under a key, or none to forget it. */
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
}

/** Is committed whole or not at all. */
export interface Addition {
  origin: string;
  /** With no gaps in its text. */
  entries: Packed;
  routes: readonly Route[];
  marks: readonly MarkChange[];
  /** News that has just arrived, as opposed to a backlog that has just been found. */
  fresh: boolean;
}

export interface Demand {
  /** The newest fresh entries; or due retries, then the oldest entries. */
  order: "fresh" | "oldest";
  /** Stop at about this many entries. */
  count: number;
  /** Leave entries that were queued less than this long ago. */
  delay: number;
}

export interface Limits {
  /** Entries queued before this time expire. */
  before: number;
  /** The oldest entries beyond this many expire. */
  keep: number;
}

export interface Entry {
  id: Octets;
  reference: Octets;
  origin: string;
  time: number;
  state: "pending" | "deferred" | "failed";
  attempts: number;
  /** Why it failed. */
  reason: string;
}

export interface QueueEvents {
  /** There may be something new to take for this peer. */
  work(peer: string): void;
  /** It cannot be written, and will try again; or, without an error, it can be again. */
  trouble(error: Error | undefined): void;
}

export interface Queue {
  readonly marks: Marks;
  /** Whether other machines take from it too. */
  readonly shared: boolean;
  listen(events: QueueEvents): void;
  /** Another process has changed it. */
  recheck(): void;

  /** Resolves when the addition is durable. */
  append(addition: Addition): Promise<void>;

  /** Lends entries out, without waiting. No entry is in two leases at once. */
  take(peer: string, demand: Demand): Lease[];
  /** How long until `take` has something; undefined if nothing waits that is not lent out. */
  waitFor(peer: string, delay: number): number | undefined;
  /** Resolves when all that leases have been told is durable. */
  flush(): Promise<void>;

  accounts(): Promise<Map<string, PeerAccount>>;
  list(peer: string): AsyncIterable<Entry[]>;
  /** Expires what is over the limits and not lent out. Resolves to how many. */
  trim(peer: string, limits: Limits): Promise<number>;
  /** Makes deferred entries due, and failed ones too if asked. Resolves to how many. */
  retry(peer: string, failedToo: boolean): Promise<number>;
  /** Expires every entry, or only the failed ones. Resolves to how many. */
  purge(peer: string, failedOnly: boolean): Promise<number>;
  pause(peer: string, paused: boolean): Promise<void>;
  close(): Promise<void>;
}
