// Writes the text of --help from the command table.

import { getOrSet } from "../base/maps.ts";
import { wrap } from "../observe/text-layout.ts";
import { COMMAND_GROUPS, COMMANDS, type Command } from "./command-table.ts";

type Row = [group: string, name: string, about: string];

function sections(rows: Row[], indent: number): string {
  const groups = new Map<string, string[]>();
  for (const [group, name, about] of rows) {
    const label = `  ${name}  `;
    const lines =
      label.length > indent ? [label.trimEnd(), " ".repeat(indent) + about] : [label.padEnd(indent) + about];
    getOrSet(groups, group, () => []).push(...lines.map((line) => wrap(line, indent)));
  }
  return [...groups].map(([group, lines]) => `\n${group}:\n${lines.join("")}`).join("");
}

export function helpText(command: Command | undefined): string {
  if (!command) {
    const rows = Object.entries(COMMAND_GROUPS).flatMap(([group, names]) =>
      names.map((name): Row => [group, name, COMMANDS.find((each) => each.name === name)?.about as string]),
    );
    const closing = "Try: newspump demo\nFor a command's options: newspump COMMAND --help";
    return `newspump COMMAND [options]\n\nFeeds news articles to peers over NNTP.\n${sections(rows, 17)}\n${closing}`;
  }
  const { name, operands = "", about, flags } = command;
  const rows = Object.entries(flags).map(
    ([long, { short, value, about, group = "Options" }]): Row => [
      group,
      `${short ? `-${short}, ` : ""}--${long}${value ? ` ${value}` : ""}`,
      about,
    ],
  );
  return `${wrap(`newspump ${name} [options] ${operands}`.trimEnd())}\n${wrap(`${about}.`, 0)}${sections(rows, 28)}`.trimEnd();
}
