// The outcomes that an entry can have, and the counts of them that the queue stores for each peer.
// feed/counters.ts has the counts of one process, which are not stored.

/** An entry with an outcome is no longer offered. Some stay in the queue all the same: see `Kept`. */
export const OUTCOMES = ["accepted", "refused", "rejected", "missing", "filtered", "expired"] as const;
export type Outcome = (typeof OUTCOMES)[number];

/** Every way to stop being pending. A failed entry has no outcome yet, since it can be retried. */
export const ENDINGS = [...OUTCOMES, "failed"] as const;
export type Ending = (typeof ENDINGS)[number];

/** One peer's counts since the queue was made. `entries` is always the sum of the others. */
export interface Account extends Record<Ending | "entries" | "pending", number> {
  paused: boolean;
  /** When the oldest pending entry was queued. It is worked out on request, and not stored. */
  oldest?: number;
}

export function emptyAccount(): Account {
  return { entries: 0, ...zeroOutcomes(), failed: 0, pending: 0, paused: false };
}

export function zeroOutcomes(): Record<Outcome, number> {
  return { accepted: 0, refused: 0, rejected: 0, missing: 0, filtered: 0, expired: 0 };
}
