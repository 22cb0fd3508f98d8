// Lists the other files that a line of a list may have meant. A relative path has two places to start from,
// and a space may be in the path or after it. What is on disk decides, so while the spool is away the first
// reading is a guess.

import type { Octets } from "../../base/octets.ts";
import { fileOf, kindOf, type Origin, type Reference } from "../../spool/reference.ts";

/** Bounds the spaces in a line at which its path is tried as ending. */
const MOST_FIELDS = 8;

export interface ListOrigin extends Origin {
  /** Where relative paths start if not at the root. */
  otherRoot?: Octets;
}

/** The other files that the line of a reference may have meant. */
export function otherReadings(reference: Reference, origin: ListOrigin): Octets[] {
  if (kindOf(reference) !== "path") return [];
  const shorter = [...reference.matchAll(/[ \t]+/g)].map(({ index }) => reference.slice(0, index));
  const roots = origin.otherRoot === undefined ? [origin.root] : [origin.root, origin.otherRoot];
  const files = [reference, ...shorter.slice(0, MOST_FIELDS)].flatMap((path) =>
    roots.map((root) => fileOf(path, { ...origin, root })),
  );
  return [...new Set(files)].slice(1);
}
