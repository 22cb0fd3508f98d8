// What `newspump status` prints for people, within 80 columns.

import { formatCount, formatSize, plural } from "../base/units.ts";
import { LIMITS } from "../feed/waiting.ts";
import { type Totals, zeroTotals } from "../outcomes/totals.ts";
import type { Period } from "../outcomes/totals-files.ts";
import { sourceHealth } from "./health.ts";
import { gapsOf, type Status } from "./status.ts";
import { formatNarrowTable, shortCount, wrap } from "./text-layout.ts";
import * as words from "./wording.ts";

/** The width of the labels in a peer's own report. */
const LABEL = 14;
const SHOWN_REASONS = 10;

/** The most urgent comes first, since a screen may hold only the start. */
export function formatStatus(status: Status): string {
  const { gaps } = status;
  const peers = words.troubleFirst(status.peers);
  const sources = status.sources.map((source) => ({ ...source, health: sourceHealth(source, gaps) }));
  const troubles = [...sources, ...peers].flatMap(({ name, health: { level, since, detail } }) =>
    level === "trouble" ? `${name}${since ? `, for ${words.age(since)}` : ""}: ${detail}` : [],
  );
  const peerRows = peers.map((peer) => {
    const { name, health, state, waitingFor, account } = peer;
    return [
      ...[name, health.level, state, waitingFor ?? "-", shortCount(account.pending)],
      ...[account.oldest ? words.age(account.oldest) : "-", words.describeRate(peer)],
    ];
  });
  const sourceRows = sources.map((source) => [
    ...[source.name, source.health.level, source.lastLook ? `${words.age(source.lastLook)} ago` : "never"],
    ...[source.heldBack, gapsOf(source, gaps)].map(shortCount),
  ]);
  const limits = peers.flatMap(({ name, limitedBy }) => (limitedBy ? `${name}: ${LIMITS[limitedBy]}` : []));
  const unsent = peers.flatMap(({ name, account }) => {
    const counts = words.counts(account, ["missing", "expired", "failed"]);
    return counts ? `${name}: ${counts}` : [];
  });
  return [
    opening(status),
    wrap(words.summaryLine(status)),
    section("In trouble", troubles),
    table(["peer", "health", "state", "waits for", "backlog", "oldest", "rate"], peerRows, 4),
    table(["source", "health", "last look", "held back", "gaps"], sourceRows, 2),
    section("Limited by", limits),
    section("Not sent", unsent),
    section(
      "Held back, while they are being written or are locked",
      sources.flatMap(({ heldFiles }) => heldFiles),
    ),
    section("Gaps, where articles may have been skipped", words.gapLines(status)),
  ].join("");
}

/** All that is known of some peers. `recent` has their totals of that period. */
export function formatPeers(status: Status, recent: ReadonlyMap<string, Totals>, period: Period): string {
  const reports = status.peers.map((peer) => {
    const { name, url, state, mode, connections, byteRate, account, lastSuccess, lastDeferral, health } =
      peer;
    const totals = recent.get(name) ?? zeroTotals();
    const { shown, rest } = words.mainReasons(totals, SHOWN_REASONS);
    return [
      "\n",
      labelled([
        ["peer", url ? `${name} (${url})` : name],
        ["health", words.describeHealth(health)],
        [
          "state",
          [state, mode, connections > 0 && plural(connections, "connection")].filter(Boolean).join(", "),
        ],
        ["waiting for", words.describeWait(peer)],
        ["limited by", peer.limitedBy && LIMITS[peer.limitedBy]],
        [
          "backlog",
          formatCount(account.pending) +
            (account.oldest ? `, the oldest for ${words.age(account.oldest)}` : ""),
        ],
        ["rate", `${words.describeRate(peer)}, ${formatSize(byteRate)}/s`],
        ["last answer", lastSuccess && `${words.age(lastSuccess)} ago`],
        ["last deferral", lastDeferral && `${words.age(lastDeferral.time)} ago: ${lastDeferral.message}`],
        ["last error", words.describeError(peer.lastError, health)],
      ]),
      "\nSince the queue was made:\n",
      labelled([
        ["answers", words.counts(account, words.ANSWERS) || "none"],
        ["not sent", words.counts(account, words.NOT_SENT)],
      ]),
      `\nIn about 24 hours, ${words.describePeriod(period)}:\n`,
      labelled([
        ["answers", words.counts(totals, words.ANSWERS) || "none"],
        ["deferrals", totals.deferrals && formatCount(totals.deferrals)],
      ]),
      ...shown.map(([count, reason]) => wrap(`${shortCount(count).padStart(LABEL - 2)}  ${reason}`, LABEL)),
      rest ? `${" ".repeat(LABEL)}${rest}\n` : "",
    ].join("");
  });
  return opening(status) + reports.join("");
}

function opening(status: Status): string {
  return [...words.headline(status), ...words.instanceTrouble(status)].map((line) => wrap(line)).join("");
}

function labelled(rows: [label: string, text: string | undefined | 0][]): string {
  return rows.map(([label, text]) => (text ? wrap(label.padEnd(LABEL) + text, LABEL) : "")).join("");
}

function table(heading: string[], rows: string[][], firstNumeric: number): string {
  return rows.length === 0
    ? ""
    : `\n${formatNarrowTable([heading, ...rows], (column) => column >= firstNumeric)}`;
}

function section(title: string, lines: readonly string[]): string {
  return lines.length === 0 ? "" : `\n${title}:\n${lines.map((line) => wrap(line)).join("")}`;
}
