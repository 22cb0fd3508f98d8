// Reads articles that are whole files, and defines where any store puts an article.

import { InvalidArticle } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB, MIB } from "../../base/units.ts";
import { closeFile, openForReading, readAt, statusOfOpen } from "../../os/files.ts";
import { SECTOR } from "../../os/many-files.ts";
import type { FileStatus } from "../../os/statx.ts";
import { NOT_A_REGULAR_FILE } from "../fault.ts";

/** How much of an article's start is compared, to see that it has not been overwritten. */
export const HEAD = 4 * KIB;

/** How much of an article is asked for ahead. The kernel sees for itself that the rest will follow. */
export const PREFETCHED = MIB;

/** Where a store puts an article. It fills at most `room` bytes, and returns the whole length. */
export interface Target {
  bytes: Buffer;
  /** A store that has the article in the workspace already, after an LF, may change this instead. */
  at: number;
  room: number;
  /** Set by a store when the article is longer than `room`, unless it is in no file. */
  location?: FileLocation;
  /** With this, a store that sets `location` may leave the file open as `fd`, for the caller to close. */
  keepsOpen?: boolean;
  fd?: number;
  /** With `location`: its file, if the store has that open until its next read. */
  lentFd?: number;
}

/** Where an article's stored bytes lie, one after the other. */
export interface FileLocation {
  /** A path, or the descriptor of a temporary file that has none. */
  file: Octets | number;
  offset: number;
  /** If the article is the whole file: its `stampOf`. */
  stamp?: string;
  /** If the file holds other articles too, and is only ever added to: where this one ends. */
  appendOnly?: { end: number };
  /** If the file is a cyclic buffer, in which any article is overwritten in time. */
  cyclic?: {
    cycle: number;
    /** After how many writes innd brings its header up to date. */
    updateInterval: number;
  };
}

/** Without the change time, which a crosspost's link moves too. */
export function stampOf({ ino, size, mtimeMs }: FileStatus): string {
  return `${ino} ${size} ${mtimeMs}`;
}

/** `check` is called while the file is still open, and may throw. */
export function readFile(path: Octets, target: Target, check?: (fd: number, length: number) => void): number {
  const fd = openForReading(path);
  let kept = false;
  try {
    const length = readWhole(path, fd, target);
    check?.(fd, length);
    kept = target.keepsOpen === true && length >= target.room;
    if (kept) target.fd = fd;
    return length;
  } finally {
    if (!kept) closeFile(fd);
  }
}

function readWhole(path: Octets, fd: number, target: Target): number {
  const { bytes, at, room } = target;
  let length = 0;
  // A read that an I/O error cut short ends on a sector, so any other short read is the whole
  // file. That saves a fourth system call on nearly every article.
  for (;;) {
    const got = readAt(fd, bytes, at + length, room - length, length);
    length += got;
    if (length === room) break;
    if (got === 0 || length % SECTOR !== 0) return length;
  }
  const stats = statusOfOpen(fd);
  if (!stats.isFile()) throw new InvalidArticle(NOT_A_REGULAR_FILE);
  target.location = { file: path, offset: 0, stamp: stampOf(stats) };
  return Math.max(length, stats.size);
}

/** Reads up to `length` bytes from `position`, and returns how many the file had. */
export function readRange(fd: number, bytes: Buffer, at: number, length: number, position: number): number {
  let done = 0;
  while (done < length) {
    const got = readAt(fd, bytes, at + done, length - done, position + done);
    if (got === 0) break;
    done += got;
  }
  return done;
}
