// Prometheus metrics, made from plain counters when they are asked for. docs/metrics.md lists them.

import { Counter, Gauge, type Metric, Registry } from "prom-client";
import { pacer } from "../base/pacer.ts";
import { VERSION } from "../base/package.ts";
import { DELIVERY_BUCKETS, type Histogram, REPLY_BUCKETS } from "../feed/counters.ts";
import { ACTIVE_MODES } from "../feed/peer-snapshot.ts";
import { type Health, LEVELS } from "./health.ts";
import type { PeerStatus } from "./peer-status.ts";
import type { Reload } from "./status.ts";

/** Peers that only a channel has named get series too, but no input can make them many. */
const MOST_UNCONFIGURED = 100;

export interface MetricValues {
  peers: PeerStatus[];
  sources: { name: string; health: Health }[];
  invalid: number;
  sourceErrors: number;
  gaps: number;
  queueWritable: boolean;
  /** Set by a command that can reload. */
  reload?: Reload["state"] | "none";
  /** Set after a run that has ended. */
  exitCode?: number;
}

type Labels = Record<string, string>;
type Samples = number | [Labels, number][];

export async function renderMetrics(values: MetricValues, scraped: boolean = false): Promise<string> {
  /** Each is made only when its turn comes, so that the feed can go on between them. */
  const metrics: (() => Metric)[] = [];
  const configured = values.peers.filter(({ state }) => state !== "unconfigured");
  const unconfigured = values.peers
    .filter(({ state }) => state === "unconfigured")
    .slice(0, MOST_UNCONFIGURED);
  const queued = [...configured, ...unconfigured];

  const add = (name: string, help: string, samples: Samples): void => {
    metrics.push(() => counterOrGauge(name, help, samples));
  };
  const perPeer = (
    name: string,
    help: string,
    read: (peer: PeerStatus) => Samples,
    peers: PeerStatus[] = configured,
  ): void => {
    const series = peers.flatMap((peer): [Labels, number][] => {
      const samples = read(peer);
      if (typeof samples === "number") return [[{ peer: peer.name }, samples]];
      return samples.map(([labels, value]) => [{ peer: peer.name, ...labels }, value]);
    });
    add(`newspump_${name}`, help, series);
  };
  const by = (label: string, counts: Record<string, number>): Samples =>
    Object.entries(counts).map(([value, count]) => [{ [label]: value }, count]);

  perPeer("articles_total", "Articles settled, by outcome.", ({ counters }) =>
    by("outcome", counters.articles),
  );
  if (configured.some(({ counters }) => Object.keys(counters.filteredBy).length > 0))
    perPeer("filtered_articles_total", "Articles that were filtered, by the rule.", ({ counters }) =>
      by("rule", counters.filteredBy),
    );
  perPeer("sent_bytes_total", "Bytes of articles sent.", ({ counters }) => counters.bytes);
  perPeer(
    "wasted_bytes_total",
    "Bytes of articles sent and not accepted.",
    ({ counters }) => counters.wastedBytes,
  );
  perPeer("checks_total", "CHECK commands sent.", ({ counters }) => counters.checks);
  perPeer(
    "deferrals_total",
    "Offers that the peer put off with 431 or 436.",
    ({ counters }) => counters.deferrals,
  );
  perPeer(
    "mode_switches_total",
    "Switches between check-first and take-first.",
    ({ counters }) => counters.modeSwitches,
  );
  perPeer("errors_total", "Errors, by kind.", ({ counters }) => by("kind", counters.errors));
  perPeer("backlog_articles", "Articles waiting in the queue.", ({ account }) => account.pending, queued);
  perPeer(
    "backlog_oldest_timestamp_seconds",
    "When the oldest waiting article was queued; 0 if none waits.",
    ({ account }) => (account.oldest ?? 0) / 1000,
    queued,
  );
  perPeer("failed_articles", "Failed articles kept in the queue.", ({ account }) => account.failed, queued);
  perPeer(
    "peer_configured",
    "0 for a peer that has articles waiting and is not in the configuration.",
    ({ state }) => Number(state !== "unconfigured"),
    queued,
  );
  for (const [label, all] of Object.entries({ peer: queued, source: values.sources })) {
    const each = (samples: (health: Health) => [Labels, number][]): Samples =>
      all.flatMap(({ name, health }) =>
        samples(health).map(([labels, value]): [Labels, number] => [{ [label]: name, ...labels }, value]),
      );
    add(
      `newspump_${label}_health`,
      "1 for its health: ok, waiting or trouble.",
      each(({ level }) => LEVELS.map((health) => [{ health }, Number(health === level)])),
    );
    add(
      `newspump_${label}_health_since_timestamp_seconds`,
      "When it came to that health, with the cause; 0 if that is not known.",
      each(({ level, cause = "", since = 0 }) => [[{ health: level, cause }, since / 1000]]),
    );
  }
  perPeer("peer_up", "Whether the peer let us in at the last attempt.", ({ up }) => Number(up));
  perPeer("peer_paused", "Whether the peer has been paused.", ({ account }) => Number(account.paused));
  perPeer("connections", "Open connections.", ({ connections }) => connections);
  perPeer("mode", "1 for the mode in use.", (peer) =>
    ACTIVE_MODES.map((mode) => [{ mode }, Number(mode === peer.mode)]),
  );
  perPeer("window_articles", "How many offers may be open, over all connections.", ({ window }) => window);
  perPeer(
    "last_success_timestamp_seconds",
    "When the peer last gave a final answer; 0 if never.",
    ({ lastSuccess }) => lastSuccess / 1000,
  );
  metrics.push(() =>
    histogram(
      "newspump_reply_latency_seconds",
      "Time from a command to its reply, sampled.",
      REPLY_BUCKETS,
      configured.map(({ name, counters }) => [name, counters.replyLatency]),
    ),
  );
  metrics.push(() =>
    histogram(
      "newspump_delivery_latency_seconds",
      "Time from queueing to acceptance.",
      DELIVERY_BUCKETS,
      configured.map(({ name, counters }) => [name, counters.deliveryLatency]),
    ),
  );

  add("newspump_invalid_inputs_total", "Inputs that were no article or no entry.", values.invalid);
  add("newspump_source_errors_total", "Times that part of a source could not be read.", values.sourceErrors);
  add("newspump_source_gaps_total", "Times that a source or the queue lost its place.", values.gaps);
  add("newspump_queue_writable", "0 while commits to the queue fail.", Number(values.queueWritable));
  add("newspump_build_info", "Always 1.", [[{ version: VERSION, node_version: process.versions.node }, 1]]);
  if (values.reload) {
    const is = (state: Reload["state"]): number => Number(values.reload === state);
    add("newspump_reload_failed", "1 while the configuration on disk has been refused.", is("failed"));
    add("newspump_reload_needed", "1 while it has changed, and has not been read.", is("needed"));
  }
  if (scraped) {
    // Not for a textfile: node_exporter has series of these names itself.
    const { user, system } = process.cpuUsage();
    add(
      "process_cpu_seconds_total",
      "Total user and system CPU time spent in seconds.",
      (user + system) / 1e6,
    );
    add("process_resident_memory_bytes", "Resident memory size in bytes.", process.memoryUsage.rss());
    add(
      "process_start_time_seconds",
      "Start time of the process since unix epoch in seconds.",
      performance.timeOrigin / 1000,
    );
  }
  if (values.exitCode !== undefined) {
    add("newspump_last_run_timestamp_seconds", "When the last run ended.", Date.now() / 1000);
    add("newspump_last_run_duration_seconds", "How long it took.", process.uptime());
    add("newspump_last_run_exit_code", "Its exit code.", values.exitCode);
  }
  const texts: string[] = [];
  const pace = pacer();
  for (const make of metrics) {
    const registry = new Registry();
    registry.registerMetric(make());
    texts.push(await registry.metrics());
    await pace();
  }
  return texts.join("\n");
}

function counterOrGauge(name: string, help: string, samples: Samples): Metric {
  const series: [Labels, number][] = typeof samples === "number" ? [[{}, samples]] : samples;
  const options = { name, help, labelNames: Object.keys(series[0]?.[0] ?? {}), registers: [] };
  const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  for (const [labels, value] of series) metric.inc(labels, value);
  return metric;
}

/** prom-client's own histogram can only be told of one observation at a time. */
function histogram(
  name: string,
  help: string,
  buckets: readonly number[],
  peers: [string, Histogram][],
): Metric {
  const values = peers.flatMap(([peer, { counts, sum }]) => {
    let total = 0;
    const cumulative = counts.map((count, at) => {
      total += count;
      return { metricName: `${name}_bucket`, labels: { peer, le: buckets[at] ?? "+Inf" }, value: total };
    });
    const totals = Object.entries({ sum, count: total }).map(([suffix, value]) => ({
      metricName: `${name}_${suffix}`,
      labels: { peer },
      value,
    }));
    return [...cumulative, ...totals];
  });
  return { name, get: () => ({ name, help, type: "histogram", values }) } as unknown as Metric;
}
