// feeds.toml(5), from docs/configuration.md. It knows the Markdown that the manual uses: headings,
// paragraphs, lists, tables, code and links.

import { basename } from "node:path";
import { bold, CONFIG_FILES, item, items, REST_OF_MANUAL, roff } from "./roff.ts";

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
function table(block: string): string[] {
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
  return subject === "Key" ? entries : [`.SS ${roff(subject)}`, ...entries];
}

function convert(block: string): string[] {
  const [, level, title = ""] = /^(#+) (.*)/.exec(block) ?? [];
  if (level === "#") return [".SH DESCRIPTION"];
  // A table of feeds.toml keeps its case, since it is typed so.
  if (level === "##") return [`.SH ${roff(title.startsWith("[") ? title : title.toUpperCase())}`];
  if (level) return [`.SS ${inline(title)}`];
  if (block.startsWith("|")) return table(block);
  if (block.startsWith("```"))
    return [".PP", ".RS", ".EX", ...block.split("\n").slice(1, -1).map(roff), ".EE", ".RE"];
  if (block.startsWith("- "))
    return block
      .split(/^- /m)
      .slice(1)
      .flatMap((text) => [".IP \\(bu 2", paragraph(text)]);
  return [".PP", paragraph(block)];
}

export function configPage(markdown: string, version: string): string {
  return [
    `.TH FEEDS.TOML 5 "" "newspump ${version}" "File Formats"`,
    // Keys and values must not be hyphenated, and lines with long ones cannot be justified.
    ".nh",
    ".ad l",
    ".SH NAME",
    "feeds.toml \\- the configuration of newspump",
    ...(markdown.match(BLOCK) ?? []).flatMap(convert),
    ".SH FILES",
    ...items({ [CONFIG_FILES]: "newspump reads the first of these that exists, unless -c names another." }),
    '.SH "SEE ALSO"',
    "newspump(1), newsfeeds(5).",
    ".PP",
    REST_OF_MANUAL,
    "",
  ].join("\n");
}
