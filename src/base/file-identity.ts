// Tells from stat(2) whether a file is the one that was seen before, and whether it has changed since.
//
// A name proves nothing, since files are renamed and names are used again. File systems soon use an inode's
// number again too. A date can be set to any time, while the change time cannot, but that also moves when the
// file is renamed or linked, as logrotate and a crosspost do. So each test takes the fields that its files keep.
//
// A test that fails does not show that the content differs, since a restored copy fails them all. The caller
// then compares a fingerprint (sources/fingerprint.ts) or a message-id.
//
// Marks store these values, except where noted, so their form must not change.

import type { Stats } from "node:fs";
import { COLON } from "./octets.ts";
import { writeDecimal } from "./short-bytes.ts";

/** Follows a file through appends and renames. */
export interface FileId {
  inode: number;
  /** When the file was made, which tells it from a later one with the same inode. Older marks lack it. */
  born?: number;
}

/** Shows that a file was written to, and survives a rename. */
export interface Extent {
  size?: number;
  mtime?: number;
}

/** Shows any change at all. */
export type Version = Pick<Stats, "ino" | "size" | "mtimeMs" | "ctimeMs">;

export function fileId({ ino, birthtimeMs }: Stats): FileId {
  return { inode: ino, born: Math.round(birthtimeMs) };
}

export function extent({ size, mtimeMs }: Stats): Extent {
  return { size, mtime: Math.round(mtimeMs) };
}

export function isSameFile({ inode, born }: FileId, stats: Stats): boolean {
  return inode === stats.ino && (born === undefined || born === fileId(stats).born);
}

export function isUnchanged(known: FileId & Extent, stats: Stats): boolean {
  return isSameFile(known, stats) && known.size === stats.size && known.mtime === extent(stats).mtime;
}

export function isSameVersion(known: Version | undefined, now: Version): boolean {
  return known !== undefined && writeStamp(known) === writeStamp(now) && known.ctimeMs === now.ctimeMs;
}

/** Tells a directory from a bare mount point in its place, which may have the same inode number. */
export function directoryStamp({ ino, birthtimeMs }: Stats): string {
  return `${ino} ${birthtimeMs}`;
}

/** Differs once the file has been replaced or written to, but not when it is linked. It is never stored. */
export function writeStamp({ ino, size, mtimeMs }: Version): string {
  return `${ino} ${size} ${mtimeMs}`;
}

/** No ledger stamp is longer. */
export const LONGEST_STAMP = 64;
const stampBytes = Buffer.alloc(LONGEST_STAMP);

/** `SIZE:INODE:MICROSECONDS`. It differs once the file has been replaced or written to, whatever its date says. */
export function ledgerStamp(version: Version): string {
  return stampBytes.toString("latin1", 0, writeLedgerStamp(stampBytes, 0, version));
}

/** Returns where it ends. A scan makes no string for each file, since V8 keeps every number that it has printed. */
export function writeLedgerStamp(bytes: Buffer, start: number, { size, ino, ctimeMs }: Version): number {
  let at = writeDecimal(bytes, start, size);
  bytes[at] = COLON;
  at = writeDecimal(bytes, at + 1, ino);
  bytes[at] = COLON;
  return writeDecimal(bytes, at + 1, Math.floor(ctimeMs * 1000));
}

/** The same in milliseconds, as `send` stores it for an article that its command line names. */
export function operandStamp({ size, ino, ctimeMs }: Version): string {
  return `${size}:${ino}:${ctimeMs}`;
}

export function inodeOf(ledgerStamp: string): number {
  return Number(ledgerStamp.split(":")[1]);
}
