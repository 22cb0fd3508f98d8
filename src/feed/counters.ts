// What one process has counted for one peer, for metrics, status and the summary. It starts from zero;
// queue/account.ts has the counts that are stored. `run` stores these fields by name
// (observe/earlier-runs.ts).

import { LINK_ERROR_KINDS } from "../link/link-error.ts";
import type { Ending } from "../queue/account.ts";
import { zeroOutcomes } from "../queue/account.ts";

const ERROR_KINDS = [...LINK_ERROR_KINDS, "read"] as const;
export type ErrorKind = (typeof ERROR_KINDS)[number];

/** Upper bounds in seconds. */
export const REPLY_BUCKETS = [0.001, 0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];
export const DELIVERY_BUCKETS = [0.01, 0.05, 0.1, 0.25, 1, 5, 30, 120, 600, 3600, 21_600, 86_400];

export interface Histogram {
  /** One for each bucket, and one for what lies beyond the last. Not cumulative. */
  counts: number[];
  sum: number;
}

export function observe(
  histogram: Histogram,
  buckets: readonly number[],
  seconds: number,
  times: number = 1,
): void {
  let at = 0;
  while (at < buckets.length && seconds > (buckets[at] as number)) at++;
  (histogram.counts[at] as number) += times;
  histogram.sum += times * seconds;
}

export interface Counters {
  articles: Record<Ending, number>;
  /** The filtered articles, by the name of the rule. */
  filteredBy: Record<string, number>;
  /** Of articles as sent, whatever the answer. */
  bytes: number;
  /** Of those, the bytes that the peer did not accept. */
  wastedBytes: number;
  checks: number;
  deferrals: number;
  /** Of the rejected articles, those that were sent unasked and got no reason. Mostly, the peer had them. */
  duplicates: number;
  modeSwitches: number;
  errors: Record<ErrorKind, number>;
  replyLatency: Histogram;
  deliveryLatency: Histogram;
  /** When the peer last gave a final answer about an article; 0 if never. */
  lastSuccess: number;
}

export function emptyCounters(): Counters {
  const histogram = (buckets: number[]): Histogram => ({
    counts: new Array(buckets.length + 1).fill(0),
    sum: 0,
  });
  return {
    articles: { ...zeroOutcomes(), failed: 0 },
    filteredBy: {},
    bytes: 0,
    wastedBytes: 0,
    checks: 0,
    deferrals: 0,
    duplicates: 0,
    modeSwitches: 0,
    errors: Object.fromEntries(ERROR_KINDS.map((kind) => [kind, 0])) as Counters["errors"],
    replyLatency: histogram(REPLY_BUCKETS),
    deliveryLatency: histogram(DELIVERY_BUCKETS),
    lastSuccess: 0,
  };
}

export function countRule({ filteredBy }: Counters, rule: string, count: number): void {
  filteredBy[rule] = (filteredBy[rule] ?? 0) + count;
}

/** How many articles have had a final answer from the peer. */
export function answered({ articles }: Counters): number {
  return articles.accepted + articles.refused + articles.rejected;
}

/**
 * Uncounts entries that have become pending again, so that a summary counts each once. Returns how many.
 * Not for a daemon, whose counters must never fall.
 */
export function uncount({ articles }: Counters, ending: Ending, count: number): number {
  const taken = Math.min(count, articles[ending]);
  articles[ending] -= taken;
  return taken;
}
