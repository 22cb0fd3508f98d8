// The one judgement of whether a peer or a source is well. `status`, its page, the metrics and the alerts all show
// it, and none judges for itself.

import { clamp, formatDuration, HOUR, KIB, MINUTE, plural, SECOND } from "../base/units.ts";
import { answered } from "../feed/counters.ts";
import type { PeerSnapshot } from "../feed/peer-snapshot.ts";
import type { Gap } from "../intake/gaps.ts";
import type { Account } from "../queue/account.ts";
import type { SourceStatus } from "../sources/source-status.ts";

/** Worst first. */
export const LEVELS = ["trouble", "waiting", "ok"] as const;
export type Level = (typeof LEVELS)[number];

/** Those of waiting, and then those of trouble. docs/troubleshooting.md says what to do about each. */
export type Cause =
  | ("paused" | "hours" | "delay" | "rate")
  | ("queue" | "down" | "spool" | "deferrals" | "no_progress" | "rejecting" | "missing" | "failed")
  | ("stopped" | "unconfigured" | "reload" | "unreadable" | "gap");

export interface Health {
  level: Level;
  cause?: Cause;
  /** The same for people. */
  detail?: string;
  /** When it came to this level, if that is known. */
  since?: number;
}

/** What the judgement carries from one process to the next, so that it holds under cron too. */
export interface Signs {
  /** Since when it has had work, and has got none of it done. */
  stalledSince?: number;
  /** Its recent rejections, less its acceptances. */
  balance: number;
  /** Its articles that were lately missing, less those that it answered. */
  absences?: number;
}

/** A backlog that has not moved for this long, or for the peer's reply_timeout if that is less, is stuck. */
const STALL = 30 * SECOND;
/** So much written to a peer counts as progress, since a large article can take minutes. */
const PROGRESS_BYTES = 64 * KIB;
/** A good record outweighs a burst of rejections, and a bad one is soon made up for. */
const BALANCE = { least: -20, trouble: 5, most: 10 };
/** Cancels and expiry take a few articles all the time, and a disk that has gone takes them all. */
const ABSENCES = { least: -10, trouble: 20, most: 40 };
/** An article that is deferred again and again comes back within this time. */
const LASTING_DEFERRAL = 3 * MINUTE;
/** A backlog that no running process feeds is trouble at this age, and a gap for this long. */
const OVERDUE = HOUR;

const trouble = (cause: Cause, detail: string, since?: number): Health => ({
  level: "trouble",
  cause,
  detail,
  since,
});
const waiting = (cause: Cause, detail: string): Health => ({ level: "waiting", cause, detail });

const PAUSED = waiting("paused", "it has been paused");
const ON_PURPOSE: Partial<Record<string, Health>> = {
  hours: waiting("hours", "it is outside its hours"),
  delay: waiting("delay", "its articles are younger than its delay"),
  rate: waiting("rate", "its rate is used up"),
};
export const STOPPED = trouble("stopped", "the daemon or channel that fed it is not running");
export const NOT_RELOADED = trouble("reload", "it is not fed until newspump has read feeds.toml again");

function failedEntries({ failed }: Account): Health | undefined {
  if (failed === 0) return undefined;
  return trouble("failed", `${plural(failed, "article")} cannot be read; see newspump queue list --failed`);
}

/** Keeps the time if the level stays. */
function after(before: Health | undefined, health: Health, now: number | undefined): Health {
  return { ...health, since: before?.level === health.level ? before.since : (health.since ?? now) };
}

/** For a peer that no process is feeding. `last` is what the last one made of it. */
export function healthAtRest(account: Account, configured: boolean, last: Health | undefined): Health {
  const { pending, oldest = Infinity } = account;
  const holds = ["down", "rejecting", "missing"].includes(last?.cause ?? "") || pending > 0;
  const judge = (): Health => {
    if (!configured) return trouble("unconfigured", "entries wait for it, and it is not in feeds.toml");
    if (account.paused) return PAUSED;
    if (holds && last?.cause && last.cause !== "paused" && last.cause !== "failed") return last;
    if (Date.now() - oldest > OVERDUE) return trouble("stopped", "nothing is feeding its backlog", oldest);
    return failedEntries(account) ?? { level: "ok" };
  };
  return after(last, judge(), undefined);
}

export function sourceHealth(source: SourceStatus, gaps: readonly Gap[]): Health {
  if (source.trouble) return trouble("unreadable", source.trouble, source.since);
  const gap = gaps.findLast((each) => each.source === source.name);
  if (gap && Date.now() - gap.time < OVERDUE)
    return trouble("gap", `articles may have been skipped: ${gap.cause}`, gap.time);
  return { level: "ok", since: gap ? Math.max(gap.time + OVERDUE, source.since ?? 0) : source.since };
}

/** Follows one peer while it is fed. */
export class HealthWatch {
  readonly signs: Signs;
  private judgedAt = performance.timeOrigin;
  /** The counts at the last judgement, or at the last progress. */
  private readonly seen = { ended: 0, net: 0, absent: 0, written: 0, errors: 0 };

  constructor(
    private health: Health | undefined,
    signs: Signs | undefined,
  ) {
    this.signs = { balance: 0, ...signs };
  }

  judge(peer: PeerSnapshot, account: Account, queueError: Error | undefined, now: number): Health {
    this.note(peer, account, now);
    this.judgedAt = now;
    this.health = after(this.health, this.verdict(peer, account, queueError, now), now);
    return this.health;
  }

  private note(
    { counters, waiting, written, settings }: PeerSnapshot,
    { oldest = 0 }: Account,
    now: number,
  ): void {
    const { seen, signs, judgedAt } = this;
    const { accepted, rejected, missing, failed } = counters.articles;
    const net = rejected - counters.duplicates - accepted;
    signs.balance = clamp(signs.balance + net - seen.net, BALANCE.least, BALANCE.most);
    seen.net = net;
    const absent = missing - answered(counters);
    signs.absences = clamp((signs.absences ?? 0) + absent - seen.absent, ABSENCES.least, ABSENCES.most);
    seen.absent = absent;

    const ended = answered(counters) + missing + failed;
    const errors = Object.values(counters.errors).reduce((sum, count) => sum + count, 0);
    // After an error, the bytes may be the same ones again.
    const moved = ended > seen.ended || (written > seen.written + PROGRESS_BYTES && errors === seen.errors);
    if (moved) Object.assign(seen, { ended, written, errors });
    if (!waiting || ON_PURPOSE[waiting.waitingFor]) signs.stalledSince = undefined;
    else if (moved) signs.stalledSince = counters.lastSuccess > judgedAt ? counters.lastSuccess : now;
    else signs.stalledSince ??= Math.min(now, Math.max(judgedAt, oldest + settings.delay));
  }

  private verdict(peer: PeerSnapshot, account: Account, queueError: Error | undefined, now: number): Health {
    const { health: before, signs } = this;
    const { outage, deferral, readFault, settings } = peer;
    const waitingFor = peer.waiting?.waitingFor;
    if (peer.state === "paused") return PAUSED;
    if (queueError) return trouble("queue", queueError.message);
    if (peer.opensAt !== undefined) return ON_PURPOSE.hours as Health;
    if (outage) return trouble("down", outage.message);
    if (!peer.reached && before?.cause === "down") return before;

    const { stalledSince: since = now } = signs;
    const stalled = now - since >= Math.min(STALL, settings.link.replyTimeout);
    if (waitingFor === "spool" && (stalled || readFault?.sign === "unmounted"))
      return trouble(
        "spool",
        `its articles cannot be read: ${readFault?.cause ?? "the spool gives nothing"}`,
        since,
      );
    const lasting = account.pending > 0 && now - deferral.lastingAt < LASTING_DEFERRAL;
    if (lasting || (stalled && waitingFor === "deferrals"))
      return trouble(
        "deferrals",
        `it keeps deferring articles${deferral.reply && `: ${deferral.reply}`}`,
        since,
      );
    if (stalled) {
      const error = (peer.lastError?.time ?? 0) > since ? `: ${peer.lastError?.message}` : "";
      return trouble(
        "no_progress",
        `it has answered no offer for ${formatDuration(now - since)}${error}`,
        since,
      );
    }
    const wasRejecting = before?.cause === "rejecting";
    if (signs.balance >= (wasRejecting ? 1 : BALANCE.trouble)) {
      if (wasRejecting && !peer.lastRejection) return before;
      return trouble(
        "rejecting",
        `it rejects most of its feed${peer.lastRejection && `: ${peer.lastRejection}`}`,
      );
    }
    if ((signs.absences ?? 0) >= ABSENCES.trouble)
      return trouble("missing", "most of its articles are missing; is all of the spool mounted?");
    return failedEntries(account) ?? ON_PURPOSE[waitingFor ?? ""] ?? { level: "ok" };
  }
}
