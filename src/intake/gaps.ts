// The record of gaps: places where a source or the queue lost track, so that articles may have been skipped.

import { asciiJson } from "../base/octets.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";

const GAPS_MARK = "~gaps";
/** Only the latest are kept. The log has them all. */
const MOST_GAPS = 20;

export interface Gap {
  time: number;
  place: string;
  cause: string;
  /** The name of the configured source that had it. */
  source?: string;
}

/** Oldest first. */
export function readGaps(marks: Marks | undefined): Gap[] {
  return JSON.parse(marks?.get(GAPS_MARK) ?? "[]") as Gap[];
}

export function withGap(marks: Marks, gap: Gap): MarkChange {
  return [GAPS_MARK, asciiJson([...readGaps(marks), gap].slice(-MOST_GAPS))];
}
