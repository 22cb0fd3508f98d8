// What surrounds each view of the status page: its style, and the script that keeps it up to date.

import { hash } from "node:crypto";
import { SECOND } from "../../base/units.ts";
import { ANSWERS } from "../wording.ts";
import { type Content, html, Markup } from "./markup.ts";

const REFRESH = 10 * SECOND;
/** How long the script waits for an answer. */
const PATIENCE = 5 * SECOND;

/** A reload would end on the browser's error page when newspump has stopped, so the script fetches instead. */
const SCRIPT = `
async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(${PATIENCE}) });
    const main = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
    if (!response.ok || !main) throw new Error();
    document.querySelector("main").replaceWith(main);
    document.body.className = "";
  } catch {
    const time = document.querySelector("main").dataset.time;
    document.querySelector("#stale").textContent = "No answer since " + time + ". These figures are old.";
    document.body.className = "stale";
  }
  setTimeout(refresh, ${REFRESH});
}
setTimeout(refresh, ${REFRESH});`;

/** Should any text ever get through as markup, it can still run and load nothing. */
export const PAGE_HEADERS = {
  "content-type": "text/html; charset=utf-8",
  "content-security-policy":
    `default-src 'none'; script-src 'sha256-${hash("sha256", SCRIPT, "base64")}'; connect-src 'self'; ` +
    "style-src 'unsafe-inline'; img-src data:; form-action 'none'",
  "cache-control": "no-store",
};

const STYLE = `
:root { color-scheme: light dark; --page: #f4f5f7; --card: #fff; --text: #1c2330; --dim: #596273; --line: #d9dde4;
  --accepted: #1f72c4; --refused: #a9b2c0; --rejected: #c9461c; --ok: #17703c; --waiting: #3d5f94; --trouble: #b5330e; }
@media (prefers-color-scheme: dark) { :root { --page: #14171c; --card: #1e232b; --text: #e4e8ee; --dim: #9aa4b4;
  --line: #343c48; --accepted: #5aa5ee; --refused: #5c6777; --rejected: #f0805a; --ok: #5fc98a; --waiting: #93b4e8;
  --trouble: #f58a66; } }
body { margin: 0 auto; padding: 1rem; max-width: 64rem; background: var(--page); color: var(--text);
  font: 1rem/1.4 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 1.4rem; margin: 0; } h2 { font-size: 1.1rem; margin: 1.2rem 0 .4rem; }
p, ul { margin: .4rem 0; } ul { padding-left: 1.2rem; } a { color: inherit; }
.dim, dt, th, figure { color: var(--dim); font-size: .85rem; font-weight: normal; }
.ok { color: var(--ok); } .waiting { color: var(--waiting); } .trouble { color: var(--trouble); }
.summary { font-size: 1.15rem; font-weight: 600; }
.card, table, figure { background: var(--card); border: 1px solid var(--line); }
.card { border-left: .3rem solid var(--trouble); padding: .4rem .7rem; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .5rem; text-align: right; white-space: nowrap; border-top: 1px solid var(--line); }
tr > :nth-child(-n+2) { text-align: left; } tr > :first-child { white-space: normal; }
@media (max-width: 44rem) { .peers tr > :nth-child(n+5) { display: none; } table { font-size: .9rem; } }
dl { display: grid; grid-template-columns: repeat(auto-fill, minmax(7rem, 1fr)); gap: .4rem .6rem; margin: .6rem 0; }
dd { margin: 0; font-size: 1.15rem; font-variant-numeric: tabular-nums; }
figure { margin: .6rem 0; padding: .5rem .7rem; } svg { display: block; width: 100%; height: 8rem; overflow: visible; }
svg text { fill: var(--dim); font-size: .75rem; } svg line { stroke: var(--line); } .tick { text-anchor: middle; }
figcaption span { white-space: nowrap; }
${ANSWERS.map((name) => `rect.${name} { fill: var(--${name}); } span.${name}::before { content: "\\25a0\\a0"; color: var(--${name}); }`).join("\n")}
#stale { display: none; position: sticky; top: 0; z-index: 1; padding: .6rem; font-weight: 600;
  background: var(--trouble); color: var(--card); }
.stale #stale { display: block; } .stale main { filter: grayscale(1); opacity: .55; }
`;

export function framed(title: string, now: number, content: Content): string {
  const time = `${new Date(now).toISOString().slice(0, 19).replace("T", " ")} UTC`;
  return html`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>${title}</title><style>${new Markup(STYLE)}</style></head>
<body><p id="stale" role="alert"></p><main data-time="${time}">${content}
<p class="dim">This is how it stood at ${time}. Prometheus reads <a href="metrics">/metrics</a>.</p></main>
<script>${new Markup(SCRIPT)}</script></body></html>
`.text;
}
