// How each peer has fared over some time: articles by outcome, bytes, delays and trouble. totals-files.ts stores
// them.

import { getOrSet } from "../base/maps.ts";
import { ENDINGS, zeroOutcomes } from "../queue/account.ts";

/** Bounds the distinct reasons that are counted together. The rest are counted as one. */
const MOST_REASONS = 50;
/** Delays are counted in so many steps for each doubling, which makes them right within a tenth. */
const STEPS = 4;

export const COLUMNS = [...ENDINGS, "bytes"] as const;
/** `trouble` is in milliseconds. */
const SUMMED = [...COLUMNS, "deferrals", "trouble"] as const;
type Sums = Record<(typeof SUMMED)[number], number>;

export interface Totals extends Sums {
  /** The most entries that waited. */
  backlog: number;
  /** By step: how many articles were accepted so long after they were queued. */
  delays: number[];
  /** Of the rejected articles, without the particulars of each. */
  reasons: Map<string, number>;
  /** One reply for each of those, word for word. */
  examples: Map<string, string>;
}

/** One peer's totals from `time` on, as they are stored. Zeros are left out. */
export interface TotalsLine extends Partial<Sums> {
  time: number;
  peer: string;
  backlog?: number;
  /** The first step that has a count, and the counts from there on. */
  delays?: number[];
  reasons?: [reason: string, count: number, example?: string][];
}

export function zeroTotals(): Totals {
  const counts = { ...zeroOutcomes(), failed: 0, bytes: 0, deferrals: 0, trouble: 0, backlog: 0 };
  return { ...counts, delays: [], reasons: new Map(), examples: new Map() };
}

/** Returns what it was counted as. */
export function countReason(reasons: Map<string, number>, reason: string, count: number): string {
  const counted = reasons.has(reason) || reasons.size < MOST_REASONS ? reason : "(other reasons)";
  reasons.set(counted, (reasons.get(counted) ?? 0) + count);
  return counted;
}

export function addReason(
  { reasons, examples }: Totals,
  reason: string,
  count: number,
  example?: string,
): void {
  if (countReason(reasons, reason, count) === reason && example) examples.set(reason, example);
}

export function commonestFirst(reasons: ReadonlyMap<string, number>): [string, number][] {
  return [...reasons].sort(([, a], [, b]) => b - a);
}

export function addDelay({ delays }: Totals, milliseconds: number, count: number): void {
  addStep(delays, Math.round(STEPS * Math.log2(1 + milliseconds)), count);
}

function addStep(delays: number[], step: number, count: number): void {
  while (delays.length <= step) delays.push(0);
  (delays[step] as number) += count;
}

/** The milliseconds within which that share of the articles was accepted. Undefined if none was. */
export function delayOf({ delays }: Totals, share: number): number | undefined {
  let left = share * delays.reduce((sum, count) => sum + count, 0);
  if (left === 0) return undefined;
  const step = delays.findIndex((count) => {
    left -= count;
    return left <= 0;
  });
  return 2 ** (step / STEPS) - 1;
}

/** How many articles the peer gave a final answer about. */
export function offersOf({ accepted = 0, refused = 0, rejected = 0 }: Partial<Sums>): number {
  return accepted + refused + rejected;
}

export function addLine(sum: Totals, line: TotalsLine): void {
  for (const column of SUMMED) sum[column] += line[column] ?? 0;
  sum.backlog = Math.max(sum.backlog, line.backlog ?? 0);
  const { delays = [], reasons = [] } = line;
  for (let at = 1; at < delays.length; at++)
    addStep(sum.delays, (delays[0] as number) + at - 1, delays[at] as number);
  for (const [reason, count, example] of reasons) addReason(sum, reason, count, example);
}

/** Adds to `sums`, and returns those. */
export function sumBy<Key>(
  lines: Iterable<TotalsLine>,
  keyOf: (line: TotalsLine) => Key,
  sums: Map<Key, Totals> = new Map(),
): Map<Key, Totals> {
  for (const line of lines) addLine(getOrSet(sums, keyOf(line), zeroTotals), line);
  return sums;
}

export function lineOf(time: number, peer: string, totals: Totals): TotalsLine {
  const { delays, reasons, examples } = totals;
  const first = delays.findIndex((count) => count > 0);
  const columns = [...SUMMED, "backlog" as const].filter((column) => totals[column] > 0);
  return {
    time,
    peer,
    ...Object.fromEntries(columns.map((column) => [column, Math.round(totals[column])])),
    ...(first >= 0 && { delays: [first, ...delays.slice(first)] }),
    ...(reasons.size > 0 && {
      reasons: [...reasons].map(([reason, count]): [string, number, string] => [
        reason,
        count,
        examples.get(reason) ?? "",
      ]),
    }),
  };
}
