// Reads a file that is one article, or a range of any file.

import type { StoredFormat } from "../../article/encoding.ts";
import { InvalidArticle } from "../../article/headers.ts";
import { writeStamp } from "../../base/file-identity.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB, MIB } from "../../base/units.ts";
import { closeFile, openForReading, readAt, statusOfOpen } from "../../os/files.ts";
import { SECTOR } from "../../os/many-files.ts";
import { NOT_A_REGULAR_FILE } from "../fault.ts";
import type { Stored, Target } from "./store.ts";

/** How much of an article's start is compared, to see that it has not been overwritten. */
export const HEAD = 4 * KIB;

/** How much of an article is asked for ahead. The kernel sees for itself that the rest will follow. */
export const PREFETCHED = MIB;

/** `check` is called while the file is still open, and may throw. */
export function readFile(
  path: Octets,
  target: Target,
  format: StoredFormat,
  check?: (fd: number, length: number) => void,
): Stored {
  const fd = openForReading(path);
  try {
    const stored = readOpenFile(path, fd, target, format);
    check?.(fd, stored.length);
    return stored;
  } finally {
    closeFile(fd);
  }
}

function readOpenFile(path: Octets, fd: number, { bytes, at, room }: Target, format: StoredFormat): Stored {
  let length = 0;
  // A read that an I/O error cut short ends on a sector, so any other short read is the whole
  // file. That saves a fourth system call on nearly every article.
  for (;;) {
    const got = readAt(fd, bytes, at + length, room - length, length);
    length += got;
    if (length === room) break;
    if (got === 0 || length % SECTOR !== 0) return { at, length, format, location: undefined };
  }
  const stats = statusOfOpen(fd);
  if (!stats.isFile()) throw new InvalidArticle(NOT_A_REGULAR_FILE);
  const location = { file: path, offset: 0, stamp: writeStamp(stats) };
  return { at, length: Math.max(length, stats.size), format, location };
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
