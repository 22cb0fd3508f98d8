// How every peer stands, in one form for status, metrics and progress.
import { asciiJson } from "../base/octets.ts";
import { emptyTally, type Tally } from "../feed/counters.ts";
import type { Engine } from "../feed/engine.ts";
import type { Method, PeerState } from "../feed/peer.ts";
import { formatUrl } from "../nntp/address.ts";
import type { Account } from "../queue/account.ts";
import { emptyAccount } from "../queue/account.ts";
import type { MarkChange, Marks } from "../queue/queue.ts";

/** What is worth knowing of a peer after its feeder has gone. It is kept in the queue as a mark. */
export interface Memory {
  up: boolean;
  mode?: Method;
  lastError?: { message: string; time: number };
  lastSuccess: number;
}

export interface PeerSnapshot extends Memory {
  name: string;
  url?: string;
  /** stopped: no instance is feeding. unconfigured: its entries wait for it to be configured. */
  state: PeerState | "stopped" | "unconfigured";
  connections: number;
  window: number;
  /** Articles settled and bytes sent, a second, lately. */
  rate: number;
  byteRate: number;
  account: Account;
  tally: Tally;
}

const MEMORY_MARKS = "~peer ";
const memoryKey = (peer: string): string => MEMORY_MARKS + encodeURIComponent(peer);

function recall(marks: Marks | undefined, peer: string): Memory {
  return JSON.parse(marks?.get(memoryKey(peer)) ?? '{"up":false,"lastSuccess":0}') as Memory;
}

export function remember({ name, up, mode, lastError, lastSuccess }: PeerSnapshot): MarkChange {
  const memory: Memory = { up, mode, lastError, lastSuccess };
  return [memoryKey(name), asciiJson(memory)];
}

/** The configured peers, and any others that have entries waiting, as the queue alone knows them. */
export function restingSnapshots(
  urls: ReadonlyMap<string, string | undefined>,
  accounts: ReadonlyMap<string, Account>,
  marks: Marks | undefined,
): PeerSnapshot[] {
  const strangers = [...accounts].filter(
    ([name, { pending, failed }]) => !urls.has(name) && pending + failed > 0,
  );
  return [...urls.keys(), ...strangers.map(([name]) => name)].map((name) => {
    const account = accounts.get(name) ?? emptyAccount();
    const memory = recall(marks, name);
    const down = !memory.up && memory.lastError !== undefined;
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
      tally: emptyTally(),
      ...memory,
    };
  });
}

export async function liveSnapshots(engine: Engine): Promise<PeerSnapshot[]> {
  const { queue, continuous } = engine.environment;
  const urls = new Map(engine.settings.map(({ name, link }) => [name, formatUrl(link.address)]));
  return restingSnapshots(urls, await queue.accounts(), queue.marks).map((resting) => {
    const peer = engine.peers.get(resting.name);
    if (!peer) return urls.has(resting.name) ? { ...resting, tally: engine.tally(resting.name) } : resting;
    const { state, connections, window, tally } = peer;
    // A cron run with nothing to send calls nobody, and so learns nothing new.
    const called = peer.reached || peer.outage !== undefined || continuous;
    return {
      ...{ ...resting, state, connections, window, tally },
      up: called ? peer.reached && !peer.outage : resting.up,
      mode: peer.reached ? peer.method : resting.mode,
      lastError: peer.lastError ?? resting.lastError,
      lastSuccess: tally.lastSuccess || resting.lastSuccess,
      rate: peer.meter.articles,
      byteRate: peer.meter.bytes,
    };
  });
}
