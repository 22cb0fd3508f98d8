// What the import commands share: writing feeds.toml, and saying what it leaves out.

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { stringify } from "smol-toml";
import { printable } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import type { Migration } from "../config/migration.ts";
import { writeConfig } from "../config/write-config.ts";
import { warn } from "../observe/output.ts";
import { hasQueue } from "../runtime/state-directory.ts";
import type { Arguments } from "./arguments.ts";

export interface Written {
  /** The first lines of the file. */
  comments: string[];
  /** The queue's directory, unless --state names one. */
  queue: string;
  tables?: object;
  /** Who must be able to read the file, if not news. */
  user?: string;
}

export const outputOf = (args: Arguments): string => args.text("output") ?? "feeds.toml";

/** Returns a function that says a line where it does not get into the file or the JSON. */
export function linePrinter(args: Arguments): (line: string) => unknown {
  return (line) =>
    args.has("json") ||
    (outputOf(args) === "-" ? process.stderr : process.stdout).write(`${printable(line)}\n`);
}

export function writeMigration(
  args: Arguments,
  { defaults, peers, sources, notes }: Migration,
  written: Written,
): void {
  const [output, say] = [outputOf(args), linePrinter(args)];
  const left = notes.map(({ place, setting, why }) => `  ${place}: ${setting}: ${why}`);
  const comments = [...written.comments, ...(left.length > 0 ? ["", "Not carried over:", ...left] : [])];
  const queue = args.path("state") ?? written.queue;
  const tables = stringify({
    queue: { path: queue },
    ...written.tables,
    ...(sources.length > 0 && { sources }),
    ...(Object.keys(defaults).length > 0 && { defaults }),
    peers,
  });
  const text = `${comments.map((line) => `# ${printable(line)}`.trimEnd()).join("\n")}\n\n${tables.trimEnd()}\n`;
  if (output === "-") process.stdout.write(text);
  else if (existsSync(output) && !args.has("force")) {
    const keeps = "backlog-only" in args.command.flags ? ", and --backlog-only keeps it" : "";
    throw args.misuse(`${output} exists; --force replaces it${keeps}`);
  } else {
    if (!existsSync(output) && hasQueue(resolve(output, "..", queue)))
      warn(
        `there is a queue in ${queue} already; if another configuration uses it, give this one its own under [queue]`,
      );
    writeConfig(output, text, written.user);
    say(`Wrote ${output}, with ${plural(Object.keys(peers).length, "peer")}.`);
  }
  if (left.length > 0) say("These settings have no equivalent:");
  for (const line of left) say(line);
}
