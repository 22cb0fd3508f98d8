// How a queue, its peers and its sources stand, and the JSON of that. status-text.ts and page/ show it to people.

import { hostname } from "node:os";
import { iso } from "../base/units.ts";
import type { Gap } from "../intake/gaps.ts";
import type { Totals } from "../outcomes/totals.ts";
import { commonestFirst } from "../outcomes/totals.ts";
import type { Slot } from "../outcomes/totals-files.ts";
import type { SourceStatus } from "../sources/source-status.ts";
import { type Health, NOT_RELOADED, STOPPED, sourceHealth } from "./health.ts";
import type { PeerStatus } from "./peer-status.ts";

/** Why the configuration on disk is not the one in force. */
export interface Reload {
  state: "failed" | "needed";
  errors: string[];
}

export interface Instance {
  command: string;
  host: string;
  pid: number;
  started: number;
  /** Why it cannot write the queue. */
  trouble?: string;
  reload?: Reload;
}

export interface Status {
  /** The processes that are running. Only a queue on a broker has more than one. */
  instances: Instance[];
  peers: PeerStatus[];
  sources: SourceStatus[];
  /** Oldest first. */
  gaps: Gap[];
  /** What the instances have counted lately. */
  slots?: Slot[];
}

/** Best first: a peer that any instance is feeding is being fed. */
const STATES = ["paused", "feeding", "waiting", "idle", "connecting", "down", "stopped", "unconfigured"];

/** The queue's own view, with what the running instances say over it. */
export function mergeStatus({ peers: stored, sources, gaps }: Status, answers: Status[]): Status {
  const live = answers.flatMap(({ peers }) => peers ?? []);
  const instances = answers.flatMap((answer) => answer.instances ?? []);
  const stale = instances.some(({ reload }) => reload);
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
    const unknownToAll = stale && own?.url && !views.some(({ url }) => url);
    const added = unknownToAll && ({ state: "reload needed", url: own.url, health: NOT_RELOADED } as const);
    const deserted =
      instances.length === 0 && best.continuous && best.state !== "unconfigured" && best.state !== "paused";
    // An instance of an earlier release judges no health.
    const health = deserted ? STOPPED : (best.health ?? own?.health ?? { level: "ok" });
    return {
      ...best,
      health,
      ...totals,
      ...added,
      account: own?.account ?? best.account,
      lastError: errors[0],
    };
  });
  const everySource = [...sources, ...answers.flatMap((answer) => answer.sources ?? [])];
  const everyGap = [...gaps, ...answers.flatMap((answer) => answer.gaps ?? [])];
  return {
    instances,
    peers,
    slots: answers.flatMap(({ slots = [], instances: [instance] = [] }) =>
      instance?.host === hostname() ? slots : [],
    ),
    sources: [...new Map(everySource.map((source) => [source.name, source])).values()],
    gaps: [...new Map(everyGap.map((gap) => [JSON.stringify(gap), gap])).values()].sort(
      (a, b) => a.time - b.time,
    ),
  };
}

/** How many of the latest gaps are this source's. */
export function gapsOf({ name }: SourceStatus, gaps: readonly Gap[]): number {
  return gaps.filter(({ source }) => source === name).length;
}

/** `recent` is given for the peers that were named. */
export function statusJson(
  { instances, peers, sources, gaps }: Status,
  recent?: ReadonlyMap<string, Totals>,
): object {
  const entries = peers.map(
    ({
      name,
      url,
      state,
      mode,
      connections,
      rate,
      byteRate,
      account,
      lastSuccess,
      lastError,
      waitingFor,
      nextAttempt,
      limitedBy,
      health,
      lastDeferral,
    }) => {
      const { paused, oldest, ...counts } = account;
      const speed = { rate: Math.round(10 * rate) / 10, bytes_per_second: Math.round(byteRate) };
      const times = {
        oldest: iso(oldest),
        last_success: iso(lastSuccess),
        last_error: lastError?.message ?? null,
        last_error_time: iso(lastError?.time),
        last_deferral: lastDeferral?.message ?? null,
        last_deferral_time: iso(lastDeferral?.time),
      };
      const why = {
        waiting_for: waitingFor ?? null,
        limited_by: limitedBy ?? null,
        next_attempt: iso(nextAttempt),
        deferrals: recent && (recent.get(name)?.deferrals ?? 0),
        rejections: recent && Object.fromEntries(commonestFirst(recent.get(name)?.reasons ?? new Map())),
      };
      return [
        name,
        {
          url: url ?? null,
          ...healthJson(health),
          state,
          paused,
          mode: mode ?? null,
          connections,
          ...speed,
          ...counts,
          ...times,
          ...why,
        },
      ];
    },
  );
  return {
    running: instances.length > 0,
    instances: instances.map((instance) => ({
      ...instance,
      started: iso(instance.started),
      trouble: instance.trouble ?? null,
      reload: instance.reload?.state ?? null,
      reload_errors: instance.reload?.errors ?? [],
    })),
    peers: Object.fromEntries(entries),
    sources: sources.map((source) => ({
      name: source.name,
      ...healthJson(sourceHealth(source, gaps)),
      last_look: iso(source.lastLook),
      held_back: source.heldBack,
      held_files: source.heldFiles,
      gaps: gapsOf(source, gaps),
      last_error: source.lastError?.message ?? null,
      last_error_time: iso(source.lastError?.time),
    })),
    gaps: gaps.map(({ time, place, cause }) => ({ time: iso(time), place, cause })),
  };
}

function healthJson({ level, cause, detail, since }: Health): object {
  return {
    health: level,
    health_cause: cause ?? null,
    health_detail: detail ?? null,
    health_since: iso(since),
  };
}
