// The totals on disk. A process keeps each half hour, called a slot, in a file of its own that it replaces. So their
// size follows neither how often it saves nor who looks. Two days later, a day's slots are summed. Days are in UTC.

import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { attempt, isAbsent } from "../base/errors.ts";
import { getOrSet } from "../base/maps.ts";
import { pacer } from "../base/pacer.ts";
import { DAY, HOUR } from "../base/units.ts";
import { jsonLines, type RecordDirectory } from "./record-directory.ts";
import { addLine, lineOf, type Totals, type TotalsLine, zeroTotals } from "./totals.ts";

export const SLOT = HOUR / 2;
const KEPT_DAYS = 366;
/** A day is summed once it is so long past. */
const OPEN = 2 * DAY;
const FILE_NAME = /^(\d{4}-\d\d-\d\d)\.(?:day|log|.*\.slot)$/;

/** What a running process has counted in a slot, which may be more than its file has. */
export interface Slot {
  name: string;
  lines: TotalsLine[];
}

/** From `since` on, and before `until`. */
export interface Period {
  since: number;
  until: number;
}

export const dateOf = (time: number): string => new Date(time).toISOString().slice(0, 10);

export function slotName(time: number, writer: string): string {
  return `${dateOf(time)}.${Math.floor((time % DAY) / SLOT)}-${writer}.slot`;
}

/** Widens a period to whole slots, or to whole days where only those are kept. */
export function keptPeriod({ since, until }: Period, now: number): Period {
  const step = (time: number): number => (time >= Date.parse(dateOf(now - OPEN)) ? SLOT : DAY);
  const from = Math.max(0, since);
  return {
    since: Math.floor(from / step(from)) * step(from),
    until: Math.ceil(until / step(until)) * step(until),
  };
}

/** What `status` and its page show. `stats --since 24h` has the same. */
export function lastDay(now: number): Period {
  return keptPeriod({ since: now - DAY, until: Infinity }, now);
}

/** Calls `onLine` with each, oldest day first, under the names that the peers have now. It lets other work pass. */
export async function readTotals(
  directory: RecordDirectory,
  { since, until }: Period,
  running: readonly Slot[],
  onLine: (line: TotalsLine) => void,
): Promise<void> {
  const currentName = directory.currentNames();
  const pace = pacer();
  const names = new Set([...directory.names(), ...running.map(({ name }) => name)]);
  for (const [date, files] of byDate(names)) {
    if (date < dateOf(since) || Date.parse(date) >= until) continue;
    for (const line of await linesOfDay(directory, date, files, running)) {
      if (since <= line.time && line.time < until)
        onLine({ ...line, peer: currentName(line.peer, line.time) });
      const turn = pace();
      if (turn) await turn;
    }
  }
}

/** Sums the days that nobody writes to any more, and removes those that are over a year old. */
export async function tidyTotals(directory: RecordDirectory, now: number): Promise<void> {
  for (const [date, files] of byDate(directory.names())) {
    const [day, log] = [`${date}.day`, `${date}.log`];
    const parts = files.filter((name) => name !== day);
    if (date >= dateOf(now - OPEN)) {
      if (!files.includes(log)) continue;
      // Format 1 has a line for each peer and each 15 seconds there, which is too much to read for every view.
      const lines = await readLines(directory, log);
      const sums = await summed(directory, lines, (time) => (Math.floor(time / SLOT) + 1) * SLOT - 1);
      if (!directory.has(convertedLog(date))) directory.replace(convertedLog(date), jsonLines(sums));
      directory.remove(log);
    } else if (parts.length > 0) {
      const lines = await linesOfDay(directory, date, files, []);
      const sums = await summed(directory, lines, () => Date.parse(date) + DAY - 1);
      if (!directory.has(day)) directory.replace(day, jsonLines(sums));
      for (const name of parts) directory.remove(name);
    }
    if (date < dateOf(now - KEPT_DAYS * DAY)) directory.remove(day);
  }
}

const convertedLog = (date: string): string => `${date}.log.slot`;

/** Oldest first. */
function byDate(names: Iterable<string>): Map<string, string[]> {
  const dates = new Map<string, string[]>();
  for (const name of [...names].sort()) {
    const date = FILE_NAME.exec(name)?.[1];
    if (date) getOrSet(dates, date, () => []).push(name);
  }
  return dates;
}

/** Parts are read before their sum, since they are removed only once that is there. */
async function linesOfDay(
  directory: RecordDirectory,
  date: string,
  files: readonly string[],
  running: readonly Slot[],
): Promise<TotalsLine[]> {
  const orElse = async (parts: TotalsLine[], sum: string): Promise<TotalsLine[]> =>
    directory.has(sum) ? readLines(directory, sum) : parts;
  const logged = files.includes(`${date}.log`) ? await readLines(directory, `${date}.log`) : [];
  const parts = [await orElse(logged, convertedLog(date))];
  for (const name of files.filter((file) => file.endsWith(".slot") && file !== convertedLog(date)))
    parts.push(running.find((slot) => slot.name === name)?.lines ?? (await readLines(directory, name)));
  return orElse(([] as TotalsLine[]).concat(...parts), `${date}.day`);
}

/** A line that a full disk or a power cut has broken is left out. */
async function readLines(directory: RecordDirectory, name: string): Promise<TotalsLine[]> {
  const bytes = await readFile(join(directory.path, name)).catch((error) =>
    isAbsent(error) ? Buffer.alloc(0) : Promise.reject(error),
  );
  const lines: TotalsLine[] = [];
  const pace = pacer();
  for (let at = 0, end = 0; at < bytes.length; at = end + 1) {
    end = bytes.indexOf("\n", at);
    if (end < 0) end = bytes.length;
    const line =
      end > at ? attempt(() => JSON.parse(bytes.toString("utf8", at, end)) as TotalsLine) : undefined;
    if (typeof line?.time === "number") lines.push(line);
    const turn = pace();
    if (turn) await turn;
  }
  return lines;
}

/** One line for each peer and each time that `endOf` gives. They go under the names of that time. */
async function summed(
  directory: RecordDirectory,
  lines: readonly TotalsLine[],
  endOf: (time: number) => number,
): Promise<TotalsLine[]> {
  const currentName = directory.currentNames();
  const sums = new Map<number, Map<string, Totals>>();
  const pace = pacer();
  for (const line of lines) {
    const end = endOf(line.time);
    const byPeer = getOrSet(sums, end, () => new Map<string, Totals>());
    addLine(getOrSet(byPeer, currentName(line.peer, line.time, end), zeroTotals), line);
    const turn = pace();
    if (turn) await turn;
  }
  return [...sums].flatMap(([end, byPeer]) => [...byPeer].map(([peer, totals]) => lineOf(end, peer, totals)));
}
