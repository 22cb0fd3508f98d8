// Copies and compares short stretches of bytes, four at a step. For a message-id that is several times as
// fast as a byte at a time, or as anything that needs a string or a call into Node.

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
