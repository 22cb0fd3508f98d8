// Finds blocks of zeros where a tar should have a header. A tar's reader skips them, as they end an archive.
// But a rescued disk or an unfinished download has them too, in the place of members.

import { KIB, MIB } from "../../../base/units.ts";
import { TAR_BLOCK } from "../formats.ts";

/** A tar ends with two blocks of zeros, and is then padded to a whole record. */
const END_MARK = 2 * TAR_BLOCK;
const USUAL_RECORD = 20 * TAR_BLOCK;
const RECORDS = [USUAL_RECORD, 126 * TAR_BLOCK, 32 * KIB, 64 * KIB, 128 * KIB, 256 * KIB, 512 * KIB, MIB];

export class ZeroBlocks {
  private length = 0;
  /** Runs of blocks that start with a NUL, as no header does. */
  private runs: { from: number; to: number }[] = [];

  add(chunk: Buffer): void {
    for (let at = blockEnd(this.length) - this.length; at < chunk.length; at += TAR_BLOCK) {
      if (chunk[at] !== 0) continue;
      const from = this.length + at;
      const last = this.runs.at(-1);
      if (last?.to === from) last.to += TAR_BLOCK;
      else this.runs.push({ from, to: from + TAR_BLOCK });
    }
    this.length += chunk.length;
  }

  /** Call this when what follows a member that ends at `end` has been read. Says what is wrong there, if anything. */
  damageAfter(end: number, last: boolean): string | undefined {
    const start = blockEnd(end);
    this.runs = this.runs.filter(({ to }) => to > start);
    const [run] = this.runs;
    if (!run || run.from > start) return undefined;
    const zeros = run.to - start;
    const padded = RECORDS.some(
      (record) => run.to % record === 0 && zeros >= END_MARK && zeros < END_MARK + record,
    );
    if (padded || (last && zeros < END_MARK + USUAL_RECORD)) return undefined;
    return `it has ${zeros} bytes of zeros at byte ${start}, where members may have been lost`;
  }
}

function blockEnd(offset: number): number {
  return Math.ceil(offset / TAR_BLOCK) * TAR_BLOCK;
}
