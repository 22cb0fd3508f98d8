// Prints the summary and publishes the metrics of a command that has ended.

import type { Log } from "../base/log.ts";
import { printable } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import type { MetricsConfig } from "../config/config.ts";
import type { Engine } from "../feed/engine.ts";
import { readGaps } from "../intake/gaps.ts";
import { sourceHealth } from "../observe/health.ts";
import type { MetricValues } from "../observe/metrics.ts";
import { printJson } from "../observe/output.ts";
import { formatSummary, type Summary } from "../observe/summary.ts";
import type { Feeder } from "./feeder.ts";

export function printSummary(summary: Summary, json: boolean): void {
  if (json) printJson(summary);
  else process.stdout.write(formatSummary(summary));
}

/** One a line on stdout, with the summary on stderr. Returns whether every peer has listed its groups. */
export function printLackingGroups(summary: Summary): boolean {
  const lists = Object.values(summary.peers).map(({ lacking_groups }) => lacking_groups);
  process.stderr.write(formatSummary(summary));
  process.stdout.write(
    [...new Set(lists.flatMap((groups) => groups ?? []))].map((group) => `${printable(group)}\n`).join(""),
  );
  return lists.every(Boolean);
}

/** A missing article leaves the exit code as it is, so it must not go unsaid. */
export function warnOfMissing(log: Log, { peers }: Summary, advice: string): void {
  for (const [peer, { missing }] of Object.entries(peers)) {
    if (missing > 0)
      log.warn(`${plural(missing, "article is", "articles are")} missing; ${advice}`, { peer, missing });
  }
}

export function totalPending({ peers }: Summary): number {
  return Object.values(peers).reduce((sum, { pending }) => sum + pending, 0);
}

export async function metricValuesOf({ engine, live }: Feeder): Promise<MetricValues> {
  const { invalid, unreadable, gaps } = engine.intake.problems;
  const latestGaps = readGaps(engine.environment.queue.marks);
  return {
    peers: await live.peers(),
    sources: engine.intake.sources
      .all()
      .map((source) => ({ name: source.name, health: sourceHealth(source, latestGaps) })),
    invalid,
    sourceErrors: unreadable,
    gaps,
    queueWritable: !engine.queueError,
  };
}

export function publishes({ textfile, pushgateway }: MetricsConfig): boolean {
  return textfile !== undefined || pushgateway !== undefined;
}

export async function publish(
  engine: Engine,
  values: MetricValues,
  config: MetricsConfig,
  timeLeft?: number,
): Promise<void> {
  const [{ renderMetrics }, { publishMetrics }] = await Promise.all([
    import("../observe/metrics.ts"),
    import("../observe/publish-metrics.ts"),
  ]);
  await publishMetrics(await renderMetrics(values), config, engine.environment.log, timeLeft);
}

/** Such entries are never sent and never expire, as after a peer was renamed or removed. */
export async function warnOfUnconfigured({ engine, live }: Feeder): Promise<void> {
  for (const { name, state, account } of await live.peers()) {
    if (state !== "unconfigured") continue;
    const count = account.pending + account.failed;
    engine.environment.log.warn(
      `${plural(count, "entry waits", "entries wait")} for this peer, which is not in the configuration; see newspump queue move and purge`,
      { peer: name, pending: count },
    );
  }
}

/** Rejections are no error, but cron should mail that a peer takes next to nothing. */
export async function warnOfRejecting({ engine, live }: Feeder): Promise<void> {
  for (const { name, health, counters } of await live.peers())
    if (health.cause === "rejecting" && counters.articles.rejected > 0)
      engine.environment.log.warn(health.detail as string, { peer: name });
}
