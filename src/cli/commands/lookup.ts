// `newspump lookup`: what has become of some articles at each peer, from the queue and the record of outcomes.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { getOrSet } from "../../base/maps.ts";
import { type Octets, printable, toText } from "../../base/octets.ts";
import { iso } from "../../base/units.ts";
import { messageId } from "../../config/values.ts";
import { WAITS } from "../../feed/waiting.ts";
import { printJson, printMore, warn } from "../../observe/output.ts";
import type { PeerStatus } from "../../observe/peer-status.ts";
import { formatTable } from "../../observe/text-layout.ts";
import { describeReason } from "../../outcomes/reasons.ts";
import { RecordReader } from "../../outcomes/record-reader.ts";
import type { Ending } from "../../queue/account.ts";
import { plainId } from "../../queue/bundle.ts";
import { entriesWithIds, type OpenedQueue, recordedSince, statusOf } from "../../runtime/opened-queue.ts";
import type { Arguments } from "../arguments.ts";
import { knownPeers, openQueue } from "../open-queue.ts";

interface Finding {
  outcome: Ending | "pending";
  /** For a pending entry, when it was queued. */
  time: number;
  queued: number;
  reason: string;
}

/** By id and then by peer, oldest first. */
type Findings = Map<Octets, Map<string, Finding[]>>;

export async function main(args: Arguments): Promise<ExitCode> {
  const ids = args.operands.map((written) => args.read("lookup", written, messageId));
  const opened = await openQueue(args);
  try {
    const findings = await find(args, opened, new Set(ids));
    if (args.has("json")) printJson(jsonOf(findings));
    else await printMore([...findings].map(([id, peers]) => textOf(id, peers)).join("\n"));
    const since = await recordedSince(opened);
    if (opened.config?.outcomes.maxSize === 0)
      warn("only the queue was searched, since max_size under [outcomes] is 0");
    else if (since > 0 && [...findings.values()].some(({ size }) => size === 0))
      warn(`the record of outcomes reaches back to ${iso(since)}`);
    return EXIT.ok;
  } finally {
    await opened.state?.close();
  }
}

async function find(args: Arguments, opened: OpenedQueue, ids: ReadonlySet<Octets>): Promise<Findings> {
  // The queue is read first, since an outcome is on record before its entry leaves the queue.
  const queued = await entriesWithIds(opened, await knownPeers(args, opened), ids);
  // While this process reads the queue, a daemon cannot reuse its pages.
  opened.state?.local.table.refresh();

  const findings: Findings = new Map([...ids].map((id) => [id, new Map()]));
  const historyOf = (id: Octets, peer: string): Finding[] =>
    getOrSet(findings.get(id) ?? new Map(), peer, () => []);
  const reader = new RecordReader(opened.record);
  for (const [id, { peer, outcome, time, bundle, reason, backfill }] of reader.ofArticles(ids)) {
    const history = historyOf(id, peer);
    // That a peer refuses a later `send` what it has says nothing new.
    if (!backfill || outcome === "accepted" || history.every((earlier) => earlier.outcome !== "accepted"))
      history.push({ outcome, time, queued: bundle.time, reason });
  }
  reader.damage.forEach(warn);

  const peers = queued.length > 0 ? (await statusOf(opened)).peers : [];
  for (const [peer, { id, state, time, reason }] of queued) {
    const history = historyOf(plainId(id), peer);
    const status = peers.find(({ name }) => name === peer);
    if (state === "pending" || state === "deferred")
      history.push({ outcome: "pending", time, queued: time, reason: whyPending(status) });
    else if (!history.some(({ outcome }) => outcome === state))
      history.unshift({ outcome: state, time, queued: time, reason });
  }
  return findings;
}

function whyPending(peer: PeerStatus | undefined): string {
  if (peer?.state === "paused") return "the peer is paused";
  if (peer?.state === "unconfigured") return "the peer is not in the configuration";
  if (peer?.waitingFor === "reconnect" && peer.lastError) return peer.lastError.message;
  if (peer?.waitingFor) return `waiting for ${WAITS[peer.waitingFor]}`;
  return peer?.state === "stopped" ? "newspump is not running" : "";
}

function jsonOf(findings: Findings): object {
  const one = ({ outcome, time, queued, reason }: Finding): object => ({
    outcome,
    time: iso(time),
    queued: iso(queued),
    reason,
  });
  const latest = (history: Finding[]): object => ({
    ...one(history.at(-1) as Finding),
    earlier: history.slice(0, -1).map(one),
  });
  return Object.fromEntries(
    [...findings].map(([id, peers]) => [
      toText(id),
      Object.fromEntries([...peers].map(([peer, history]) => [peer, latest(history)])),
    ]),
  );
}

function textOf(id: Octets, peers: ReadonlyMap<string, Finding[]>): string {
  const words = ({ outcome, reason }: Finding): string =>
    outcome === "filtered" ? `by ${reason}` : outcome === "rejected" ? describeReason(reason) : reason;
  const rows = [...peers.keys()]
    .sort()
    .flatMap((peer) =>
      (peers.get(peer) ?? []).map((finding) => [
        `  ${peer}`,
        finding.outcome,
        `${iso(finding.time)?.slice(0, 19)}Z`,
        words(finding),
      ]),
    );
  return `${printable(toText(id))}\n${rows.length > 0 ? formatTable(rows) : "  It is neither in the queue nor on record.\n"}`;
}
