// Lays text out for a terminal: tables, wrapped lines and short counts.

import { printable } from "../base/octets.ts";
import { formatCount } from "../base/units.ts";

/** Lines up rows under their heading. The columns whose numbers are given are flush right. */
export function formatTable(
  rows: readonly (readonly string[])[],
  isNumeric: (column: number) => boolean = () => false,
  gap: string = "  ",
): string {
  const cells = rows.map((row) => row.map(printable));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  const pad = (cell: string, column: number): string =>
    isNumeric(column) ? cell.padStart(widths[column] ?? 0) : cell.padEnd(widths[column] ?? 0);
  return cells.map((row) => `${row.map(pad).join(gap).trimEnd()}\n`).join("");
}

/** That of a terminal, unless the user has made it wider. */
const WIDTH = 80;

/** As `formatTable`, but a first cell that would make it too wide gets a line of its own above its row. */
export function formatNarrowTable(
  rows: readonly (readonly string[])[],
  isNumeric: (column: number) => boolean,
): string {
  const rest = formatTable(
    rows.map(([, ...cells]) => ["", ...cells]),
    isNumeric,
  ).split("\n");
  const room = WIDTH - rest.reduce((most, line) => Math.max(most, line.length), 0);
  const fits = (name: string): boolean => printable(name).length <= room;
  const lines = formatTable(
    rows.map(([name = "", ...cells]) => [fits(name) ? name : "", ...cells]),
    isNumeric,
  ).split("\n");
  return rows.map(([name = ""], row) => `${fits(name) ? "" : wrap(name)}${lines[row]}\n`).join("");
}

/** Breaks a line between words where it can. The lines after the first are indented. */
export function wrap(line: string, indent: number = 2): string {
  let rest = printable(line);
  let text = "";
  while (rest.length > WIDTH) {
    const space = rest.lastIndexOf(" ", WIDTH);
    const end = space > indent ? space : WIDTH;
    text += `${rest.slice(0, end).trimEnd()}\n`;
    rest = " ".repeat(indent) + rest.slice(end).trimStart();
  }
  return `${text}${rest}\n`;
}

/** At most seven characters. */
export function shortCount(count: number): string {
  const power = Math.floor(Math.log10(Math.max(1, count)) / 3);
  return count < 999_999.5
    ? formatCount(count)
    : `${(count / 1000 ** Math.max(2, power)).toFixed(1)}${"  MGT"[Math.max(2, power)] ?? "P"}`;
}
