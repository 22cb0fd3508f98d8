// The results as Markdown tables, with a line for each row and each build of newspump.
import { formatCount } from "../src/base/units.ts";
import type { CpuResult } from "./cpu-rows.ts";
import type { FreshResult, LinkResult } from "./link-rows.ts";
import type { LookResult } from "./look-row.ts";
import { BARE, INNFEED, type Runs } from "./rounds.ts";

export interface Results {
  link: LinkResult[];
  fresh: FreshResult[];
  cpu: CpuResult[];
  look: LookResult[];
}

/** Follows a figure that misses its bar. */
export const NOT_MET = " (not met)";
const MEMORY_BAR = 200e6;
/** In milliseconds: how long a look may hold the event loop. */
const HELD_BAR = 50;
/** A delay up to this multiple of innfeed's counts as level. */
const LEVEL = 1.1;

const verdict = (met: boolean): string => (met ? "" : NOT_MET);
const megabytes = (bytes: number): string => `${Math.round(bytes / 1e6)} MB`;
const perSecond = (rate: number): string => `${formatCount(Math.round(rate))}/s`;

function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] as number) + (sorted[Math.ceil(middle)] as number)) / 2;
}

const medianOf = <K extends string>(runs: Record<K, number>[], key: K): number =>
  median(runs.map((run) => run[key]));

/** The median of each round's ratio. */
function ratioOf<K extends string>(above: Record<K, number>[], below: Record<K, number>[], key: K): number {
  return median(above.map((run, round) => run[key] / (below[round] as Record<K, number>)[key]));
}

function ratioCells(ratio: number | undefined, bar: number | undefined): string[] {
  if (ratio === undefined) return ["", ""];
  return [`${ratio.toFixed(2)}x`, bar ? `${bar}x${verdict(ratio >= bar)}` : ""];
}

/** Columns that are empty throughout are left out, and so is a table without lines. */
function table<T, R extends { row: { title: string }; runs: Runs<T> }>(
  heading: string[],
  results: (R & { runs: Runs<T> })[],
  cells: (result: R, ours: T[], theirs: T[] | undefined) => string[],
): string {
  const lines = results.flatMap((result) =>
    Object.entries<T[]>(result.runs)
      .filter(([name]) => name !== INNFEED && name !== BARE)
      .map(([name, ours], place) => [
        place === 0 ? result.row.title : `the same, by \`${name}\``,
        ...cells(result, ours, result.runs[INNFEED]),
      ]),
  );
  if (lines.length === 0) return "";
  return [heading, heading.map((_, column) => (column === 0 ? "---" : "--:")), ...lines]
    .map((line) => `| ${line.filter((_, column) => lines.some((each) => each[column])).join(" | ")} |\n`)
    .join("");
}

function linkTable(results: LinkResult[]): string {
  const heading = [
    "A text backlog into innd, 100 ms away",
    "newspump (connections)",
    "innfeed (connections)",
    "Ratio",
    "Bar",
  ];
  return table(heading, results, ({ row }, ours, theirs) => [
    ...[ours, theirs].map((runs) =>
      runs ? `${perSecond(medianOf(runs, "rate"))} (${medianOf(runs, "connections")})` : "",
    ),
    ...ratioCells(theirs && ratioOf(ours, theirs, "rate"), row.bar),
  ]);
}

function freshTable(results: FreshResult[]): string {
  const heading = ["A fresh article's delay to innd, 100 ms away", "newspump", "innfeed", "Bar"];
  return table(heading, results, ({ row: { bar }, patience }, ours, theirs) => {
    const delay = (runs: (number | null)[][]): number => median(runs.flat().map((each) => each ?? Infinity));
    const most = bar === "level" ? theirs && LEVEL * delay(theirs) : bar;
    return [
      ...[ours, theirs].map((runs) =>
        !runs ? "" : delay(runs) > patience ? `over ${patience} s` : `${delay(runs).toFixed(2)} s`,
      ),
      most ? `${bar === "level" ? bar : `${bar} s`}${verdict(delay(ours) <= Math.min(most, patience))}` : "",
    ];
  });
}

function speedTable(results: CpuResult[]): string {
  const heading = [
    "Where the CPU is the limit",
    "Offers",
    "newspump",
    "innfeed (connections, window)",
    "Ratio",
    "Bar",
    "Share of the bare loop",
  ];
  return table(heading, results, ({ row, offers, tuning, runs }, ours, theirs) => [
    formatCount(offers),
    `${medianOf(ours, "seconds").toFixed(2)} s`,
    theirs ? `${medianOf(theirs, "seconds").toFixed(2)} s (${tuning?.join(", ")})` : "",
    ...ratioCells(theirs && ratioOf(theirs, ours, "seconds"), row.bar),
    runs[BARE] ? `${Math.round(100 * ratioOf(runs[BARE], ours, "seconds"))}%` : "",
  ]);
}

function costTable(results: CpuResult[]): string {
  const heading = [
    "Cost",
    "newspump CPU",
    "innfeed CPU",
    "newspump peak memory",
    "without the queue file",
    "innfeed peak memory",
  ];
  return table(heading, results, (_, ours, theirs) => {
    const peak = (runs: typeof ours, key: "memory" | "unmapped"): number =>
      Math.max(...runs.map((run) => run[key]));
    // The samples are of two peaks, whose sum can pass the peak of the whole.
    const unmapped = Math.min(peak(ours, "unmapped"), peak(ours, "memory"));
    return [
      ...[ours, theirs].map((runs) => (runs ? `${medianOf(runs, "cpu").toFixed(2)} s` : "")),
      megabytes(peak(ours, "memory")),
      megabytes(unmapped) + verdict(unmapped < MEMORY_BAR),
      theirs ? megabytes(peak(theirs, "memory")) : "",
    ];
  });
}

function lookTable({ row, runs }: LookResult): string {
  const lines = Object.entries(runs).map(([name, own]) => {
    const held = medianOf(own, "held");
    return `| ${name} | ${medianOf(own, "seconds").toFixed(2)} s | ${held.toFixed(0)} ms${verdict(held < HELD_BAR)} |\n`;
  });
  return `| ${row.title} | Takes | Holds up the daemon |\n| --- | --: | --: |\n${lines.join("")}`;
}

export function tables({ link, fresh, cpu, look }: Results): string {
  const all = [linkTable(link), freshTable(fresh), speedTable(cpu), costTable(cpu), ...look.map(lookTable)];
  return all.filter(Boolean).join("\n");
}
