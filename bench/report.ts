// The results as Markdown tables and as a chart.
import { formatCount } from "../src/base/units.ts";
import type { Figures, Result } from "./race.ts";

export const count = formatCount;
export const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`;

export function table(heading: string[], rows: string[][]): string {
  return [heading, heading.map((_, column) => (column === 0 ? "---" : "--:")), ...rows]
    .map((row) => `| ${row.join(" | ")} |\n`)
    .join("");
}

export function ratio({ newspump, innfeed }: Result): number | undefined {
  return innfeed && innfeed.seconds / newspump.seconds;
}

export const NOT_MET = " (not met)";
const MEMORY_TARGET = 200e6;

/** What follows a figure that has a target. */
export function verdict(met: boolean): string {
  return met ? "" : NOT_MET;
}

export function memoryFigure(bytes: number): string {
  return megabytes(bytes) + verdict(bytes < MEMORY_TARGET);
}

export function speedTable(results: Result[]): string {
  const rows = results.map((result) => {
    const { workload, offers, newspump, innfeed, innxmit, bare } = result;
    const rate = (figures: Figures | undefined): string =>
      figures ? count(Math.round(offers / figures.seconds / 10) * 10) : "";
    const target = workload.target
      ? `${workload.target}x${verdict((ratio(result) ?? Infinity) >= workload.target)}`
      : "";
    const theirs = innfeed ? `${rate(innfeed)} (${innfeed.tuning.join(", ")})` : "";
    return [
      workload.title,
      count(workload.articles),
      rate(newspump),
      theirs,
      innfeed ? `${ratio(result)?.toFixed(2)}x` : "",
      target,
      rate(innxmit),
      `${Math.round((100 * bare.seconds) / newspump.seconds)}%`,
    ];
  });
  return table(
    [
      "Offers a second",
      "Articles",
      "newspump",
      "innfeed (connections, window)",
      "Ratio",
      "Target",
      "innxmit",
      "Share of the bare loop",
    ],
    rows,
  );
}

export function costTable(results: Result[]): string {
  const rows = results.map(({ workload, newspump, innfeed, bytes }) => [
    workload.title,
    ...[newspump, innfeed].map((figures) => (figures ? ((1e9 * figures.cpu) / bytes).toFixed(2) : "")),
    ...[newspump.cpu, newspump.firstThread].map((cpu) => (cpu / newspump.seconds).toFixed(2)),
    megabytes(newspump.memory),
    ((workload.peers ?? 1) <= 8 ? memoryFigure : megabytes)(newspump.unmapped),
    innfeed ? megabytes(innfeed.memory) : "",
  ]);
  return table(
    [
      "Cost",
      "newspump CPU seconds per GB",
      "innfeed CPU seconds per GB",
      "Cores that newspump used",
      "by its event loop",
      "newspump peak memory",
      "without the queue file",
      "innfeed peak memory",
    ],
    rows,
  );
}

export function geometricMean(results: Result[]): number {
  return Math.exp(results.reduce((sum, result) => sum + Math.log(ratio(result) ?? 1), 0) / results.length);
}

export function chart(results: Result[]): string {
  const [left, width, row, top] = [270, 420, 24, 44];
  const most = Math.ceil(Math.max(...results.map((result) => ratio(result) ?? 0)));
  const x = (value: number): number => Math.round(left + (width * value) / most);
  const bottom = top + row * results.length;
  const bars = results.map((result, place) => {
    const y = top + row * place;
    const { title, target } = result.workload;
    const value = ratio(result) ?? 0;
    return [
      `<text x="${left - 8}" y="${y + 14}" text-anchor="end">${title}</text>`,
      `<rect x="${left}" y="${y + 2}" width="${x(value) - left}" height="16" fill="${value >= 1 ? "#3a7ca5" : "#c8553d"}"/>`,
      target ? `<path d="M${x(target)} ${y}v20" stroke="#111" stroke-width="2"/>` : "",
      `<text x="${x(Math.max(value, target ?? 0, 1)) + 6}" y="${y + 14}">${value.toFixed(2)}x</text>`,
    ].join("");
  });
  return `${[
    `<svg xmlns="http://www.w3.org/2000/svg" width="${left + width + 50}" height="${bottom + 26}" font-family="sans-serif" font-size="12" role="img">`,
    "<title>newspump's speed as a multiple of innfeed's</title>",
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="12" y="24" font-size="14">newspump's speed as a multiple of innfeed's. A black mark is the target for that workload.</text>`,
    ...bars,
    `<path d="M${x(1)} ${top - 4}V${bottom + 4}" stroke="#777" stroke-dasharray="3 3"/>`,
    `<text x="${x(1)}" y="${bottom + 18}" text-anchor="middle">innfeed</text>`,
    "</svg>",
  ].join("\n")}\n`;
}
