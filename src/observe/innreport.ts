// innfeed's checkpoint lines, which innreport adds up for its daily report. Each counts from the one before.

import type { Log } from "../base/log.ts";
import { SECOND } from "../base/units.ts";
import type { InnreportConfig } from "../config/config.ts";
import type { Counters } from "../feed/counters.ts";
import type { PeerStatus } from "./peer-status.ts";
import { syslog } from "./syslog.ts";

/** innfeed's and innxmit's counters, in the order of their lines. */
export function innCounters({ articles, deferrals, bytes, wastedBytes }: Counters): Record<string, number> {
  const { accepted, refused, rejected, missing } = articles;
  const offered = accepted + refused + rejected + deferrals;
  return {
    offered,
    accepted,
    refused,
    rejected,
    missing,
    accsize: bytes - wastedBytes,
    rejsize: wastedBytes,
  };
}

export function formatCounters(counts: Record<string, number>): string {
  return Object.entries(counts).flat().join(" ");
}

export class InnreportCheckpoints {
  private readonly last = new Map<string, Record<string, number>>();
  private lastAt = performance.now();

  constructor(private readonly log: Log) {}

  async write(peers: readonly PeerStatus[], { socket }: InnreportConfig): Promise<void> {
    const seconds = Math.max(1, Math.round((performance.now() - this.lastAt) / SECOND));
    this.lastAt = performance.now();
    const lines = peers
      .filter(({ state }) => state !== "unconfigured")
      .map(({ name, counters, account }) => {
        const now: Record<string, number> = {
          ...innCounters(counters),
          deferred: counters.deferrals,
          pending: account.pending,
        };
        const before = this.last.get(name) ?? {};
        // Bytes count as accepted until the peer says otherwise, so that figure can step back.
        now.accsize = Math.max(now.accsize ?? 0, before.accsize ?? 0);
        this.last.set(name, now);
        const change = Object.fromEntries(
          Object.entries(now).map(([key, count]) => [key, count - (before[key] ?? 0)]),
        );
        const { deferred, pending = 0, ...counts } = change;
        const backlog = `spooled ${Math.max(0, pending)} on_close 0 unspooled ${Math.max(0, -pending)}`;
        return `${name} checkpoint seconds ${seconds} ${formatCounters(counts)} ${backlog} deferred ${deferred}/0.0 requeued 0 queue 0.0/0:0,0,0,0,0,0`;
      });
    const complaint = await syslog("innfeed", lines, socket);
    if (complaint) this.log.warn(`the lines for innreport did not reach syslog: ${complaint}`);
  }
}
