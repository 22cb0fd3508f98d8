// A batch as bytes. All numbers are little-endian.
//
//   time (6)  count (2)  origin's length (4)  origin (UTF-8)
//   count x [ id's length (1)  reference's length (4) ]
//   count x [ id  reference ]
import type { Octets } from "../base/octets.ts";
import { entryCount, idAt, referenceAt } from "../base/packed.ts";
import { KIB } from "../base/units.ts";
import type { Batch, Entry } from "./queue.ts";

export const BATCH_ENTRIES = 1024;
/** A batch ends with the entry that takes it past this. */
const BATCH_BYTES = 256 * KIB;
const HEADER = 12;
const LENGTHS = 5;

/** Where the batch that starts at `from` ends. */
export function batchEnd(references: readonly Octets[], from: number): number {
  const most = Math.min(references.length, from + BATCH_ENTRIES);
  let end = from;
  for (let bytes = 0; end < most && bytes < BATCH_BYTES; end++) bytes += (references[end] as Octets).length;
  return end;
}

export function encodeBatch(
  time: number,
  origin: string,
  ids: readonly Octets[],
  references: readonly Octets[],
): Buffer {
  const table = HEADER + Buffer.byteLength(origin);
  const head = Buffer.allocUnsafe(table + LENGTHS * ids.length);
  head.writeUIntLE(time, 0, 6);
  head.writeUInt16LE(ids.length, 6);
  head.writeUInt32LE(table - HEADER, 8);
  head.write(origin, HEADER);
  const text = measure(ids, references, new DataView(head.buffer, head.byteOffset + table)).join("");
  const bytes = Buffer.allocUnsafe(head.length + text.length);
  bytes.write(text, head.copy(bytes), "latin1");
  return bytes;
}

/** Fills in the lengths, and returns the ids and references in turn. */
function measure(ids: readonly Octets[], references: readonly Octets[], lengths: DataView): Octets[] {
  const parts = new Array<Octets>(2 * ids.length);
  for (let index = 0; index < ids.length; index++) {
    const id = ids[index] as Octets;
    const reference = references[index] as Octets;
    lengths.setUint8(LENGTHS * index, id.length);
    lengths.setUint32(LENGTHS * index + 1, reference.length, true);
    parts[2 * index] = id;
    parts[2 * index + 1] = reference;
  }
  return parts;
}

export function batchTime(bytes: Buffer): number {
  return bytes.readUIntLE(0, 6);
}

export function decodeBatch(id: number, bytes: Buffer): Batch {
  const count = bytes.readUInt16LE(6);
  const table = HEADER + bytes.readUInt32LE(8);
  return {
    id,
    time: batchTime(bytes),
    origin: bytes.toString("utf8", HEADER, table),
    text: bytes.toString("latin1", table + LENGTHS * count),
    bounds: boundsOf(new DataView(bytes.buffer, bytes.byteOffset + table), count),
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

export function allIndexes(batch: Batch): number[] {
  return Array.from({ length: entryCount(batch) }, (_, index) => index);
}

export function entriesOf(
  batch: Batch,
  indexes: readonly number[],
  standing: Pick<Entry, "state" | "attempts" | "reason">,
): Entry[] {
  const { origin, time } = batch;
  return indexes.map((index) => ({
    id: idAt(batch, index),
    reference: referenceAt(batch, index),
    origin,
    time,
    ...standing,
  }));
}
