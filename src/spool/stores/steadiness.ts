// Whether an article's stored bytes are still those that were scanned, and will stay so. sendfile needs this,
// since the kernel reads the file for as long as the peer has not taken the article.

import { endsInWireFormat } from "../../article/encoding.ts";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { MIB } from "../../base/units.ts";
import { holdsFileLease } from "../../os/file-lease.ts";
import { statusOfOpen } from "../../os/files.ts";
import type { FileLocation } from "./file.ts";
import { HEAD, readRange, stampOf } from "./file.ts";
import { bytesUntilOverwritten, readCycbuffHeader } from "./inn/cycbuff-header.ts";

/**
 * How far innd's writing must be from an article in a cyclic buffer: when it is scanned, and while it is on
 * its way. An innd that stores 10 Gbit/s takes 100 ms for the second.
 */
export const MARGIN = { scan: 256 * MIB, send: 128 * MIB };

/** "near" is for an article that innd will soon overwrite, and "wanted" for a file that a writer waits for. */
export type Steadiness = "steady" | "near" | "wanted" | "changed";

const scratch = Buffer.allocUnsafeSlow(HEAD);

/** `head` is the article's first bytes, as scanned. A file of its own must have had its stamp when it was leased. */
export function steadiness(fd: number, location: FileLocation, head: Octets): Steadiness {
  const { appendOnly } = location;
  if (!isShared(location))
    return holdsFileLease(fd) ? "steady" : hasStamp(fd, location) ? "wanted" : "changed";
  try {
    const length = readRange(fd, scratch, 0, head.length, location.offset);
    if (scratch.toString("latin1", 0, length) !== head) return "changed";
    if (appendOnly) return hasEnd(fd, appendOnly.end) ? "steady" : "changed";
    return distanceFromInnd(fd, location) > MARGIN.send ? "steady" : "near";
  } catch {
    return "changed";
  }
}

/** A file with many articles is not leased, since its server keeps it open for writing. */
export function isShared({ cyclic, appendOnly }: FileLocation): boolean {
  return cyclic !== undefined || appendOnly !== undefined;
}

/** Whether the file still has an article's terminator just before `end`. A file that has shrunk does not. */
export function hasEnd(fd: number, end: number): boolean {
  const length = 5;
  return (
    attempt(() => readRange(fd, scratch, 0, length, end - length)) === length &&
    endsInWireFormat(scratch, length)
  );
}

export function hasStamp(fd: number, { stamp }: FileLocation): boolean {
  return attempt(() => stampOf(statusOfOpen(fd))) === stamp;
}

/** For an article in a cyclic buffer: the least that innd writes before it reaches it. */
export function distanceFromInnd(fd: number, { offset, cyclic }: FileLocation): number {
  const header = readCycbuffHeader(fd);
  if (!header || !cyclic) return 0;
  // The header lags by some articles, each taken to be as large as innd allows by default.
  return bytesUntilOverwritten(header, cyclic.cycle, offset) - cyclic.updateInterval * MIB;
}
