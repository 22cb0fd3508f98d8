// The header of a CNFS buffer, which says where innd is writing.

import { readRange } from "../file.ts";

/** The bytes of it that are used. */
const LENGTH = 208;
/** After this cycle, innd goes on with 2. */
const LAST_CYCLE = 0xffff_ffff;

const scratch = Buffer.allocUnsafeSlow(LENGTH);

export interface CycbuffHeader {
  blockSize: number;
  length: number;
  /** Where innd will write next, as of `updated`, in seconds. It may be some writes behind. */
  free: number;
  updated: number;
  cycle: number;
}

/** Undefined if the file is no buffer of version 3 or 4. */
export function readCycbuffHeader(fd: number): CycbuffHeader | undefined {
  const text = scratch.toString("latin1", 0, readRange(fd, scratch, 0, LENGTH, 0));
  const hex = (offset: number): number => Number.parseInt(text.slice(offset, offset + 16), 16);
  const blockSize = text.startsWith("CBuf3") ? 512 : text.startsWith("CBuf4") ? hex(192) : Number.NaN;
  const header = { blockSize, length: hex(88), free: hex(104), updated: hex(120), cycle: hex(136) };
  return blockSize >= 512 && header.length + header.free + header.updated + header.cycle > 0
    ? header
    : undefined;
}

/** How many bytes innd writes before it reaches what it stored at `offset` in `cycle`. Negative once it has. */
export function bytesUntilOverwritten(header: CycbuffHeader, cycle: number, offset: number): number {
  if (cycle === header.cycle) return header.length - header.free + offset;
  const lastRound = cycle === header.cycle - 1 || (cycle === LAST_CYCLE && header.cycle === 2);
  return lastRound ? offset - header.free : -1;
}
