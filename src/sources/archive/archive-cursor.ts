// The mark of an archive: how far it has been queued, and enough about its bytes to tell a file that
// has only been appended to from one that has been truncated, refilled or replaced.

import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { crc32 } from "node:zlib";
import { isSameVersion, type Version } from "../../base/file-identity.ts";
import { KIB, MIB, SECOND } from "../../base/units.ts";
import { chunksOf, fingerprint } from "../fingerprint.ts";
import type { Progress } from "./archive-input.ts";

/** The fingerprint of the unread part covers this much at each end, which takes in the next article's headers. */
const UNREAD_SAMPLE = 8 * KIB;
/**
 * Computing the CRC of a growing file at every scan would be quadratic. So it is computed only if the bytes
 * to cover are at most `always`, plus `perByte` for each byte added and `perTime` for each millisecond
 * since the last time. Otherwise the fingerprint alone decides.
 */
const SUM_BUDGET = { always: 16 * MIB, perByte: 8, perTime: (4 * MIB) / SECOND };

/** Marks that an older version stored have only `offset`, `length` and `print`. */
export interface Cursor extends Progress {
  /** The cursor holds as long as the file's first `length` bytes are the same. */
  length: number;
  /** The fingerprint of those bytes. */
  print: string;
  /** The CRC-32 of all those bytes. */
  crc?: number;
  /** The fingerprint of the unread bytes after them. */
  restPrint?: string;
  seen?: Version;
  /** When the CRC was last found right, and the file's size then. */
  summed?: { time: number; size: number };
  /** Whether the file has been appended to after it was read to its end. */
  grows?: boolean;
}

/** What has become of the bytes that a cursor has passed, and of those that it has not. */
type Comparison = "kept" | "unread part changed" | "replaced";

/** The mark of a named file is not a cursor if the file was an article then. */
export function parseCursor(value: string | undefined): Cursor | undefined {
  return value?.startsWith("{") ? (JSON.parse(value) as Cursor) : undefined;
}

/** A cursor at the start of the file. */
export function startOf(file: FileHandle, stats: Stats): Promise<Cursor> {
  const summed = { time: Date.now(), size: stats.size };
  return advance(file, { offset: 0, length: 0, print: "", summed }, { offset: 0, more: true }, 0, stats);
}

/** The cursor for `progress`, which the first `length` bytes of the file have brought. */
export async function advance(
  file: FileHandle,
  from: Cursor,
  progress: Progress,
  length: number,
  { ino, size, mtimeMs, ctimeMs }: Version,
): Promise<Cursor> {
  const onward = from.crc !== undefined && from.length <= length;
  const [print, crc, restPrint] = await Promise.all([
    fingerprint(file, length),
    onward ? sum(file, from.length, length, from.crc) : sum(file, 0, length),
    fingerprint(file, size, length, UNREAD_SAMPLE),
  ]);
  const { summed, grows } = from;
  return { ...progress, length, print, crc, restPrint, seen: { ino, size, mtimeMs, ctimeMs }, summed, grows };
}

/** Updates `cursor.summed`. */
export async function compare(file: FileHandle, cursor: Cursor, now: Version): Promise<Comparison> {
  const { seen, length } = cursor;
  if (isSameVersion(seen, now)) return "kept";
  if (now.size < length || (await fingerprint(file, length)) !== cursor.print) return "replaced";
  if (!seen) return "kept";
  if (now.ino !== seen.ino || now.size <= seen.size || length <= budget(cursor, now)) {
    if ((await sum(file, 0, length)) !== cursor.crc) return "replaced";
    cursor.summed = { time: Date.now(), size: now.size };
  }
  const kept =
    now.size >= seen.size && (await fingerprint(file, seen.size, length, UNREAD_SAMPLE)) === cursor.restPrint;
  return kept ? "kept" : "unread part changed";
}

function budget({ summed }: Cursor, { size }: Version): number {
  if (!summed) return Infinity;
  const { always, perByte, perTime } = SUM_BUDGET;
  return always + perByte * (size - summed.size) + perTime * Math.abs(Date.now() - summed.time);
}

async function sum(file: FileHandle, from: number, to: number, before: number = 0): Promise<number> {
  let crc = before;
  for await (const chunk of chunksOf(file, from, to)) crc = crc32(chunk, crc);
  return crc;
}
