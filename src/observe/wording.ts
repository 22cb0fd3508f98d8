// The phrases that `status`, its page and `stats` share.

import { formatCount, formatDuration, plural } from "../base/units.ts";
import { WAITS } from "../feed/waiting.ts";
import { describeReason } from "../outcomes/reasons.ts";
import { commonestFirst, delayOf, offersOf, type Totals } from "../outcomes/totals.ts";
import type { Period } from "../outcomes/totals-files.ts";
import type { Ending } from "../queue/account.ts";
import { type Health, LEVELS, sourceHealth } from "./health.ts";
import type { PeerStatus } from "./peer-status.ts";
import type { Status } from "./status.ts";
import { shortCount } from "./text-layout.ts";

export const ANSWERS = ["accepted", "refused", "rejected"] as const;
export const NOT_SENT = ["missing", "filtered", "expired", "failed"] as const;

const RELOAD = {
  failed: "Reload failed: it feeds by the last good settings, since the configuration has a mistake:",
  needed: "Reload needed: the configuration has changed since it was read.",
};
const LEVEL_WORDS = { trouble: "in trouble", waiting: "waiting on purpose", ok: "ok" };

export const age = (time: number): string => formatDuration(Math.max(0, Date.now() - time));
export const until = (time: number): string => formatDuration(Math.max(0, time - Date.now()));

export function headline({ instances }: Status): string[] {
  const lines = instances.map(
    ({ command, host, pid, started }) =>
      `newspump ${command} has been running for ${age(started)} (pid ${pid} on ${host}).`,
  );
  return lines.length > 0 ? lines : ["newspump is not running."];
}

/** What is wrong with the processes themselves. */
export function instanceTrouble({ instances }: Status): string[] {
  return instances.flatMap(({ trouble, reload }) => [
    ...(trouble ? [trouble] : []),
    ...(reload ? [RELOAD[reload.state], ...reload.errors] : []),
  ]);
}

export function summaryLine({ peers, sources, gaps }: Status): string {
  const sentence = (what: string, all: Health[]): string => {
    const parts = LEVELS.flatMap((level) => {
      const { length } = all.filter((health) => health.level === level);
      return length > 0 ? `${formatCount(length)} ${LEVEL_WORDS[level]}` : [];
    });
    return all.length > 0 ? `${plural(all.length, what)}: ${parts.join(", ")}. ` : "";
  };
  const [ofPeers, ofSources] = [
    peers.map(({ health }) => health),
    sources.map((each) => sourceHealth(each, gaps)),
  ];
  return (sentence("peer", ofPeers) + sentence("source", ofSources)).trimEnd();
}

export function troubleFirst(peers: readonly PeerStatus[]): PeerStatus[] {
  return peers.toSorted(
    (one, other) => LEVELS.indexOf(one.health.level) - LEVELS.indexOf(other.health.level),
  );
}

export function describeHealth({ level, detail, since }: Health): string {
  return `${level}${since ? ` for ${age(since)}` : ""}${detail ? `: ${detail}` : ""}`;
}

export function describeWait({ waitingFor, nextAttempt }: PeerStatus): string | undefined {
  return (
    waitingFor && `${WAITS[waitingFor]}${nextAttempt ? `; the next try is in ${until(nextAttempt)}` : ""}`
  );
}

/** One that is no longer the peer's or the source's trouble says so. */
export function describeError(error: PeerStatus["lastError"], { level }: Health): string | undefined {
  return error && `${age(error.time)} ago${level === "trouble" ? "" : ", and over"}: ${error.message}`;
}

/** In a unit that shows a slow feed too. */
export function describeRate({ rate, slowRate = 0 }: PeerStatus): string {
  if (rate >= 1) return `${shortCount(rate)}/s`;
  if (slowRate === 0) return "0";
  return 60 * slowRate >= 1 ? `${shortCount(60 * slowRate)}/min` : `${Math.ceil(3600 * slowRate)}/h`;
}

export function describePeriod({ since, until }: Period): string {
  const minute = (time: number): string => new Date(time).toISOString().slice(0, 16).replace("T", " ");
  return `${until < Infinity ? `from ${minute(since)} to ${minute(until)}` : `since ${minute(since)}`} UTC`;
}

/** Of the offers that the peer has answered. */
export function acceptedShare(totals: Totals): string {
  const offers = offersOf(totals);
  return offers > 0 ? `${Math.floor((100 * totals.accepted) / offers)}%` : "-";
}

export function describeDelay(totals: Totals, share: number): string {
  const delay = delayOf(totals, share);
  if (delay === undefined) return "-";
  return delay < 950 ? `${Number(delay.toPrecision(delay < 10 ? 1 : 2))}ms` : formatDuration(delay);
}

/** The commonest, each by one reply word for word, and then a phrase for the rest if there are more. */
export function mainReasons(
  { reasons, examples }: Totals,
  most: number,
): { shown: [number, string][]; rest?: string } {
  const all = commonestFirst(reasons);
  const others = all.slice(most);
  const count = others.reduce((sum, [, each]) => sum + each, 0);
  return {
    shown: all.slice(0, most).map(([reason, each]) => [each, describeReason(examples.get(reason) ?? reason)]),
    rest: count > 0 ? `and ${formatCount(count)} for ${plural(others.length, "other reason")}` : undefined,
  };
}

export function gapLines({ gaps }: Status): string[] {
  return gaps.map(({ time, place, cause }) => `${place}, ${age(time)} ago: ${cause}`);
}

/** Those that are not zero. */
export function counts(totals: Record<Ending, number>, endings: readonly Ending[]): string {
  return endings
    .flatMap((ending) => (totals[ending] > 0 ? `${formatCount(totals[ending])} ${ending}` : []))
    .join(", ");
}
