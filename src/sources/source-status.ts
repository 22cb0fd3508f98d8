// How each configured source stands, for `status`. The last that was known is kept in the queue as a mark.

import { asciiJson } from "../base/octets.ts";
import { MINUTE } from "../base/units.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";

const MARK = "~sources";
/** If only the time of the last scan has changed, it is stored this rarely, so that an idle daemon writes little. */
const TIME_PRECISION = 10 * MINUTE;
/** How many of the files that are held back are named. */
const NAMED_FILES = 3;

export interface SourceStatus {
  name: string;
  /** When its last scan ended. The mark and the output of `status` have it under this name. */
  lastLook?: number;
  /** How many files are held back because they may still be being written. */
  heldBack: number;
  /** The first few of them. */
  heldFiles: string[];
  lastError?: { message: string; time: number };
}

/** What one source reports as it works. */
export class SourceReport {
  readonly heldBack = new Set<string>();
  lastLook: number | undefined;
  lastError: SourceStatus["lastError"];

  looked(): void {
    this.lastLook = Date.now();
  }

  failed(message: string): void {
    this.lastError = { message, time: Date.now() };
  }
}

export class SourceReports {
  private readonly reports = new Map<string, SourceReport>();

  add(name: string): SourceReport {
    const report = new SourceReport();
    this.reports.set(name, report);
    return report;
  }

  clear(): void {
    this.reports.clear();
  }

  all(): SourceStatus[] {
    return [...this.reports].map(([name, { lastLook, heldBack, lastError }]) => {
      const heldFiles: string[] = [];
      for (const file of heldBack) if (heldFiles.push(file) >= NAMED_FILES) break;
      return { name, lastLook, heldBack: heldBack.size, heldFiles, lastError };
    });
  }

  markChanges(marks: Marks, last: boolean): MarkChange[] {
    const [now, stored] = [this.all(), readSourceStatus(marks)];
    const rough = (sources: SourceStatus[]): string =>
      JSON.stringify(
        sources.map(({ name, lastLook = 0, heldBack, lastError }) => [
          name,
          Math.floor(lastLook / TIME_PRECISION),
          heldBack,
          lastError?.message,
        ]),
      );
    return now.length > 0 && (last || rough(now) !== rough(stored)) ? [[MARK, asciiJson(now)]] : [];
  }
}

export function readSourceStatus(marks: Marks | undefined): SourceStatus[] {
  return JSON.parse(marks?.get(MARK) ?? "[]") as SourceStatus[];
}
