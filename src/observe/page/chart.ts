// The bar chart of answers in each half hour.

import { formatCount, HOUR } from "../../base/units.ts";
import { offersOf, type Totals } from "../../outcomes/totals.ts";
import { SLOT } from "../../outcomes/totals-files.ts";
import { shortCount } from "../text-layout.ts";
import { ANSWERS, counts } from "../wording.ts";
import { html, type Markup } from "./markup.ts";

/** In percent of the picture: where the bars stand. The labels are around them. */
const PLOT = { top: 12, bottom: 86 };
const TICK = 6 * HOUR;

const clock = (time: number): string => new Date(time).toISOString().slice(11, 16);
const percent = (value: number): string => `${value.toFixed(2)}%`;

/** `slots` has the totals by the start of each half hour, from `since` on. */
export function chart(slots: ReadonlyMap<number, Totals>, since: number, now: number): Markup {
  const width = 100 / (Math.floor((now - since) / SLOT) + 1);
  const xOf = (time: number): number => (width * (time - since)) / SLOT;
  const top = roundUp(Math.max(1, ...[...slots.values()].map(offersOf)));
  const heightOf = (count: number): number => ((PLOT.bottom - PLOT.top) * count) / top;
  const oldestFirst = [...slots].sort(([one], [other]) => one - other);
  const bars = oldestFirst.map(([start, totals]) => {
    let y = PLOT.bottom;
    const parts = ANSWERS.filter((answer) => totals[answer] > 0).map((answer) => {
      const height = heightOf(totals[answer]);
      y -= height;
      return html`<rect class="${answer}" x="${percent(xOf(start))}" width="${percent(0.8 * width)}" y="${percent(y)}" height="${percent(height)}"/>`;
    });
    return html`<g><title>${clock(start)} to ${clock(start + SLOT)} UTC: ${counts(totals, ANSWERS)}</title>${parts}</g>`;
  });
  const levels = [0, top / 2, top].filter(Number.isInteger).map((count) => {
    const y = percent(PLOT.bottom - heightOf(count));
    const label = count < 1e6 ? formatCount(count) : shortCount(count);
    return html`<line x2="100%" y1="${y}" y2="${y}"/>${count > 0 && html`<text y="${y}" dy="-2">${label}</text>`}`;
  });
  const ticks: Markup[] = [];
  for (let time = Math.ceil((since + HOUR) / TICK) * TICK; time < now - HOUR; time += TICK)
    ticks.push(html`<text class="tick" x="${percent(xOf(time))}" y="99%">${clock(time)}</text>`);
  return html`<figure><figcaption>Articles in each half hour, by UTC: ${ANSWERS.map((answer) => html`<span class="${answer}">${answer}</span> `)}</figcaption>
<svg role="img" aria-label="Answers in each half hour">${bars}${levels}${ticks}</svg></figure>`;
}

/** To 1, 2, 4, 6 or 8 times a power of ten. */
function roundUp(count: number): number {
  const power = 10 ** Math.floor(Math.log10(count));
  return power * ([1, 2, 4, 6, 8].find((factor) => factor * power >= count) ?? 10);
}
