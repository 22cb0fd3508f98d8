// newspump(1), from the table of commands and flags, and docs/commands.md.

import { COMMANDS, type Command } from "../../src/cli/command-table.ts";
import { toRoff } from "./markdown.ts";
import { bold, item, REST_OF_MANUAL, roff } from "./roff.ts";

function commandSection({ name, operands = "", about, flags }: Command, details: string): string[] {
  const options = Object.entries(flags).flatMap(
    ([long, { short, value, about: text, group }], place, all) => {
      const heading = group === all[place - 1]?.[1].group ? [] : [".PP", `${roff(group ?? "")}:`];
      const names = [...(short ? [`-${short}`] : []), `--${long}`].map(bold).join(", ");
      return [...heading, item(value ? `${names} \\fI${roff(value)}\\fR` : names, roff(text))];
    },
  );
  const usage = operands ? [`${bold(name)} ${roff(operands)}`, ".PP"] : [];
  return [`.SS "newspump ${roff(name)}"`, ...usage, `${roff(about)}.`, ...options, ...toRoff(details, false)];
}

export function commandPage(markdown: string, version: string): string {
  const [opening = "", ...sections] = markdown.split(/^(?=## )/m);
  const namesOf = (section: string): string[] =>
    section.slice("## ".length, section.indexOf("\n")).split(", ");
  const detailsOf = ({ name }: Command): string =>
    sections.find((section) => namesOf(section)[0] === name)?.replace(/.*/, "") ?? "";
  const general = sections.filter((section) => !COMMANDS.some(({ name }) => namesOf(section).includes(name)));
  return [
    `.TH NEWSPUMP 1 "" "newspump ${version}" "User Commands"`,
    ".nh",
    ".ad l",
    ".SH NAME",
    "newspump \\- feed news articles to peers over NNTP",
    ".SH SYNOPSIS",
    `${bold("newspump")} \\fIcommand\\fR [\\fIoptions\\fR]`,
    ".SH DESCRIPTION",
    "newspump reads a news spool, queues message\\-ids on disk, and streams articles to peers with",
    "CHECK and TAKETHIS, or IHAVE where they do not stream.",
    ...toRoff(opening.split("\n\n").slice(2).join("\n\n")),
    ".SH COMMANDS",
    ...COMMANDS.flatMap((command) => commandSection(command, detailsOf(command))),
    ...toRoff(general.join(""), false),
    '.SH "SEE ALSO"',
    "feeds.toml(5), innd(8), newsfeeds(5), RFC 3977, RFC 4644.",
    ".PP",
    REST_OF_MANUAL,
    "",
  ].join("\n");
}
