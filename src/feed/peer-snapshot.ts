// A peer as everything outside the engine sees it: how it stands at one moment.

import type { LinkError } from "../link/link-error.ts";
import type { Fault } from "../spool/fault.ts";
import type { Counters } from "./counters.ts";
import type { PeerSettings } from "./settings.ts";
import type { Limit, Waiting } from "./waiting.ts";

export type PeerState = "connecting" | "feeding" | "idle" | "down" | "paused";
export const ACTIVE_MODES = ["check-first", "take-first", "ihave"] as const;
export type ActiveMode = (typeof ACTIVE_MODES)[number];

export interface PeerSnapshot {
  readonly settings: PeerSettings;
  readonly counters: Readonly<Counters>;
  readonly state: PeerState;
  /** Whether it holds entries that it has taken from the queue. */
  readonly busy: boolean;
  /** Whether a login has ever succeeded. */
  readonly reached: boolean;
  /** Why it cannot be fed, while it has no connection. */
  readonly outage: LinkError | undefined;
  readonly lastError: { message: string; time: number } | undefined;
  /** Outside its hours: when they begin. */
  readonly opensAt: number | undefined;
  /** Undefined if it is paused, or up with nothing to send. */
  readonly waiting: Waiting | undefined;
  /** Undefined unless it has a backlog, and is being fed. */
  readonly limit: Limit | undefined;
  readonly mode: ActiveMode;
  readonly connections: number;
  readonly window: number;
  /** Articles settled and bytes sent, a second, lately. */
  readonly rate: number;
  readonly byteRate: number;
  /** The first of those, over up to an hour. */
  readonly slowRate: number;
  /** The bytes that its sockets have taken. */
  readonly written: number;
  /** The latest reply to a rejected article that gave a reason, or nothing. */
  readonly lastRejection: string;
  /** outcome-recorder.ts says what these two mean. */
  readonly deferral: { reply: string; time: number; lastingAt: number };
  readonly readFault: Fault | undefined;
  /** How many articles it has rejected, by its reply with the particulars taken out. */
  readonly rejections: ReadonlyMap<string, number>;
  /** In a dry run: what it has asked for. */
  readonly wouldTake: { articles: number; bytes: number } | undefined;
}
