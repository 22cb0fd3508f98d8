// How each peer stands, in one form for `status`, the metrics and the progress bars. This is what the queue
// knows, and live-status.ts adds what a running engine does.

import { asciiJson } from "../base/octets.ts";
import { type Counters, emptyCounters } from "../feed/counters.ts";
import type { ActiveMode, PeerState } from "../feed/peer-snapshot.ts";
import type { Limit, WaitingFor } from "../feed/waiting.ts";
import type { Account } from "../queue/account.ts";
import { emptyAccount } from "../queue/account.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";
import { type Health, healthAtRest, type Signs } from "./health.ts";

/** What `status` shows of a peer while nothing runs. It is stored in the queue as a mark. */
export interface LastKnown {
  up: boolean;
  mode?: ActiveMode;
  lastError?: { message: string; time: number };
  lastSuccess: number;
  lastDeferral?: { message: string; time: number };
  waitingFor?: WaitingFor;
  health?: Health;
  signs?: Signs;
  /** When a `run` last judged its health. */
  judgedAt?: number;
  /** Whether it was a daemon or a channel that fed it. */
  continuous?: boolean;
}

export interface PeerStatus extends LastKnown {
  name: string;
  url?: string;
  health: Health;
  /**
   * - waiting: it has entries, and none of them is due
   * - stopped: no instance is feeding
   * - unconfigured: its entries wait for it to be configured
   * - reload needed: it is in feeds.toml, and the running instances have not read that yet
   */
  state: PeerState | "waiting" | "stopped" | "unconfigured" | "reload needed";
  nextAttempt?: number;
  limitedBy?: Limit;
  connections: number;
  window: number;
  /** Articles settled and bytes sent, a second, lately. */
  rate: number;
  byteRate: number;
  /** The first of those, over up to an hour. */
  slowRate?: number;
  account: Account;
  counters: Counters;
}

const LAST_KNOWN_MARKS = "~peer ";
const lastKnownKey = (peer: string): string => LAST_KNOWN_MARKS + encodeURIComponent(peer);

function readLastKnown(marks: Marks | undefined, peer: string): LastKnown {
  return JSON.parse(marks?.get(lastKnownKey(peer)) ?? '{"up":false,"lastSuccess":0}') as LastKnown;
}

export function lastKnownMark(peer: PeerStatus): MarkChange {
  const { name, up, mode, lastError, lastSuccess, lastDeferral, waitingFor, health, signs } = peer;
  const ofFeed = { up, mode, lastError, lastSuccess, lastDeferral, waitingFor };
  const lastKnown: LastKnown = {
    ...ofFeed,
    health,
    signs,
    judgedAt: peer.judgedAt,
    continuous: peer.continuous,
  };
  return [lastKnownKey(name), asciiJson(lastKnown)];
}

/** For a peer that has been renamed. */
export function movedLastKnown(marks: Marks, from: string, to: string): MarkChange[] {
  return [
    [lastKnownKey(to), marks.get(lastKnownKey(to)) ?? marks.get(lastKnownKey(from))],
    [lastKnownKey(from), undefined],
  ];
}

/** The configured peers, and any others that have entries waiting, as the queue alone knows them. */
export function storedPeerStatus(
  urls: ReadonlyMap<string, string | undefined>,
  accounts: ReadonlyMap<string, Account>,
  marks: Marks | undefined,
): PeerStatus[] {
  const unconfigured = [...accounts].filter(
    ([name, { pending, failed }]) => !urls.has(name) && pending + failed > 0,
  );
  return [...urls.keys(), ...unconfigured.map(([name]) => name)].map((name) => {
    const account = accounts.get(name) ?? emptyAccount();
    const lastKnown = readLastKnown(marks, name);
    const down = !lastKnown.up && lastKnown.lastError !== undefined;
    const state = !urls.has(name) ? "unconfigured" : account.paused ? "paused" : down ? "down" : "stopped";
    return {
      name,
      url: urls.get(name),
      state,
      connections: 0,
      window: 0,
      rate: 0,
      byteRate: 0,
      account,
      counters: emptyCounters(),
      ...lastKnown,
      health: healthAtRest(account, urls.has(name), lastKnown.health),
      waitingFor:
        account.pending > 0 && (state === "down" || state === "stopped") ? lastKnown.waitingFor : undefined,
    };
  });
}
