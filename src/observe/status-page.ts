// The status page: one HTML document with no script, which loads nothing else.

import { printable } from "../base/octets.ts";
import { DAY, formatCount, formatSize, plural } from "../base/units.ts";
import { describeReason } from "../outcomes/reasons.ts";
import { commonestFirst, sumBy, type Totals, type TotalsLine, zeroTotals } from "../outcomes/totals.ts";
import type { PeerStatus } from "./peer-status.ts";
import { gapsOf, type Status } from "./status.ts";
import { ANSWERS, age, counts, describeWait, gapLines, headline, NOT_SENT } from "./status-text.ts";
import { shortCount } from "./text-layout.ts";

/** A chart has this many bars for the last day. */
const BARS = 48;
const BAR_TIME = DAY / BARS;

const SHOWN_REASONS = 5;
const REFRESH_SECONDS = 30;

/** Should any text ever get through as markup, it can still run and load nothing. */
export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy":
    "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'none'",
  "cache-control": "no-store",
};

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --text: #1c2330; --dim: #596273; --line: #d9dde4;
  --accepted: #1f72c4; --refused: #a9b2c0; --rejected: #c9461c; --good: #17703c; --wait: #8a5a00; }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --card: #1e232b; --text: #e4e8ee; --dim: #9aa4b4;
  --line: #343c48; --accepted: #5aa5ee; --refused: #5c6777; --rejected: #f0805a; --good: #5fc98a; --wait: #e3b04b; } }
body { margin: 0 auto; padding: 1rem; max-width: 72rem; background: var(--page); color: var(--text);
  font: 1rem/1.4 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; margin: 0; } h2 { font-size: 1.1rem; margin: 1.5rem 0 .5rem; } h3 { font-size: 1.05rem; margin: 0; }
p, ul { margin: .4rem 0; } ul { padding-left: 1.2rem; } a { color: inherit; }
.cards { display: grid; gap: .8rem; grid-template-columns: repeat(auto-fill, minmax(min(100%, 20rem), 1fr)); }
article { background: var(--card); border: 1px solid var(--line); border-radius: .5rem; padding: .8rem 1rem; min-width: 0; }
article header, figcaption { display: flex; justify-content: space-between; gap: .8rem; }
.dim, dt, figcaption { color: var(--dim); font-size: .85rem; }
.state { font-weight: 600; white-space: nowrap; color: var(--wait); }
.feeding, .idle { color: var(--good); } .down, .unconfigured, .error { color: var(--rejected); }
dl { display: grid; grid-template-columns: repeat(3, 1fr); gap: .3rem .6rem; margin: .6rem 0; }
dd { margin: 0; font-size: 1.15rem; font-variant-numeric: tabular-nums; }
figure { margin: .6rem 0; } svg { display: block; width: 100%; height: 3.5rem; border-bottom: 1px solid var(--line); }
${ANSWERS.map((name) => `rect.${name} { fill: var(--${name}); } dt.${name}::before { content: "\\25a0  "; color: var(--${name}); }`).join("\n")}
`;

class Markup {
  constructor(readonly text: string) {}
}

type Content = Markup | string | number | undefined | false | readonly Content[];

/** Whatever is put into the template is text, unless it was itself made by this function. */
function html(parts: TemplateStringsArray, ...values: Content[]): Markup {
  return new Markup(parts.reduce((text, part, position) => text + markupOf(values[position - 1]) + part));
}

function markupOf(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === "object") return content.map(markupOf).join("");
  if (content === undefined || content === false) return "";
  return printable(String(content)).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** `lastDay` has the totals of the 24 hours before `now`. */
export function statusPage(status: Status, lastDay: readonly TotalsLine[], now: number): string {
  const { instances, peers, sources, gaps } = status;
  const linesByPeer = new Map(peers.map(({ name }) => [name, [] as TotalsLine[]]));
  for (const line of lastDay) linesByPeer.get(line.peer)?.push(line);
  const sourceCards = sources.map(
    (source) => html`<article><h3>${source.name}</h3>
<dl>${[
      figure("last look", source.lastLook ? `${age(source.lastLook)} ago` : "never"),
      figure("held back", shortCount(source.heldBack)),
      figure("gaps", gapsOf(source, gaps)),
    ]}</dl>${lastError(source)}</article>`,
  );
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="${REFRESH_SECONDS}"><link rel="icon" href="data:,">
<title>newspump on ${instances[0]?.host}</title><style>${new Markup(STYLE)}</style></head>
<body><h1>newspump</h1>
<p class="dim">${headline(status).join(" ")} This is how it stood at ${new Date(now).toISOString().slice(11, 19)} UTC.
Prometheus reads <a href="metrics">/metrics</a>.</p>
${instances.map(({ trouble }) => trouble && html`<p class="error">${trouble}</p>`)}
<h2>Peers</h2>
<div class="cards">${peers.map((peer) => peerCard(peer, linesByPeer.get(peer.name) ?? [], now))}</div>
${sources.length > 0 && html`<h2>Sources</h2><div class="cards">${sourceCards}</div>`}
${gaps.length > 0 && html`<h2>Gaps, where articles may have been skipped</h2>${list(gapLines(status))}`}
</body></html>
`.text;
}

function peerCard(peer: PeerStatus, lines: readonly TotalsLine[], now: number): Markup {
  const { name, url, state, mode, connections, account, rate } = peer;
  const day = sumBy(lines, () => name).get(name) ?? zeroTotals();
  const bars = sumBy(lines, ({ time }) => BARS - 1 - Math.floor(Math.max(0, now - time) / BAR_TIME));
  const reasons = commonestFirst(day.reasons)
    .slice(0, SHOWN_REASONS)
    .map(([reason, count]) => `${formatCount(count)} \u00d7 ${describeReason(reason)}`);
  const others = counts(day, NOT_SENT);
  const wait = describeWait(peer);
  return html`<article><header><h3>${name}</h3><span class="state ${state}">${state}</span></header>
<p class="dim">${url}<br>${[mode, plural(connections, "connection")].filter(Boolean).join(" \u00b7 ")}</p>
<dl>${[
    figure("backlog", shortCount(account.pending)),
    figure("oldest", account.oldest ? age(account.oldest) : "-"),
    figure("rate", `${shortCount(rate)}/s`),
  ]}</dl>
${chart(bars)}
<dl>${ANSWERS.map((outcome) => figure(outcome, shortCount(day[outcome]), outcome))}</dl>
<p class="dim">In the last day: ${formatSize(day.bytes)} sent${others && `, ${others}`}.</p>
${wait && html`<p>It waits for ${wait}.</p>`}${lastError(peer)}
${reasons.length > 0 && html`<p>Its reasons for rejecting:</p>${list(reasons)}`}</article>`;
}

function chart(bars: ReadonlyMap<number, Totals>): Markup {
  const answers = (totals: Totals): number => ANSWERS.reduce((sum, outcome) => sum + totals[outcome], 0);
  const peak = Math.max(0, ...[...bars.values()].map(answers));
  const rectangles = [...bars].map(([position, totals]) => {
    let top = 100;
    return ANSWERS.filter((outcome) => totals[outcome] > 0).map((outcome) => {
      const height = (100 * totals[outcome]) / peak;
      top -= height;
      return html`<rect class="${outcome}" x="${position}" width=".8" y="${top.toFixed(2)}" height="${height.toFixed(2)}"/>`;
    });
  });
  return html`<figure><svg viewBox="0 0 ${BARS} 100" preserveAspectRatio="none" role="img"
aria-label="Answers in each half hour of the last day">${rectangles}</svg>
<figcaption><span>24 h ago</span><span>peak ${shortCount(peak)} in 30 min</span><span>now</span></figcaption></figure>`;
}

function figure(label: string, value: Content, kind: string = ""): Markup {
  return html`<div><dt class="${kind}">${label}</dt><dd>${value}</dd></div>`;
}

function lastError({ lastError }: Pick<PeerStatus, "lastError">): Content {
  return lastError && html`<p class="error">${age(lastError.time)} ago: ${lastError.message}</p>`;
}

function list(items: readonly string[]): Markup {
  return html`<ul>${items.map((item) => html`<li>${item}</li>`)}</ul>`;
}
