// How each peer stands, in one form for `status`, the metrics and the progress bars. It joins the queue's
// stored account with what a running engine knows.

import { asciiJson } from "../base/octets.ts";
import { type Counters, emptyCounters } from "../feed/counters.ts";
import type { Engine } from "../feed/engine.ts";
import type { ActiveMode, PeerState } from "../feed/peer-snapshot.ts";
import type { Limit, WaitingFor } from "../feed/waiting.ts";
import { formatUrl } from "../nntp/address.ts";
import type { Account } from "../queue/account.ts";
import { emptyAccount } from "../queue/account.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";

/** What `status` shows of a peer while nothing runs. It is stored in the queue as a mark. */
export interface LastKnown {
  up: boolean;
  mode?: ActiveMode;
  lastError?: { message: string; time: number };
  lastSuccess: number;
  waitingFor?: WaitingFor;
}

export interface PeerStatus extends LastKnown {
  name: string;
  url?: string;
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
  account: Account;
  counters: Counters;
}

const LAST_KNOWN_MARKS = "~peer ";
const lastKnownKey = (peer: string): string => LAST_KNOWN_MARKS + encodeURIComponent(peer);

function readLastKnown(marks: Marks | undefined, peer: string): LastKnown {
  return JSON.parse(marks?.get(lastKnownKey(peer)) ?? '{"up":false,"lastSuccess":0}') as LastKnown;
}

export function lastKnownMark({
  name,
  up,
  mode,
  lastError,
  lastSuccess,
  waitingFor,
}: PeerStatus): MarkChange {
  const lastKnown: LastKnown = { up, mode, lastError, lastSuccess, waitingFor };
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
      waitingFor:
        account.pending > 0 && (state === "down" || state === "stopped") ? lastKnown.waitingFor : undefined,
    };
  });
}

export async function livePeerStatus(engine: Engine): Promise<PeerStatus[]> {
  const { queue, continuous } = engine.environment;
  const urls = new Map(engine.settings.map(({ name, link }) => [name, formatUrl(link.address)]));
  return storedPeerStatus(urls, await queue.accounts(), queue.marks).map((stored) => {
    const peer = engine.snapshot(stored.name);
    if (!peer) return urls.has(stored.name) ? { ...stored, counters: engine.counters(stored.name) } : stored;
    const { connections, window, counters, waiting } = peer;
    const state = peer.state === "idle" && waiting?.nextAttempt ? "waiting" : peer.state;
    // A cron run with nothing to send calls nobody, and so learns nothing new.
    const called = peer.reached || peer.outage !== undefined || continuous;
    return {
      ...{ ...stored, state, connections, window, counters },
      // Outside its hours a peer is not called, and must not count as down.
      up: peer.opensAt !== undefined || (called ? peer.reached && !peer.outage : stored.up),
      mode: peer.reached ? peer.mode : stored.mode,
      lastError: peer.lastError ?? stored.lastError,
      lastSuccess: counters.lastSuccess || stored.lastSuccess,
      waitingFor: waiting?.waitingFor,
      nextAttempt: waiting?.nextAttempt,
      limitedBy: peer.limit,
      rate: peer.rate,
      byteRate: peer.byteRate,
    };
  });
}
