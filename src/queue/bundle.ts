// A bundle: up to 1,024 entries that were queued together. It is stored once, however many peers get them.
// These are its bytes, in the local queue and on the brokers; all numbers are little-endian.
//
//   time (6)  count (2)  origin's length (4)  origin (UTF-8)
//   count x [ id's length (1)  reference's length (4) ]
//   count x [ id  reference ]

import type { EntryRange } from "../base/entry-range.ts";
import type { Octets } from "../base/octets.ts";
import { entryCount, idAt, type PackedEntries, referenceAt } from "../base/packed-entries.ts";
import { viewOf } from "../base/short-bytes.ts";
import { KIB } from "../base/units.ts";
import { IndexSet } from "./index-set.ts";

/** Bounds a bundle, and with it the bitmap of a claim and the size of an offer. */
const BUNDLE_ENTRIES = 1024;
/** A bundle ends with the entry that takes it past this. */
const FULL_BUNDLE_BYTES = 256 * KIB;
/** The bytes before the origin. */
const HEADER = 12;
/** The bytes of one entry's two lengths. */
const LENGTHS = 5;

export interface Bundle extends PackedEntries {
  readonly id: number;
  readonly time: number;
  /** What the references have in common (spool/reference.ts), as JSON. The queue does not read it. */
  readonly origin: string;
  /** Its size in memory. */
  readonly bytes: number;
}

/** One entry by itself, as `queue list` and `queue export` show it. */
export interface Entry {
  id: Octets;
  reference: Octets;
  origin: string;
  time: number;
  state: "pending" | "deferred" | "failed" | "missing";
  attempts: number;
  /** Why it failed. */
  reason: string;
}

/** Goes before the id (if there is one) of an entry that has yet to meet its peer's rules. */
export const UNINSPECTED = "?";

export function plainId(id: Octets): Octets {
  return id.startsWith(UNINSPECTED) ? id.slice(UNINSPECTED.length) : id;
}

/** Where the bundle that starts at `from` ends. */
export function bundleEnd(entries: PackedEntries, from: number): number {
  const { bounds } = entries;
  const limit = (bounds[3 * from] as number) + FULL_BUNDLE_BYTES;
  let end = Math.min(entryCount(entries), from + BUNDLE_ENTRIES);
  while ((bounds[3 * (end - 1)] as number) >= limit) end--;
  return end;
}

/** The text of `entries` must have no gaps. */
export function encodeBundle(
  time: number,
  origin: string,
  entries: PackedEntries,
  { from, to }: EntryRange = { from: 0, to: entryCount(entries) },
): Buffer {
  const text = entries.text.slice(entries.bounds[3 * from], entries.bounds[3 * to - 1]);
  const table = HEADER + Buffer.byteLength(origin);
  const bytes = Buffer.allocUnsafe(table + LENGTHS * (to - from) + text.length);
  bytes.writeUIntLE(time, 0, 6);
  bytes.writeUInt16LE(to - from, 6);
  bytes.writeUInt32LE(table - HEADER, 8);
  bytes.write(origin, HEADER);
  writeLengths(entries.bounds.subarray(3 * from, 3 * to), viewOf(bytes.subarray(table)));
  bytes.write(text, bytes.length - text.length, "latin1");
  return bytes;
}

function writeLengths(bounds: Uint32Array, lengths: DataView): void {
  for (let index = 0; 3 * index < bounds.length; index++) {
    const reference = bounds[3 * index + 1] as number;
    lengths.setUint8(LENGTHS * index, reference - (bounds[3 * index] as number));
    lengths.setUint32(LENGTHS * index + 1, (bounds[3 * index + 2] as number) - reference, true);
  }
}

export function bundleTime(bytes: Buffer): number {
  return bytes.readUIntLE(0, 6);
}

export function decodeBundle(id: number, bytes: Buffer): Bundle {
  const count = bytes.readUInt16LE(6);
  const table = HEADER + bytes.readUInt32LE(8);
  return {
    id,
    time: bundleTime(bytes),
    origin: bytes.toString("utf8", HEADER, table),
    text: bytes.toString("latin1", table + LENGTHS * count),
    bounds: boundsOf(viewOf(bytes.subarray(table)), count),
    bytes: bytes.length,
  };
}

function boundsOf(lengths: DataView, count: number): Uint32Array {
  const bounds = new Uint32Array(3 * count);
  for (let index = 0, at = 0; index < count; index++) {
    bounds[3 * index] = at;
    at += lengths.getUint8(LENGTHS * index);
    bounds[3 * index + 1] = at;
    at += lengths.getUint32(LENGTHS * index + 1, true);
    bounds[3 * index + 2] = at;
  }
  return bounds;
}

export function allIndexes(entries: PackedEntries): IndexSet {
  return IndexSet.ofRange({ from: 0, to: entryCount(entries) });
}

/** Those of its entries that have one of these message-ids. */
export function indexesOf(entries: PackedEntries, ids: ReadonlySet<Octets>): IndexSet {
  return IndexSet.of([...allIndexes(entries)].filter((index) => ids.has(plainId(idAt(entries, index)))));
}

export function entriesOf(
  bundle: Bundle,
  indexes: IndexSet,
  standing: Pick<Entry, "state" | "attempts" | "reason">,
): Entry[] {
  const { origin, time } = bundle;
  return [...indexes].map((index) => ({
    id: idAt(bundle, index),
    reference: referenceAt(bundle, index),
    origin,
    time,
    ...standing,
  }));
}
