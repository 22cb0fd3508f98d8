// What `newspump status` prints for people, within 80 columns.

import { formatCount, formatDuration, formatSize, plural } from "../base/units.ts";
import { LIMITS, WAITS } from "../feed/waiting.ts";
import { describeReason } from "../outcomes/reasons.ts";
import { commonestFirst, type Totals } from "../outcomes/totals.ts";
import type { Ending } from "../queue/account.ts";
import type { PeerStatus } from "./peer-status.ts";
import { gapsOf, type Status } from "./status.ts";
import { formatNarrowTable, shortCount, wrap } from "./text-layout.ts";

export const ANSWERS = ["accepted", "refused", "rejected"] as const;
export const NOT_SENT = ["missing", "filtered", "expired", "failed"] as const;
/** The width of the labels in a peer's own report. */
const LABEL = 14;
const RELOAD = {
  failed: "Reload failed: it feeds by the last good settings, since the configuration has a mistake:",
  needed: "Reload needed: the configuration has changed since it was read.",
};

export const age = (time: number): string => formatDuration(Math.max(0, Date.now() - time));
const until = (time: number): string => formatDuration(Math.max(0, time - Date.now()));

export function formatStatus(status: Status): string {
  const { peers, sources, gaps } = status;
  const backlogs = peers.map(({ name, state, waitingFor, nextAttempt, account, rate }) => [
    ...[name, state, waitingFor ?? "-", nextAttempt ? until(nextAttempt) : "-"],
    ...[shortCount(account.pending), account.oldest ? age(account.oldest) : "-", `${shortCount(rate)}/s`],
  ]);
  const totals = peers.map(({ name, mode, connections, byteRate, account }) => [
    ...[name, mode ?? "-", String(connections), `${formatSize(byteRate)}/s`],
    ...[account.accepted, account.refused, account.rejected].map(shortCount),
  ]);
  const looks = sources.map((source) => [
    ...[source.name, source.lastLook ? `${age(source.lastLook)} ago` : "never"],
    ...[source.heldBack, gapsOf(source, gaps)].map(shortCount),
  ]);
  const unsent = peers.flatMap(({ name, account }) => {
    const some = counts(account, NOT_SENT);
    return some ? `${name}: ${some}` : [];
  });
  const errors = [...peers, ...sources].flatMap(({ name, lastError }) =>
    lastError ? `${name}, ${age(lastError.time)} ago: ${lastError.message}` : [],
  );
  return [
    headline(status)
      .map((line) => wrap(line))
      .join(""),
    table(["peer", "state", "waiting for", "next try", "backlog", "oldest", "rate"], backlogs, 3),
    table(["peer", "mode", "conns", "speed", "accepted", "refused", "rejected"], totals, 2),
    table(["source", "last look", "held back", "gaps"], looks, 1),
    section(
      "Limited by",
      peers.flatMap(({ name, limitedBy }) => (limitedBy ? `${name}: ${LIMITS[limitedBy]}` : [])),
    ),
    section("Not sent", unsent),
    section(
      "Held back, while they are being written or are locked",
      sources.flatMap(({ heldFiles }) => heldFiles),
    ),
    section("Last errors", [...status.instances.flatMap(({ trouble }) => trouble ?? []), ...errors]),
    section("Gaps, where articles may have been skipped", gapLines(status)),
  ].join("");
}

/** All that is known of some peers. `recent` has the totals of the last day. */
export function formatPeers(status: Status, recent: ReadonlyMap<string, Totals>): string {
  const reports = status.peers.map((peer) => {
    const { name, url, state, mode, connections, rate, byteRate, account, lastSuccess, lastError } = peer;
    const rows: [string, string | undefined | false | 0][] = [
      ["peer", url ? `${name} (${url})` : name],
      [
        "state",
        [state, mode, connections > 0 && plural(connections, "connection")].filter(Boolean).join(", "),
      ],
      ["waiting for", describeWait(peer)],
      ["limited by", peer.limitedBy && LIMITS[peer.limitedBy]],
      [
        "backlog",
        `${formatCount(account.pending)}${account.oldest ? `, the oldest for ${age(account.oldest)}` : ""}`,
      ],
      ["rate", `${formatCount(rate)} articles/s, ${formatSize(byteRate)}/s`],
      ["answers", counts(account, ANSWERS)],
      ["not sent", counts(account, NOT_SENT)],
      ["last answer", lastSuccess && `${age(lastSuccess)} ago`],
      ["last error", lastError && `${age(lastError.time)} ago: ${lastError.message}`],
    ];
    const reasons = commonestFirst(recent.get(name)?.reasons ?? new Map());
    return [
      "\n",
      ...rows.map(([label, text]) => (text ? wrap(label.padEnd(LABEL) + text, LABEL) : "")),
      reasons.length > 0
        ? "\nRejected in the last 24 hours:\n"
        : "\nIt has rejected nothing in the last 24 hours.\n",
      ...reasons.map(([reason, count]) =>
        wrap(`${shortCount(count).padStart(LABEL - 2)}  ${describeReason(reason)}`, LABEL),
      ),
    ].join("");
  });
  return [...headline(status).map((line) => wrap(line)), ...reports].join("");
}

export function headline({ instances }: Status): string[] {
  const lines = instances.flatMap(({ command, host, pid, started, reload }) => [
    `newspump ${command} has been running for ${age(started)} (pid ${pid} on ${host}).`,
    ...(reload ? [RELOAD[reload.state], ...reload.errors] : []),
  ]);
  return lines.length > 0 ? lines : ["newspump is not running."];
}

export function describeWait({ waitingFor, nextAttempt }: PeerStatus): string | undefined {
  return (
    waitingFor && `${WAITS[waitingFor]}${nextAttempt ? `; the next try is in ${until(nextAttempt)}` : ""}`
  );
}

export function gapLines({ gaps }: Status): string[] {
  return gaps.map(({ time, place, cause }) => `${place}, ${age(time)} ago: ${cause}`);
}

/** Those that are not zero. */
export function counts(totals: Record<Ending, number>, endings: readonly Ending[]): string {
  return endings
    .flatMap((ending) => (totals[ending] > 0 ? `${formatCount(totals[ending])} ${ending}` : []))
    .join(", ");
}

function table(heading: string[], rows: string[][], firstNumeric: number): string {
  return rows.length === 0
    ? ""
    : `\n${formatNarrowTable([heading, ...rows], (column) => column >= firstNumeric)}`;
}

function section(title: string, lines: readonly string[]): string {
  return lines.length === 0 ? "" : `\n${title}:\n${lines.map((line) => wrap(line)).join("")}`;
}
