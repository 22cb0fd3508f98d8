// Writes the text of --help from the command table.

import yargs, { type Argv, type Options } from "yargs";
import { COMMANDS, type Command, type Flag } from "./command-table.ts";

function option({ value, short, about }: Flag): Options {
  return {
    alias: short,
    description: value ? `${value}: ${about}` : about,
    type: value ? "string" : "boolean",
  };
}

function withFlags(parser: Argv, { flags }: Command): Argv {
  return parser.options(
    Object.fromEntries(Object.entries(flags).map(([name, flag]) => [name, option(flag)])),
  );
}

function base(): Argv {
  const width = Math.min(110, process.stdout.columns || 110);
  return yargs([])
    .scriptName("newspump")
    .locale("en")
    .wrap(width)
    .parserConfiguration({ "boolean-negation": false });
}

export async function helpText(command: Command | undefined): Promise<string> {
  const parser = command
    ? withFlags(base().version(false), command).usage(
        `newspump ${command.name} [options] ${command.operands ?? ""}\n\n${command.about}.`,
      )
    : COMMANDS.reduce((all, { name, about }) => all.command(name, about), base())
        .usage("newspump COMMAND [options]\n\nFeeds news articles to peers over NNTP.")
        .epilogue("Try: newspump demo\nFor a command's options: newspump COMMAND --help");
  return (await parser.getHelp()).replace(/\s*\[(boolean|string)\]/g, "");
}
