// A batch as bytes. All numbers are little-endian.
//
//   time (6)  count (2)  origin's length (4)  origin (UTF-8)
//   count x [ id's length (1)  reference's length (4) ]
//   every id, then every reference
import type { Octets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import type { Batch } from "./queue.ts";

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

export function encodeBatch({ time, origin, ids, references }: Omit<Batch, "id" | "bytes">): Buffer {
  const allIds = ids.join("");
  const allReferences = references.join("");
  const table = HEADER + Buffer.byteLength(origin);
  const text = table + LENGTHS * ids.length;
  const bytes = Buffer.allocUnsafe(text + allIds.length + allReferences.length);
  bytes.writeUIntLE(time, 0, 6);
  bytes.writeUInt16LE(ids.length, 6);
  bytes.writeUInt32LE(table - HEADER, 8);
  bytes.write(origin, HEADER);
  const view = new DataView(bytes.buffer, bytes.byteOffset + table);
  for (let index = 0; index < ids.length; index++) {
    view.setUint8(LENGTHS * index, (ids[index] as Octets).length);
    view.setUint32(LENGTHS * index + 1, (references[index] as Octets).length, true);
  }
  bytes.write(allIds, text, "latin1");
  bytes.write(allReferences, text + allIds.length, "latin1");
  return bytes;
}

export function batchTime(bytes: Buffer): number {
  return bytes.readUIntLE(0, 6);
}

export function decodeBatch(id: number, bytes: Buffer): Batch {
  const count = bytes.readUInt16LE(6);
  const table = HEADER + bytes.readUInt32LE(8);
  const view = new DataView(bytes.buffer, bytes.byteOffset + table);
  const text = bytes.toString("latin1", table + LENGTHS * count);
  const ids = new Array<Octets>(count);
  const references = new Array<Octets>(count);
  let at = 0;
  for (let index = 0; index < count; index++) {
    const end = at + view.getUint8(LENGTHS * index);
    ids[index] = text.slice(at, end);
    at = end;
  }
  for (let index = 0; index < count; index++) {
    const end = at + view.getUint32(LENGTHS * index + 1, true);
    references[index] = text.slice(at, end);
    at = end;
  }
  const origin = bytes.toString("utf8", HEADER, table);
  return { id, time: batchTime(bytes), origin, ids, references, bytes: bytes.length };
}
