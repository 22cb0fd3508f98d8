// A storage token is "@", 18 bytes in hex, and "@". Offsets here are of those bytes.
import type { Octets } from "../../base/octets.ts";

export const METHOD = { trash: 0, timehash: 2, cnfs: 3, timecaf: 4, tradspool: 5 } as const;

export function tokenHex(token: Octets, offset: number, length: number): string {
  return token.slice(1 + 2 * offset, 1 + 2 * (offset + length)).toLowerCase();
}

/** A big-endian number. */
export function tokenNumber(token: Octets, offset: number, length: number): number {
  let value = 0;
  for (let at = 1 + 2 * offset; at < 1 + 2 * (offset + length); at++) {
    const digit = token.charCodeAt(at);
    value = 16 * value + (digit & 15) + (digit > 57 ? 9 : 0);
  }
  return value;
}

/** Whether what was read into `bytes` ends as an article in wire format does. */
export function endsWithTerminator(bytes: Buffer, end: number): boolean {
  return end >= 5 && bytes.readUInt32BE(end - 4) === 0x0a2e0d0a;
}
