// How far a group on a source server has been read. A number alone cannot tell a cancel from a
// renumbering, so some of the articles are remembered by number and message-id.

import { digest } from "../../base/digest.ts";
import type { Octets } from "../../base/octets.ts";
import type { Listed } from "./lister.ts";

/** This many of the newest articles are all remembered. Older ones are remembered ever more thinly. */
export const RECENT = 16;
/** Of the older ones, one is remembered for each power of this number in distance from the newest. */
const THINNING = 4;
/** Bounds the ranges of unlisted numbers that are asked for again. */
export const MOST_HOLES = 16;

/** An article's number, and a digest of its message-id. */
export type Remembered = [number: number, print: string];
/** Numbers that the server did not list, and when that was first seen. */
export type Hole = [first: number, last: number, time: number];

export interface GroupMark {
  /** The highest number that has been passed. */
  high: number;
  /** The server's low number at the last scan. */
  low?: number;
  /** In the order of their numbers. Undefined until they have been fetched. */
  articles?: Remembered[];
  holes?: Hole[];
  /** Up to this number, articles that are dated before this time are left out. */
  old?: [last: number, before: number];
  /** What LIST ACTIVE said when the group was last read to its end. */
  active?: string;
}

/** A queue of format 1 has the number alone. */
export function parseGroupMark(text: Octets | undefined): GroupMark | undefined {
  if (text === undefined) return undefined;
  return text.startsWith("{") ? (JSON.parse(text) as GroupMark) : { high: Number(text) };
}

export function printOf(id: Octets): string {
  return digest(id).slice(0, 12);
}

export function remember(known: readonly Remembered[], listed: readonly Listed[]): Remembered[] {
  const all = [...known.map(([number, print]) => ({ number, print })), ...listed].sort(
    (a, b) => a.number - b.number,
  );
  const top = all.at(-1)?.number ?? 0;
  let previous: number | undefined;
  return all
    .filter(({ number }, position) => {
      if (position >= all.length - RECENT) return true;
      const distance = Math.floor(Math.log(top - number) / Math.log(THINNING));
      const isOldest = distance !== previous;
      previous = distance;
      return isOldest;
    })
    .map((article) => [article.number, "print" in article ? article.print : printOf(article.id)]);
}

/** What is left of a hole without the articles that have been listed, which are in order. */
export function without([first, last, time]: Hole, listed: readonly Listed[]): Hole[] {
  const holes: Hole[] = [];
  let next = first;
  for (const { number } of listed) {
    if (number < next || number > last) continue;
    if (number > next) holes.push([next, number - 1, time]);
    next = number + 1;
  }
  return next > last ? holes : [...holes, [next, last, time]];
}

/**
 * Where to read on after a renumbering. `found` has the numbers that remembered articles have now,
 * by their prints, and is not empty. Zero is the start of the group.
 */
export function placeAfterRenumbering(
  known: readonly Remembered[],
  found: ReadonlyMap<string, number>,
): number {
  const [older, recent] = [known.slice(0, -RECENT), known.slice(-RECENT)];
  if (known.every(([number, print]) => (found.get(print) ?? number) === number)) return recent[0]?.[0] ?? 0;
  // Every article that the group had is known, so reading it all repeats none.
  if (older.length === 0) return 0;
  const numbers = (some: Remembered[]): number[] => some.flatMap(([, print]) => found.get(print) ?? []);
  const ascends = (some: number[]): boolean =>
    some.every((number, position) => number > (some[position - 1] ?? 0));
  const [before, latest] = [numbers(older), numbers(recent)];
  if (ascends([...before, ...latest])) return latest[0] ?? before.at(-1) ?? 0;
  // Another server got the same articles in a slightly different order, so an unseen one may be further back.
  return ascends([...before, Math.min(...latest)]) ? (before.at(-2) ?? 0) : 0;
}
