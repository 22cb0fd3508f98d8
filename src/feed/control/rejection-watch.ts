// Tells a daemon's log when a peer starts to reject most of its feed, why, and when that is over.

import { formatCount, MINUTE } from "../../base/units.ts";
import { commonestFirst, countReason } from "../../outcomes/totals.ts";

/** It judges once this many articles have been accepted or rejected since it last did. */
const ROUND = 20;
/** It warns, and asks for a reason, at most this often. */
const QUIET = 10 * MINUTE;

export interface WatchEvents {
  say(level: "warn" | "info", message: string): void;
  /** The peer gives no reason, and might by IHAVE. */
  sample(): void;
}

export class RejectionWatch {
  private accepted = 0;
  private rejected = 0;
  private readonly reasons = new Map<string, number>();
  private state: "sound" | "unexplained" | "explained" = "sound";
  private askedAt = -Infinity;

  constructor(private readonly events: WatchEvents) {}

  countAccepted(count: number): void {
    this.accepted += count;
    this.judge();
  }

  /** `reason` is undefined if the peer gave none. */
  countRejected(reason: string | undefined): void {
    this.rejected++;
    if (reason !== undefined) countReason(this.reasons, reason, 1);
    if (reason !== undefined && this.state === "unexplained") {
      this.state = "explained";
      this.events.say("warn", `its reason for rejecting is: ${reason}`);
    }
    this.judge();
  }

  private judge(): void {
    const { accepted, rejected, events } = this;
    if (accepted + rejected < ROUND) return;
    if (rejected > accepted && this.state !== "explained") this.warn();
    else if (this.state !== "sound" && 3 * rejected < accepted) {
      this.state = "sound";
      events.say("info", "accepts most of its feed again");
    }
    this.accepted = this.rejected = 0;
    if (rejected > 0) this.reasons.clear();
  }

  private warn(): void {
    const { accepted, rejected, events } = this;
    if (performance.now() - this.askedAt < QUIET) return;
    this.askedAt = performance.now();
    const reason = commonestFirst(this.reasons)[0]?.[0];
    const share = `${formatCount(rejected)} of the last ${formatCount(accepted + rejected)}`;
    const why =
      reason === undefined ? " and gives no reason; a few articles go by IHAVE to learn it" : `: ${reason}`;
    if (this.state === "sound") events.say("warn", `is rejecting most of its feed (${share})${why}`);
    this.state = reason === undefined ? "unexplained" : "explained";
    if (reason === undefined) events.sample();
  }
}
