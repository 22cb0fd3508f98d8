// Reads an article from its store with its headers repaired (article/repair.ts). The repair is made anew at
// every read, and always comes out the same, so the queue holds only the usual reference.

import { MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../article/headers.ts";
import { mayNeedRepair, type Repaired, repair } from "../../article/repair.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { closeFile, openForReading } from "../../os/files.ts";
import { CHANGED, StoreError } from "../fault.ts";
import type { Workspace } from "../threads/workspace.ts";
import { type FileLocation, readRange, type Target } from "./file.ts";

/** This holds most articles, and nearly any header section. */
const FIRST_LOOK = 32 * KIB;
const LONGEST_LOOK = MAX_HEADER_BYTES + KIB;

/** The start of an article as it is stored. */
interface Start {
  text: Octets;
  /** Of the whole article. */
  length: number;
  location: FileLocation | undefined;
}

export interface RepairedRead extends Pick<Repaired, "kinds"> {
  length: number;
  storedLength: number;
}

/**
 * `read` is the store's own, and `held` the article if its entry holds it. Returns undefined, with `target`
 * unfilled, if there is nothing to repair. No location is set, since no file has these bytes.
 */
export function readRepaired(
  read: (target: Target) => number,
  held: Octets | undefined,
  target: Target,
  { scratch }: Workspace,
): RepairedRead | undefined {
  const { bytes, at, room } = target;
  const look = (most: number): Start => {
    if (held !== undefined) return { text: held, length: held.length, location: undefined };
    const part: Target = { bytes, at: scratch, room: most, location: undefined };
    const length = read(part);
    return {
      text: bytes.toString("latin1", part.at, part.at + Math.min(length, most)),
      length,
      location: part.location,
    };
  };
  let start = look(FIRST_LOOK);
  if (start.length > start.text.length) {
    if (start.length > MAX_ARTICLE_BYTES || !mayNeedRepair(start.text)) return undefined;
    start = look(LONGEST_LOOK);
  }
  const rest = start.length - start.text.length;
  const repaired = repair(start.text, rest === 0);
  if (!repaired) return undefined;
  const { text, kinds } = repaired;
  bytes.write(text, at, room, "latin1");
  if (rest > 0 && text.length + rest <= room) {
    readRest(start, bytes, at + text.length);
    // A file's stamp shows a change, and innd overwrites an article from its start.
    if (JSON.stringify(look(LONGEST_LOOK)) !== JSON.stringify(start))
      throw new StoreError("unavailable", CHANGED);
  }
  return { length: text.length + rest, storedLength: start.length, kinds };
}

function readRest({ text, length, location }: Start, bytes: Buffer, at: number): void {
  const { file, offset } = location as FileLocation;
  const fd = openForReading(file as Octets);
  try {
    const rest = length - text.length;
    if (readRange(fd, bytes, at, rest, offset + text.length) < rest)
      throw new StoreError("unavailable", CHANGED);
  } finally {
    closeFile(fd);
  }
}
