// Files that a list named. The reference is the path, absolute or from the origin's root, as in comp/lang/c/59.

import type { Octets } from "../../../base/octets.ts";
import { type Origin, pathUnder, type Reference } from "../../reference.ts";
import { isTokenAt } from "../inn/token.ts";
import type { Store } from "../store.ts";
import { fileStore } from "./file-store.ts";

/** Bounds the spaces in a line at which its path is tried as ending. */
const MOST_FIELDS = 8;

/**
 * A relative path has two places to start from, and a space may be in the path or after it. What is on disk
 * decides, so while the spool is away the first reading of a line is a guess.
 */
function otherReadings(reference: Reference, { root, otherRoot = root }: Origin): Octets[] {
  const shorter = [...reference.matchAll(/[ \t]+/g)].map(({ index }) => reference.slice(0, index));
  return [reference, ...shorter.slice(0, MOST_FIELDS)].flatMap((path) => [
    pathUnder(root, path),
    pathUnder(otherRoot, path),
  ]);
}

export const pathStore: Store = fileStore({
  owns: (text, start, end) => (start === end || text.charCodeAt(start) !== 0) && !isTokenAt(text, start, end),
  listed: true,
  pathStart: (_, start) => start,
  finishedSize: () => undefined,
  otherReadings,
});
