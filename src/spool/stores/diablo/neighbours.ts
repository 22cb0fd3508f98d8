// Plans which entries of a job are served by one read. Diablo fills a file for each incoming connection, so
// a queue file's lines take turns between files, and an article's neighbour may be many lines away.

import type { Octets } from "../../../base/octets.ts";
import { entryCount, type PackedEntries } from "../../../base/packed-entries.ts";
import { KIB } from "../../../base/units.ts";
import { type DiabloLocation, diabloLocationOf } from "./diablo-reference.ts";

/** Reading over a gap this long costs about as much as another system call. */
const LONGEST_GAP = 16 * KIB;
/** A longer article is read by itself, straight to where it is sent from. */
const LONGEST_SHARED = 64 * KIB;

/** A part of one file that is read at once. */
export interface Span {
  from: number;
  to: number;
  /** Where in the window it goes. The byte before that is free. */
  position: number;
  /** How many of its bytes the file had, once it has been read. */
  length: number | undefined;
}

export interface Planned extends DiabloLocation {
  span: Span | undefined;
}

/** The entries from `first` on, as far as their spans fit into a window of `room` bytes. */
export function planReads(entries: PackedEntries, first: number, room: number): Planned[] {
  const { text, bounds } = entries;
  const planned: Planned[] = [];
  const spans: Span[] = [];
  const latest = new Map<Octets, Span>();
  let used = 0;
  for (let index = first, path = ""; index < entryCount(entries); index++) {
    const place = diabloLocationOf(text, bounds[3 * index + 1], bounds[3 * index + 2], path);
    const { offset, size, compressed, headersOnly } = place;
    path = place.path;
    // With the NUL that follows each article.
    const to = offset + (compressed || size) + 1;
    let span = latest.get(path);
    if (to - offset > LONGEST_SHARED) span = undefined;
    else if (span && offset >= span.to && offset - span.to <= LONGEST_GAP) {
      used += to - span.to;
      if (used > room) break;
      span.to = to;
    } else {
      used += 1 + to - offset;
      if (used > room) break;
      span = { from: offset, to, position: 0, length: undefined };
      spans.push(span);
      latest.set(path, span);
    }
    planned.push({ path, offset, size, compressed, headersOnly, span });
  }
  let position = 0;
  for (const span of spans) {
    span.position = position + 1;
    position = span.position + span.to - span.from;
  }
  return planned;
}
