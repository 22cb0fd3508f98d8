// A storage token is "@", 18 bytes in hex, and "@". Offsets here are of those bytes.

import type { Octets } from "../../../base/octets.ts";

export const TOKEN_LENGTH = 38;
const TOKEN = /^@[0-9A-Fa-f]{36}@$/;
const AT_SIGN = 64;

export function isToken(text: Octets): boolean {
  return text.length === TOKEN_LENGTH && TOKEN.test(text);
}

/** For a reference in the queue, where a list's parser has let no path of this shape through. */
export function isTokenAt(text: Octets, start: number, end: number): boolean {
  return end - start === TOKEN_LENGTH && text.charCodeAt(start) === AT_SIGN;
}

export const METHOD = { trash: 0, timehash: 2, cnfs: 3, timecaf: 4, tradspool: 5 } as const;

export function tokenHex(token: Octets, offset: number, length: number): string {
  return token.slice(1 + 2 * offset, 1 + 2 * (offset + length)).toLowerCase();
}

/** A big-endian number, of the token that is at `start` in `text`. */
export function tokenNumber(text: Octets, offset: number, length: number, start: number = 0): number {
  let value = 0;
  for (let at = start + 1 + 2 * offset, end = at + 2 * length; at < end; at++) {
    const digit = text.charCodeAt(at);
    value = 16 * value + (digit & 15) + (digit > 57 ? 9 : 0);
  }
  return value;
}

/** Whether what was read into `bytes` ends as an article in wire format does. */
export function endsWithTerminator(bytes: Buffer, end: number): boolean {
  return bytes[end - 4] === 10 && bytes[end - 3] === 46 && bytes[end - 2] === 13 && bytes[end - 1] === 10;
}
