// Copies, compares and writes short stretches of bytes. For a message-id, four bytes at a step are several times as
// fast as one at a time, or as anything that needs a string or a call into Node.

import type { Octets } from "./octets.ts";

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function viewOfText(text: Octets): DataView {
  return viewOf(Buffer.from(text, "latin1"));
}

export function copyBytes(
  source: DataView,
  from: number,
  target: DataView,
  to: number,
  length: number,
): void {
  if (length < 4) {
    for (let at = 0; at < length; at++) target.setUint8(to + at, source.getUint8(from + at));
    return;
  }
  const last = length - 4;
  for (let at = 0; at < last; at += 4) target.setInt32(to + at, source.getInt32(from + at, true), true);
  target.setInt32(to + last, source.getInt32(from + last, true), true);
}

/** `length` must be at least four. */
export function sameBytes(a: DataView, aStart: number, b: DataView, bStart: number, length: number): boolean {
  const last = length - 4;
  let difference = a.getInt32(aStart + last, true) ^ b.getInt32(bStart + last, true);
  for (let at = 0; at < last; at += 4)
    difference |= a.getInt32(aStart + at, true) ^ b.getInt32(bStart + at, true);
  return difference === 0;
}

const ZERO = 48;
/** A number below this is held in an integer, and is quick to divide. */
const NINE_DIGITS = 1e9;

/** Writes a whole number as `String` gives it, and returns where it ends. */
export function writeDecimal(bytes: Buffer, at: number, value: number): number {
  if (!(value >= 0 && value <= Number.MAX_SAFE_INTEGER)) return at + bytes.write(String(value), at, "latin1");
  if (value < NINE_DIGITS) return writeDigits(bytes, at, value | 0, 1);
  const high = Math.floor(value / NINE_DIGITS);
  return writeDigits(bytes, writeDigits(bytes, at, high | 0, 1), (value - high * NINE_DIGITS) | 0, 9);
}

function writeDigits(bytes: Buffer, start: number, value: number, least: number): number {
  let length = 1;
  for (let power = 10; length < 9 && value >= power; power *= 10) length++;
  const end = start + Math.max(least, length);
  for (let at = end - 1, rest = value; at >= start; at--, rest = (rest / 10) | 0)
    bytes[at] = ZERO + (rest % 10);
  return end;
}
