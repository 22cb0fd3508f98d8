// newspump(1), from the table of commands and flags.

import { COMMANDS, type Command } from "../../src/cli/command-table.ts";
import { bold, CONFIG_FILES, item, items, REST_OF_MANUAL, roff } from "./roff.ts";

function commandSection({ name, operands = "", about, flags }: Command): string[] {
  const options = Object.entries(flags).map(([long, { short, value, about: text }]) => {
    const names = [...(short ? [`-${short}`] : []), `--${long}`].map(bold).join(", ");
    return item(value ? `${names} \\fI${roff(value)}\\fR` : names, roff(text));
  });
  const usage = operands ? [`${bold(name)} ${roff(operands)}`, ".PP"] : [];
  return [`.SS "newspump ${roff(name)}"`, ...usage, `${roff(about)}.`, ...options];
}

export function commandPage(version: string): string {
  return [
    `.TH NEWSPUMP 1 "" "newspump ${version}" "User Commands"`,
    ".SH NAME",
    "newspump \\- feed news articles to peers over NNTP",
    ".SH SYNOPSIS",
    `${bold("newspump")} \\fIcommand\\fR [\\fIoptions\\fR]`,
    ".SH DESCRIPTION",
    "newspump reads a news spool, queues message\\-ids on disk, and streams articles to peers with",
    "CHECK and TAKETHIS, or IHAVE where they do not stream.",
    "A peer is nntp://host[:119], nntps://host[:563], host[:port], or a name in feeds.toml.",
    "Results go to stdout, and logs and progress to stderr.",
    ".SH COMMANDS",
    ...COMMANDS.flatMap(commandSection),
    ".SH SIGNALS",
    ...items({
      "SIGINT, SIGTERM": "Finish what is in flight, commit and say QUIT. A second one stops at once.",
      SIGHUP: "daemon and channel read feeds.toml again, and reopen their log.",
    }),
    '.SH "EXIT STATUS"',
    ...items({
      0: "All is settled. Refusals and rejections are normal.",
      64: "A mistake in the command line.",
      65: "Finished, but with invalid input or failed entries.",
      66: "No such source.",
      70: "A bug in newspump.",
      74: "An I/O error, or a damaged queue.",
      75: "Work remains, or another instance holds the queue.",
      77: "Credentials were refused.",
      78: "A mistake in the configuration.",
    }),
    ".SH ENVIRONMENT",
    ...items({
      INNCONF: "INN's inn.conf.",
      NEWSPUMP_CONFIG: "The configuration, unless -c names another.",
      NEWSPUMP_PORTABLE: "Set to 1, it keeps newspump to the system calls that Node has.",
      XDG_STATE_HOME: "Where send keeps its queue (default: ~/.local/state).",
    }),
    ".SH FILES",
    ...items({
      [CONFIG_FILES]: "The first of these that exists is the configuration, unless -c names another.",
    }),
    '.SH "SEE ALSO"',
    "feeds.toml(5), innd(8), newsfeeds(5), RFC 3977, RFC 4644.",
    ".PP",
    REST_OF_MANUAL,
    "",
  ].join("\n");
}
