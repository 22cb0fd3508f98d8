// Why a peer's entries have not been sent yet, for `status`.

import { SECOND } from "../base/units.ts";
import type { Queue } from "../queue/queue.ts";
import type { Backlog } from "./backlog.ts";
import type { Session } from "./session/session.ts";
import type { PeerSettings } from "./settings.ts";

/** Each cause, as the end of a sentence that starts "It waits for". */
export const WAITS = {
  peer: "the peer to answer what it has been offered",
  deferrals: "the next offer of articles that the peer has deferred",
  delay: "the end of its delay",
  rate: "its rate limit to let more through",
  spool: "articles to be read from the spool",
  reconnect: "a connection",
  hours: "the hours in which it may be fed",
};
export type WaitingFor = keyof typeof WAITS;

/** What keeps a feed with a backlog from going faster, as the end of a sentence that starts "It is limited by". */
export const LIMITS = {
  peer: "the peer or the speed of the link; more connections gain nothing",
  peer_connections: "the number of connections that the peer allows",
  max_connections: "max_connections, which is 16 unless it is set",
  rate: "its rate",
  uplink: "its share of the uplink's rate",
  spool: "the reading of articles",
  cpu: "this machine's CPU",
  descriptors: "this process's limit on open files",
};
export type Limit = keyof typeof LIMITS;

export interface Waiting {
  waitingFor: WaitingFor;
  /** When something is next tried, unless that is going on now. */
  nextAttempt?: number;
}

/** What a peer that is not paused is doing. */
export interface Activity {
  /** Outside its hours: when they begin. */
  opensAt: number | undefined;
  /** Set while it has no connection and wants one. */
  reconnects: { nextCall: number | undefined } | undefined;
  throttled: boolean;
  backlog: Backlog;
  sessions: Iterable<Session>;
}

/** Undefined if it is up, with nothing to send. */
export function waitingOf(
  queue: Queue,
  settings: PeerSettings,
  { opensAt, reconnects, throttled, backlog, sessions }: Activity,
): Waiting | undefined {
  const { postponedBy, deferralsInARow } = backlog.recorder;
  if (opensAt !== undefined)
    return queue.waitFor(settings.name, 0) === undefined
      ? undefined
      : { waitingFor: "hours", nextAttempt: opensAt };
  if (reconnects) return { waitingFor: "reconnect", nextAttempt: reconnects.nextCall };
  if (throttled) return { waitingFor: "rate" };
  if (!backlog.busy) return waitingInQueue(queue, settings, backlog);
  if (postponedBy && deferralsInARow > 0) return { waitingFor: postponedBy };
  return { waitingFor: [...sessions].some((session) => session.waitsForPeer) ? "peer" : "spool" };
}

function waitingInQueue(
  queue: Queue,
  { name, delay, rate }: PeerSettings,
  { recorder }: Backlog,
): Waiting | undefined {
  const { postponedBy, lastDeferral } = recorder;
  // A deferred entry shows in the queue only after the next commit.
  const uncommitted = Date.now() - lastDeferral.time < Math.min(SECOND, lastDeferral.wait);
  const wait = queue.waitFor(name, delay) ?? (uncommitted ? lastDeferral.wait : undefined);
  if (wait === undefined) return undefined;
  // These are due, so the feed has stopped before it got to them.
  if (wait === 0) return { waitingFor: postponedBy ?? (rate < Infinity ? "rate" : "peer") };
  const nextAttempt = Date.now() + wait;
  const delayEnds = (queue.oldestUntried(name) ?? Infinity) + delay;
  // The two times come from readings of the clock a moment apart.
  const delayed = delay > 0 && (postponedBy === undefined || delayEnds <= nextAttempt + 10);
  return { waitingFor: delayed ? "delay" : (postponedBy ?? "deferrals"), nextAttempt };
}
