// With each commit, the queue stores how far the record of outcomes had been written, and when it last lost any. The
// record cannot be trusted with that: a full disk may take no note, and a power cut takes its end without a trace.

import { statSync } from "node:fs";
import { join } from "node:path";
import type { RecordDirectory } from "./record-directory.ts";

export interface Position {
  /** Outcomes from before this time may be lacking. */
  lostAt: number;
  written?: { segment: string; size: number; time: number };
}

export function parsePosition(stored: string | undefined): Position {
  return JSON.parse(stored ?? '{"lostAt":0}') as Position;
}

/** The time before which the record is known to lack outcomes, or 0. */
export function lackingBefore(directory: RecordDirectory, { lostAt, written }: Position): number {
  if (!written) return lostAt;
  const stats = statSync(join(directory.path, written.segment), { throwIfNoEntry: false });
  return (stats?.size ?? 0) < written.size ? Math.max(lostAt, written.time) : lostAt;
}
