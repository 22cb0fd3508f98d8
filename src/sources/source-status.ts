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
  /** Why it cannot be read, or not all of it. */
  trouble?: string;
  /** When that began, or ended. */
  since?: number;
}

/** What one source reports as it works. */
export class SourceReport {
  readonly heldBack = new Set<string>();
  lastLook: number | undefined;
  lastError: SourceStatus["lastError"];
  trouble: string | undefined;
  since: number;
  private failedInScan = false;

  constructor(before?: SourceStatus) {
    this.lastError = before?.lastError;
    this.trouble = before?.trouble;
    this.since = before?.since ?? Date.now();
  }

  /** Only a scan of the `whole` source shows that its trouble is over. */
  looked(whole: boolean = true): void {
    this.lastLook = Date.now();
    if (!whole) return;
    if (this.trouble && !this.failedInScan) [this.trouble, this.since] = [undefined, this.lastLook];
    this.failedInScan = false;
  }

  failed(message: string): void {
    this.lastError = { message, time: Date.now() };
    if (!this.trouble) this.since = this.lastError.time;
    this.trouble = message;
    this.failedInScan = true;
  }
}

export class SourceReports {
  private readonly reports = new Map<string, SourceReport>();

  constructor(private readonly marks: Marks) {}

  add(name: string): SourceReport {
    const report = new SourceReport(readSourceStatus(this.marks).find((source) => source.name === name));
    this.reports.set(name, report);
    return report;
  }

  clear(): void {
    this.reports.clear();
  }

  all(): SourceStatus[] {
    return [...this.reports].map(([name, { lastLook, heldBack, lastError, trouble, since }]) => {
      const heldFiles: string[] = [];
      for (const file of heldBack) if (heldFiles.push(file) >= NAMED_FILES) break;
      return { name, lastLook, heldBack: heldBack.size, heldFiles, lastError, trouble, since };
    });
  }

  markChanges(last: boolean): MarkChange[] {
    const [now, stored] = [this.all(), readSourceStatus(this.marks)];
    const rough = (sources: SourceStatus[]): string =>
      JSON.stringify(
        sources.map(({ name, lastLook = 0, heldBack, lastError, trouble }) => [
          name,
          Math.floor(lastLook / TIME_PRECISION),
          heldBack,
          lastError?.message,
          trouble,
        ]),
      );
    return now.length > 0 && (last || rough(now) !== rough(stored)) ? [[MARK, asciiJson(now)]] : [];
  }
}

export function readSourceStatus(marks: Marks | undefined): SourceStatus[] {
  return JSON.parse(marks?.get(MARK) ?? "[]") as SourceStatus[];
}
