// Carries the counters of the metrics from one `run` to the next. Prometheus takes a counter that does not
// grow for one that has counted nothing, so each run adds its own to those that the queue has stored.

import type { MarkChange, Marks } from "../queue/queue.ts";
import type { MetricValues } from "./metrics.ts";

const MARK = "~totals";

type Counts = number | { [key: string]: Counts } | Counts[];

function add<T>(now: T, before: Counts | undefined): T {
  if (typeof now === "number") return (now + (typeof before === "number" ? before : 0)) as T;
  const earlier = (key: string | number): Counts | undefined =>
    (before as Record<string, Counts> | undefined)?.[key];
  if (Array.isArray(now)) return now.map((item, index) => add(item, earlier(index))) as T;
  const sums = Object.entries(now as object).map(([key, item]) => [key, add(item, earlier(key))]);
  // A rule that has filtered nothing in this run has no count in it.
  return { ...(before as object), ...Object.fromEntries(sums) } as T;
}

/**
 * Returns the values with earlier runs added in, and the mark that stores them. The names of its keys are
 * part of the queue's format.
 */
export function withEarlierRuns(
  values: MetricValues,
  marks: Marks,
): { values: MetricValues; mark: MarkChange } {
  const { invalid, sourceErrors, gaps, peers } = values;
  const tallies = Object.fromEntries(peers.map(({ name, counters }) => [name, counters]));
  const totals = add({ invalid, sourceErrors, gaps, tallies }, JSON.parse(marks.get(MARK) ?? "{}") as Counts);
  const { tallies: _, ...counts } = totals;
  const summed = peers.map((peer) => ({ ...peer, counters: totals.tallies[peer.name] ?? peer.counters }));
  return {
    values: { ...values, ...counts, peers: summed },
    mark: [MARK, JSON.stringify(totals)],
  };
}
