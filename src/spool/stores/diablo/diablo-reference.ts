// An article's place in Diablo's spool, as a queue file gives it and as our queue keeps it:
//
//   a line         PATH <ID> OFFSET,SIZE[ H][ DTIME][ CSTORED]
//   a reference    NUL d OFFSET,SIZE[ H][ DTIME][ CSTORED] PATH

import type { Octets } from "../../../base/octets.ts";

export const DIABLO_TAG = "\0d";

const [SPACE, COMMA, ZERO] = [32, 44, 48];
const FLAG = { headersOnly: 72, compressed: 67 };

export interface DiabloLocation {
  /** Absolute, or from the spool's root. */
  path: Octets;
  offset: number;
  /** Of the article and Diablo's header, before any compression. */
  size: number;
  /** The same after compression, or 0 if the line does not say. */
  compressed: number;
  headersOnly: boolean;
}

/** The reference is `text` from `start` to `end`. If its path is `likelyPath`, no new string is made. */
export function diabloLocationOf(
  text: Octets,
  start: number = 0,
  end: number = text.length,
  likelyPath: Octets = "",
): DiabloLocation {
  const pathStart = text.lastIndexOf(" ", end - 1) + 1;
  const same = end - pathStart === likelyPath.length && text.startsWith(likelyPath, pathStart);
  const path = same ? likelyPath : text.slice(pathStart, end);
  const place = { path, offset: 0, size: 0, compressed: 0, headersOnly: false };
  let at = start + DIABLO_TAG.length;
  for (; text.charCodeAt(at) !== COMMA; at++) place.offset = 10 * place.offset + text.charCodeAt(at) - ZERO;
  for (at++; text.charCodeAt(at) !== SPACE; at++) place.size = 10 * place.size + text.charCodeAt(at) - ZERO;
  for (at++; at < pathStart; at = text.indexOf(" ", at) + 1) {
    const flag = text.charCodeAt(at);
    if (flag === FLAG.headersOnly) place.headersOnly = true;
    else if (flag === FLAG.compressed)
      place.compressed = Number.parseInt(text.slice(at + 1, pathStart), 10) || 0;
  }
  return place;
}

/** What follows the message-id on the line. */
export function fieldsOf(reference: Octets): Octets {
  return reference.slice(DIABLO_TAG.length, reference.lastIndexOf(" "));
}
