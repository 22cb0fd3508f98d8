// A timecaf file: a header, a bitmap of free space, a table of contents, then the articles.
// The layout is that of 64-bit little-endian machines.

import type { Octets } from "../../../base/octets.ts";
import { StoreError } from "../../fault.ts";
import { readRange } from "../file.ts";
import type { Stored, Target } from "../store.ts";
import { endsWithTerminator } from "./token.ts";

const HEADER = 96;
const TOC_ENTRY = 24;

const scratch = Buffer.alloc(HEADER);
const field = (offset: number): number => Number(scratch.readBigUInt64LE(offset));

/** The header is read every time, since the file grows while innd writes to it. */
export function readFromCaf(file: Octets, fd: number, number: number, target: Target): Stored {
  const { bytes, at, room } = target;
  if (readRange(fd, scratch, 0, HEADER, 0) < HEADER || scratch.toString("latin1", 0, 4) !== "CRMT") {
    throw new StoreError("unreadable", "its timecaf file has no valid header");
  }
  const [low, high, freeZones] = [field(8), field(24), field(56)];
  if (low >= 2 ** 32 || freeZones >= 2 ** 32)
    throw new StoreError("unreadable", "its timecaf file is not in the 64-bit layout");
  if (number < low || number > high) throw new StoreError("missing", "it has expired");
  const listed =
    readRange(fd, scratch, 0, TOC_ENTRY, HEADER + freeZones + TOC_ENTRY * (number - low)) === TOC_ENTRY;
  const [offset, size] = [field(0), field(8)];
  if (listed && size === 0) throw new StoreError("missing", "it was cancelled or has expired");
  const wanted = Math.min(size, room);
  const whole = listed && offset < 2 ** 53 && readRange(fd, bytes, at, wanted, offset) === wanted;
  if (!whole || (size <= room && !endsWithTerminator(bytes, at + size))) {
    throw new StoreError("unreadable", "its timecaf file does not hold it whole");
  }
  return { at, length: size, format: "inn-wire", location: size > room ? { file, offset } : undefined };
}
