// Why a peer's entries have not been sent yet, for `status`.

import type { Queue } from "../queue/queue.ts";
import type { PeerSettings } from "./settings.ts";

/** Each cause, as the end of a sentence that starts "It waits for". */
export const WAITS = {
  peer: "the peer to answer what it has been offered",
  deferrals: "the next offer of articles that the peer has deferred",
  delay: "the end of its delay",
  rate: "its rate limit to let more through",
  spool: "articles to be read from the spool",
  reconnect: "a connection",
};
export type WaitingFor = keyof typeof WAITS;

export interface Waiting {
  waitingFor: WaitingFor;
  /** When something is next tried, unless that is going on now. */
  nextAttempt?: number;
}

/** For a peer that holds no entries. `postponedBy` is why one last went back to the queue, if one has. */
export function waitingInQueue(
  queue: Queue,
  { name, delay, rate }: PeerSettings,
  postponedBy: "deferrals" | "spool" | undefined,
): Waiting | undefined {
  const wait = queue.waitFor(name, delay);
  if (wait === undefined) return undefined;
  // These are due, so the feed has stopped before it got to them.
  if (wait === 0) return { waitingFor: postponedBy ?? (rate < Infinity ? "rate" : "peer") };
  const nextAttempt = Date.now() + wait;
  const delayEnds = (queue.oldestUntried(name) ?? Infinity) + delay;
  // The two times come from readings of the clock a moment apart.
  const delayed = delay > 0 && (postponedBy === undefined || delayEnds <= nextAttempt + 10);
  return { waitingFor: delayed ? "delay" : (postponedBy ?? "deferrals"), nextAttempt };
}
