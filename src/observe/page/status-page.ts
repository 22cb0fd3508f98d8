// The status page: an overview with trouble first and a line for each peer, and a view of each peer by itself. It
// loads nothing else.

import { formatCount, formatDuration, formatSize, plural } from "../../base/units.ts";
import { LIMITS } from "../../feed/waiting.ts";
import { offersOf, sumBy, type Totals, type TotalsLine, zeroTotals } from "../../outcomes/totals.ts";
import { type Period, SLOT } from "../../outcomes/totals-files.ts";
import { type Health, sourceHealth } from "../health.ts";
import type { PeerStatus } from "../peer-status.ts";
import { gapsOf, type Status } from "../status.ts";
import { shortCount } from "../text-layout.ts";
import * as words from "../wording.ts";
import { chart } from "./chart.ts";
import { framed } from "./frame.ts";
import { type Content, html, type Markup } from "./markup.ts";

const SHOWN_REASONS = 5;

/** What the record of outcomes has of a period, for one peer or for all. */
export class History {
  readonly byPeer = new Map<string, Totals>();
  readonly bySlot = new Map<number, Totals>();
  /** Why the record cannot be read. */
  error: string | undefined;

  constructor(readonly period: Period) {}

  add(line: TotalsLine): void {
    const { time, peer, accepted, refused, rejected } = line;
    sumBy([line], () => peer, this.byPeer);
    sumBy([{ time, peer, accepted, refused, rejected }], () => time - (time % SLOT), this.bySlot);
  }
}

export function overviewPage(status: Status, history: History, now: number): string {
  const { instances, gaps } = status;
  const peers = words.troubleFirst(status.peers);
  const sources = status.sources.map((source) => ({ ...source, health: sourceHealth(source, gaps) }));
  const inTrouble = ({ health }: { health: Health }): boolean => health.level === "trouble";
  const card = (name: Content, health: Health): Markup =>
    html`<p class="card"><strong>${name}</strong> ${words.describeHealth(health)}</p>`;
  const troubles = [
    ...words.instanceTrouble(status).map((line) => html`<p class="card">${line}</p>`),
    ...sources.filter(inTrouble).map(({ name, health }) => card(name, health)),
    ...peers.filter(inTrouble).map(({ name, health }) => card(linkTo(name), health)),
  ];
  const peerRows = peers.map((peer) => {
    const { name, health, state, account } = peer;
    const totals = history.byPeer.get(name) ?? zeroTotals();
    const recent = [
      shortCount(offersOf(totals)),
      words.acceptedShare(totals),
      words.describeDelay(totals, 0.5),
    ];
    return row(linkTo(name), health, [
      ...[shortCount(account.pending), words.describeRate(peer), state],
      ...(history.error ? [] : recent),
    ]);
  });
  const sourceRows = sources.map((source) =>
    row(source.name, source.health, [
      source.lastLook ? `${words.age(source.lastLook)} ago` : "never",
      ...[source.heldBack, gapsOf(source, gaps)].map(shortCount),
    ]),
  );
  const recentHeads = history.error ? [] : ["offers, 24 h", "accepted", "median delay"];
  return framed(`newspump on ${instances[0]?.host}`, now, [
    html`<h1>newspump</h1><p class="dim">${words.headline(status).join(" ")}</p>`,
    html`<p class="summary ${troubles.length > 0 ? "trouble" : "ok"}">${words.summaryLine(status)}</p>`,
    troubles,
    html`<h2>Peers</h2>${table("peers", ["peer", "health", "backlog", "rate", "state", ...recentHeads], peerRows)}`,
    sources.length > 0 &&
      html`<h2>Sources</h2>${table("", ["source", "health", "last look", "held", "gaps"], sourceRows)}`,
    gaps.length > 0 &&
      html`<h2>Gaps, where articles may have been skipped</h2>${list(words.gapLines(status))}`,
    recentPart(history, now, []),
  ]);
}

export function peerPage(peer: PeerStatus, history: History, now: number): string {
  const { name, url, health, state, mode, connections, account, limitedBy, lastDeferral } = peer;
  const totals = history.byPeer.get(name) ?? zeroTotals();
  const { shown, rest } = words.mainReasons(totals, SHOWN_REASONS);
  const reasons = [...shown.map(([count, reason]) => `${formatCount(count)} \u00d7 ${reason}`), rest];
  const [wait, error] = [words.describeWait(peer), words.describeError(peer.lastError, health)];
  const notSent = words.counts(totals, words.NOT_SENT);
  return framed(`${name} - newspump`, now, [
    html`<p><a href=".">All peers</a></p><h1>${name}</h1>`,
    html`<p class="dim">${[url, state, mode, plural(connections, "connection")].filter(Boolean).join(" \u00b7 ")}</p>`,
    html`<p class="summary ${health.level}">${words.describeHealth(health)}</p>`,
    figures({
      backlog: shortCount(account.pending),
      oldest: account.oldest ? words.age(account.oldest) : "-",
      rate: words.describeRate(peer),
    }),
    wait && html`<p>It waits for ${wait}.</p>`,
    limitedBy && html`<p>It is limited by ${LIMITS[limitedBy]}.</p>`,
    error &&
      html`<p class="${health.level === "trouble" ? "trouble" : "dim"}">Its last error was ${error}</p>`,
    lastDeferral &&
      html`<p>Its last deferral was ${words.age(lastDeferral.time)} ago: ${lastDeferral.message}</p>`,
    html`<p class="dim">Since the queue was made: ${words.counts(account, [...words.ANSWERS, ...words.NOT_SENT]) || "nothing"}.</p>`,
    recentPart(history, now, [
      figures({
        ...Object.fromEntries(words.ANSWERS.map((answer) => [answer, shortCount(totals[answer])])),
        deferrals: shortCount(totals.deferrals),
        sent: formatSize(totals.bytes),
        "median delay": words.describeDelay(totals, 0.5),
        "95% within": words.describeDelay(totals, 0.95),
        "in trouble": totals.trouble > 0 ? formatDuration(totals.trouble) : "-",
      }),
      notSent && html`<p>Not sent: ${notSent}.</p>`,
      shown.length > 0 && html`<p>Its reasons for rejecting, each with one example:</p>${list(reasons)}`,
    ]),
  ]);
}

function recentPart({ period, bySlot, error }: History, now: number, more: Content): Markup {
  const heading = html`<h2>About 24 hours, ${words.describePeriod(period)}</h2>`;
  if (error) return html`${heading}<p class="trouble">The record of outcomes cannot be read: ${error}</p>`;
  if (![...bySlot.values()].some(offersOf))
    return html`${heading}<p>No article has been answered in this time.</p>${bySlot.size > 0 && more}`;
  return html`${heading}${chart(bySlot, period.since, now)}${more}`;
}

function linkTo(peer: string): Markup {
  return html`<a href="?peer=${encodeURIComponent(peer)}">${peer}</a>`;
}

function row(name: Content, { level, cause }: Health, cells: string[]): Markup {
  const health = html`<td class="${level}">${level === "waiting" ? `${level}: ${cause}` : level}</td>`;
  return html`<tr><td>${name}</td>${health}${cells.map((cell) => html`<td>${cell}</td>`)}</tr>\n`;
}

function table(kind: string, heading: string[], rows: Markup[]): Markup {
  return html`<table class="${kind}"><tr>${heading.map((cell) => html`<th>${cell}</th>`)}</tr>${rows}</table>`;
}

function figures(values: Record<string, string>): Markup {
  const items = Object.entries(values).map(
    ([label, value]) => html`<div><dt>${label}</dt><dd>${value}</dd></div>`,
  );
  return html`<dl>${items}</dl>`;
}

function list(items: readonly (string | undefined)[]): Markup {
  return html`<ul>${items.map((item) => item && html`<li>${item}</li>`)}</ul>`;
}
