// How many articles ended in each way, by peer and time. Days are in UTC.

import { getOrSet } from "../base/maps.ts";
import { DAY } from "../base/units.ts";
import { ENDINGS, type Ending, zeroOutcomes } from "../queue/account.ts";
import { jsonLines, type RecordDirectory } from "./record-directory.ts";

const KEPT_DAYS = 366;
/** Bounds the distinct reasons that are counted together. The rest are counted as one. */
const MOST_REASONS = 50;

export interface Totals extends Record<Ending | "bytes", number> {
  /** Of the rejected articles, without the particulars of each. */
  reasons: Map<string, number>;
}

/** What one process counted for a peer from `time` until it next saved, or a whole day's sum. Zeros are left out. */
export interface TotalsLine extends Partial<Record<Ending | "bytes", number>> {
  time: number;
  peer: string;
  reasons?: [string, number][];
}

export const COLUMNS = [...ENDINGS, "bytes"] as const;

export const dateOf = (time: number): string => new Date(time).toISOString().slice(0, 10);

export function zeroTotals(): Totals {
  return { ...zeroOutcomes(), failed: 0, bytes: 0, reasons: new Map() };
}

export function countReason(reasons: Map<string, number>, reason: string, count: number): void {
  const counted = reasons.has(reason) || reasons.size < MOST_REASONS ? reason : "(other reasons)";
  reasons.set(counted, (reasons.get(counted) ?? 0) + count);
}

export function commonestFirst(reasons: ReadonlyMap<string, number>): [string, number][] {
  return [...reasons].sort(([, a], [, b]) => b - a);
}

export function sumBy<Key>(lines: Iterable<TotalsLine>, keyOf: (line: TotalsLine) => Key): Map<Key, Totals> {
  const sums = new Map<Key, Totals>();
  for (const line of lines) {
    const sum = getOrSet(sums, keyOf(line), zeroTotals);
    for (const column of COLUMNS) sum[column] += line[column] ?? 0;
    for (const [reason, count] of line.reasons ?? []) countReason(sum.reasons, reason, count);
  }
  return sums;
}

export function appendTotals(
  directory: RecordDirectory,
  time: number,
  byPeer: ReadonlyMap<string, Totals>,
): void {
  directory.appendLines(`${dateOf(time)}.log`, linesOf(time, byPeer));
}

/** From `since` on, oldest day first, under the names that the peers have now. */
export function readTotals(directory: RecordDirectory, since: number): TotalsLine[] {
  const currentName = directory.currentNames();
  const first = dateOf(Math.max(0, since));
  return datesIn(directory)
    .filter((date) => date >= first)
    .flatMap((date) => {
      // The log first: it is removed only once its sum is there.
      const [log, day] = [".log", ".day"].map((kind) => directory.readLines<TotalsLine>(date + kind));
      return (day?.length ? day : log) ?? [];
    })
    .filter(({ time }) => time >= since)
    .map((line) => ({ ...line, peer: currentName(line.peer, line.time) }));
}

/** Sums the logs that nobody writes to any more, and removes the days that are over a year old. */
export function tidyTotals(directory: RecordDirectory, now: number): void {
  const names = new Set(directory.names());
  const [oldest, open] = [dateOf(now - KEPT_DAYS * DAY), dateOf(now - 2 * DAY)];
  for (const date of datesIn(directory).filter((date) => date < open)) {
    const [log, day] = [`${date}.log`, `${date}.day`];
    const lines = names.has(log) && !names.has(day) ? directory.readLines<TotalsLine>(log) : [];
    if (lines.length > 0) {
      const currentName = directory.currentNames();
      const end = Date.parse(date) + DAY - 1;
      // The sums are dated at the day's end, so they go under the names of that time.
      const sums = sumBy(lines, ({ peer, time }) => currentName(peer, time, end));
      directory.replace(day, jsonLines(linesOf(end, sums)));
    }
    if (names.has(log)) directory.remove(log);
    if (date < oldest) directory.remove(day);
  }
}

function datesIn(directory: RecordDirectory): string[] {
  return [
    ...new Set(directory.names().flatMap((name) => /^\d{4}-\d\d-\d\d(?=\.(?:log|day)$)/.exec(name) ?? [])),
  ];
}

function linesOf(time: number, byPeer: ReadonlyMap<string, Totals>): TotalsLine[] {
  return [...byPeer].map(([peer, totals]) => ({
    time,
    peer,
    ...Object.fromEntries(
      COLUMNS.filter((column) => totals[column] > 0).map((column) => [column, totals[column]]),
    ),
    ...(totals.reasons.size > 0 && { reasons: [...totals.reasons] }),
  }));
}
