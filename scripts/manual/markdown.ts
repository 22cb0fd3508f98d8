// Turns a page of the reference into roff. It knows the Markdown that the manual uses: headings,
// paragraphs, lists, tables, code and links.

import { basename } from "node:path";
import { bold, item, roff } from "./roff.ts";

const SPAN = /`([^`]+)`|\*\*(.+?)\*\*|\[([^\]]+)\]\(([^)]+)\)|[^`*[]+|./g;
/** Fenced code, which may hold empty lines, or else all up to the next empty line. */
const BLOCK = /^```.*\n[\s\S]*?^```$|(?:^.+\n?)+/gm;

function inline(markdown: string): string {
  return markdown.replace(SPAN, (text, code?: string, strong?: string, label?: string, target?: string) => {
    if (label === undefined || target === undefined)
      return (code ?? strong) ? bold(code ?? strong ?? "") : roff(text);
    const place = target.startsWith("http") ? target : basename(target.replace(/#.*/, ""));
    return place === "" || place === label ? inline(label) : `${inline(label)} (${roff(place)})`;
  });
}

const paragraph = (markdown: string): string => inline(markdown.trim().replace(/\s*\n\s*/g, " "));

const cells = (row: string): string[] =>
  row
    .split(/(?<!\\)\|/)
    .slice(1, -1)
    .map((cell) => cell.trim().replaceAll("\\|", "|"));

/** The tables are too wide for a terminal, so each row is an item, with its middle cells beside the tag. */
function table(block: string, headed: boolean): string[] {
  const [head = [], , ...rows] = block.trim().split("\n").map(cells);
  const entries = rows.map(([tag = "", ...rest]) => {
    const body = inline(rest.pop() ?? "");
    const notes = rest.flatMap((cell, column) => {
      if (cell === "") return [];
      return cell === "required" ? cell : `${head[column + 1]?.toLowerCase()}: ${cell}`;
    });
    const heading = inline(notes.length > 0 ? `${tag} (${notes.join("; ")})` : tag);
    return item(heading, body.endsWith(".") ? body : `${body}.`);
  });
  // Where a section has several tables, the first column's name says what each is about.
  const [subject = "Key"] = head;
  return subject === "Key" || !headed ? entries : [`.SS ${roff(subject)}`, ...entries];
}

function convert(block: string, headed: boolean): string[] {
  const [, level, title = ""] = /^(#+) (.*)/.exec(block) ?? [];
  if (level === "#") return [".SH DESCRIPTION"];
  // A table of feeds.toml keeps its case, since it is typed so.
  if (level === "##") return [`.SH ${roff(title.startsWith("[") ? title : title.toUpperCase())}`];
  if (level) return [`.SS ${inline(title)}`];
  if (block.startsWith("|")) return table(block, headed);
  if (block.startsWith("```"))
    return [".PP", ".RS", ".EX", ...block.split("\n").slice(1, -1).map(roff), ".EE", ".RE"];
  if (block.startsWith("- "))
    return block
      .split(/^- /m)
      .slice(1)
      .flatMap((text) => [".IP \\(bu 2", paragraph(text)]);
  return [".PP", paragraph(block)];
}

/** `headed` is whether a table gets a heading of its own. */
export function toRoff(markdown: string, headed: boolean = true): string[] {
  return (markdown.match(BLOCK) ?? []).flatMap((block) => convert(block, headed));
}
