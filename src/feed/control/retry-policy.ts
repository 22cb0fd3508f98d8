// How long to wait before trying again: an article that the peer has deferred with 431 or 436, and a
// connection that has failed. Nothing is ever given up here.

import { backoff } from "../../base/backoff.ts";
import { MINUTE, SECOND } from "../../base/units.ts";
import type { LinkError } from "../../link/link-error.ts";

/** The longest wait before a deferred article is offered again. */
const LONGEST_DEFERRAL = 2 * MINUTE;
/** Lost connections in a row that are not yet an outage: enough to single out an article that causes them. */
const QUICK_RECONNECTS = 4;
/** The wait before each of those. */
const QUICK_WAIT = SECOND / 10;

/** For an entry that has been deferred `attempts` times before. It waits in the queue's deferred lane. */
export function deferralWait(attempts: number): number {
  return backoff(attempts + 1, LONGEST_DEFERRAL);
}

/** When one peer is called again. */
export class RetryPolicy {
  /** In a row. */
  failedLogins = 0;
  /** In a row: connections that were lost before the peer had answered any offer. */
  lostConnections = 0;

  constructor(private readonly maxBackoff: number) {}

  loggedIn(): void {
    this.failedLogins = 0;
  }

  /** A connection has ended on which offers were answered. */
  answered(): void {
    this.lostConnections = 0;
  }

  /** Returns the wait. */
  loginFailed(): number {
    return backoff(++this.failedLogins, this.maxBackoff);
  }

  /** Returns the wait, and whether so many were lost that it counts as a failure of the peer. */
  connectionLost(error: LinkError, hadAnswers: boolean): { wait: number; failure: boolean } {
    const lost = hadAnswers ? 0 : ++this.lostConnections;
    if (lost <= (error.lasting ? 1 : QUICK_RECONNECTS))
      return { wait: lost > 0 ? QUICK_WAIT : 0, failure: false };
    return { wait: backoff(Math.max(1, lost - QUICK_RECONNECTS), this.maxBackoff), failure: true };
  }
}
