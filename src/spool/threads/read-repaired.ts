// Reads an article with its headers repaired (article/repair.ts). The repair is made anew at every read, and
// always comes out the same, so the queue holds only the usual reference.

import { MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../article/headers.ts";
import { mayNeedRepair, type RepairKind, repair } from "../../article/repair.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { changed } from "../fault.ts";
import type { Stored, Target } from "../stores/store.ts";

/** This holds most articles, and nearly any header section. */
const FIRST_READ = 32 * KIB;
const LONGEST_READ = MAX_HEADER_BYTES + KIB;

export interface RepairedArticle extends Stored {
  repairs: RepairKind[];
  /** Before the repair. */
  storedLength: number;
}

/**
 * `read` is the store's own, and `knownId` the id to give an article that has none. Returns undefined if there
 * is nothing to repair. The result has no location, since no file has these bytes.
 */
export function readRepaired(
  read: (target: Target) => Stored,
  target: Target,
  scratch: number,
  knownId: Octets,
): RepairedArticle | undefined {
  const { bytes, at, room } = target;
  const readStart = (most: number): Stored & { text: Octets } => {
    const stored = read({ bytes, at: scratch, room: most });
    return {
      ...stored,
      text: bytes.toString("latin1", stored.at, stored.at + Math.min(stored.length, most)),
    };
  };
  let start = readStart(FIRST_READ);
  if (start.length > start.text.length) {
    if (start.length > MAX_ARTICLE_BYTES || !mayNeedRepair(start.text)) return undefined;
    start = readStart(LONGEST_READ);
  }
  const unread = start.length - start.text.length;
  const repaired = repair(start.text, unread === 0, knownId);
  if (!repaired) return undefined;
  const { text, kinds } = repaired;
  let length = text.length + unread;
  // A long article is read whole into the target, so it needs room as it is stored, too.
  if (unread > 0 && start.length > room) length = Math.max(length, start.length);
  else if (unread > 0 && length <= room) {
    const whole = read(target);
    const startEnd = whole.at + start.text.length;
    if (whole.length !== start.length || bytes.toString("latin1", whole.at, startEnd) !== start.text)
      throw changed();
    bytes.copyWithin(at + text.length, startEnd, startEnd + unread);
  }
  bytes.write(text, at, room, "latin1");
  return {
    at,
    length,
    format: start.format,
    location: undefined,
    repairs: kinds,
    storedLength: start.length,
  };
}
