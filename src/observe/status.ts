// What `newspump status` prints.

import { printable } from "../base/octets.ts";
import { formatCount, formatDuration, formatSize } from "../base/units.ts";
import type { Gap } from "../intake/gaps.ts";
import type { PeerStatus } from "./peer-status.ts";
import { formatTable } from "./table.ts";

export interface Instance {
  command: string;
  host: string;
  pid: number;
  started: number;
  /** Why it cannot write the queue. */
  trouble?: string;
}

export interface Status {
  /** The processes that are running. Only a queue on a broker has more than one. */
  instances: Instance[];
  peers: PeerStatus[];
  /** Oldest first. */
  gaps: Gap[];
}

/** Best first: a peer that any instance is feeding is being fed. */
const STATES = ["paused", "feeding", "idle", "connecting", "down", "stopped", "unconfigured"];

/** The queue's own view, with what the running instances say over it. */
export function mergeStatus(stored: PeerStatus[], gaps: Gap[], answers: Status[]): Status {
  const live = answers.flatMap(({ peers }) => peers ?? []);
  const peers = [...new Set([...stored, ...live].map(({ name }) => name))].map((name) => {
    const own = stored.find((peer) => peer.name === name);
    const views = live
      .filter((peer) => peer.name === name)
      .sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
    const best = (views[0] ?? own) as PeerStatus;
    const sum = (key: "connections" | "rate" | "byteRate"): number =>
      views.reduce((total, view) => total + view[key], 0);
    const errors = [best, ...views]
      .flatMap(({ lastError }) => lastError ?? [])
      .sort((a, b) => b.time - a.time);
    const totals = { connections: sum("connections"), rate: sum("rate"), byteRate: sum("byteRate") };
    return { ...best, ...totals, account: own?.account ?? best.account, lastError: errors[0] };
  });
  const everyGap = [...gaps, ...answers.flatMap((answer) => answer.gaps ?? [])];
  return {
    instances: answers.flatMap(({ instances }) => instances ?? []),
    peers,
    gaps: [...new Map(everyGap.map((gap) => [JSON.stringify(gap), gap])).values()].sort(
      (a, b) => a.time - b.time,
    ),
  };
}

const iso = (time: number | undefined): string | null => (time ? new Date(time).toISOString() : null);

export function statusJson({ instances, peers, gaps }: Status): object {
  const entries = peers.map(
    ({ name, url, state, mode, connections, rate, byteRate, account, lastSuccess, lastError }) => {
      const { paused, oldest, ...counts } = account;
      const speed = { rate: Math.round(10 * rate) / 10, bytes_per_second: Math.round(byteRate) };
      const times = {
        oldest: iso(oldest),
        last_success: iso(lastSuccess),
        last_error: lastError?.message ?? null,
        last_error_time: iso(lastError?.time),
      };
      return [
        name,
        { url: url ?? null, state, paused, mode: mode ?? null, connections, ...speed, ...counts, ...times },
      ];
    },
  );
  return {
    running: instances.length > 0,
    instances: instances.map((instance) => ({
      ...instance,
      started: iso(instance.started),
      trouble: instance.trouble ?? null,
    })),
    peers: Object.fromEntries(entries),
    gaps: gaps.map((gap) => ({ ...gap, time: iso(gap.time) })),
  };
}

export function formatStatus({ instances, peers, gaps }: Status): string {
  const ago = (time: number): string => formatDuration(Math.max(0, Date.now() - time));
  const running = instances.map(({ command, host, pid, started }) =>
    printable(`newspump ${command} has been running for ${ago(started)} (pid ${pid} on ${host}).`),
  );
  const heading = running.join("\n") || "newspump is not running.";
  const rows = peers.map(({ name, state, mode, connections, rate, byteRate, account }) => [
    ...[name, state, mode ?? "-", String(connections), `${formatCount(rate)}/s`, `${formatSize(byteRate)}/s`],
    ...[formatCount(account.pending), account.oldest ? ago(account.oldest) : "-"],
    ...[account.accepted, account.refused, account.rejected, account.failed].map(formatCount),
  ]);
  const columns = [
    "peer",
    "state",
    "mode",
    "conns",
    "rate",
    "speed",
    "backlog",
    "oldest",
    "accepted",
    "refused",
    "rejected",
    "failed",
  ];
  const errors = peers.flatMap(({ name, lastError }) =>
    lastError ? [`${name}, ${ago(lastError.time)} ago: ${lastError.message}`] : [],
  );
  return [
    `${heading}\n\n${formatTable([columns, ...rows], (column) => column > 2)}`,
    section(
      "Not sent",
      peers.flatMap(({ name, account: { missing, expired } }) =>
        missing + expired > 0
          ? `${name}: ${formatCount(missing)} missing, ${formatCount(expired)} expired`
          : [],
      ),
    ),
    section("Last errors", [...instances.flatMap(({ trouble }) => trouble ?? []), ...errors]),
    section(
      "Gaps, where articles may have been skipped",
      gaps.map(({ time, place, cause }) => `${place}, ${ago(time)} ago: ${cause}`),
    ),
  ].join("");
}

function section(title: string, lines: readonly string[]): string {
  return lines.length === 0 ? "" : `\n${title}:\n${lines.map((line) => `${printable(line)}\n`).join("")}`;
}
