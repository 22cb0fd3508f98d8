// The program's entry: picks the command, runs it, and turns any error into a message and an exit code.

import type { ExitCode } from "../base/errors.ts";
import { cause, EXIT, errorCode, UserError } from "../base/errors.ts";
import { printable } from "../base/octets.ts";
import { VERSION } from "../base/package.ts";
import { suggest } from "../base/suggest.ts";
import { Arguments } from "./arguments.ts";
import type { CommandName } from "./command-table.ts";
import { COMMANDS } from "./command-table.ts";

/** A command's code is loaded only when it is run, which keeps the start short. */
const MODULES: Record<CommandName, () => Promise<{ main(args: Arguments): Promise<ExitCode | 1> }>> = {
  send: () => import("./commands/send.ts"),
  run: () => import("./commands/run.ts"),
  daemon: () => import("./commands/daemon.ts"),
  channel: () => import("./commands/channel.ts"),
  probe: () => import("./commands/probe.ts"),
  status: () => import("./commands/status.ts"),
  lookup: () => import("./commands/lookup.ts"),
  stats: () => import("./commands/stats.ts"),
  resend: () => import("./commands/resend.ts"),
  queue: () => import("./commands/queue.ts"),
  check: () => import("./commands/check.ts"),
  "import-inn": () => import("./commands/import-inn.ts"),
  "export-inn": () => import("./commands/export-inn.ts"),
  "import-diablo": () => import("./commands/import-diablo.ts"),
  "export-diablo": () => import("./commands/export-diablo.ts"),
  innxmit: () => import("./commands/innxmit.ts"),
  sink: () => import("./commands/sink.ts"),
  demo: () => import("./commands/demo.ts"),
  completion: () => import("./commands/completion.ts"),
};

/** Runs a command line and ends the process. */
export async function main(argv: string[]): Promise<void> {
  // A reader that has gone, as with `| head`, is no reason to stop a feed.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  // lmdb prints a failed commit with its stack, besides returning the error that we report.
  console.error = () => {};
  // Whatever was not committed is offered again, so stopping at once loses nothing.
  process.on("uncaughtException", (error) => process.exit(report(error)));
  const code = await dispatch(argv).catch(report);
  await Promise.all(
    [process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))),
  );
  process.exit(argv[0] === "innxmit" && code !== EXIT.ok ? 1 : code);
}

async function dispatch(argv: string[]): Promise<number> {
  const [name = "", ...rest] = argv;
  if (name === "--version" || name === "-V") {
    process.stdout.write(`${VERSION}\n`);
    return EXIT.ok;
  }

  const command = COMMANDS.find((candidate) => candidate.name === (name === "help" ? rest[0] : name));
  const flags = argv.includes("--") ? argv.slice(0, argv.indexOf("--")) : argv;
  if (name === "" || name === "help" || flags.includes("--help") || flags.includes("-h")) {
    const text = await (await import("./help.ts")).helpText(command);
    (name === "" ? process.stderr : process.stdout).write(`${text}\n`);
    return name === "" ? EXIT.usage : EXIT.ok;
  }
  if (!command) {
    const meant = suggest(
      name,
      COMMANDS.map((candidate) => candidate.name),
    );
    const problem = name.startsWith("-")
      ? `the command comes first, before ${name}`
      : `unknown command "${name}"`;
    throw new UserError(
      EXIT.usage,
      `${problem}${meant ? `; did you mean ${meant}?` : ""} (see newspump --help)`,
    );
  }
  const args = new Arguments(command, rest);
  return (await MODULES[command.name as CommandName]()).main(args);
}

function report(error: unknown): number {
  const say = (line: string): unknown => process.stderr.write(`newspump: ${printable(line)}\n`);
  if (error instanceof UserError) {
    error.lines.forEach(say);
    return error.exitCode;
  }
  const { syscall, path, stack } = (error ?? {}) as NodeJS.ErrnoException;
  if (syscall || /^E[A-Z]+$/.test(errorCode(error) ?? "")) {
    say(`${path ?? syscall}: ${cause(error)}`);
    return EXIT.io;
  }
  say("internal error; the queue is intact, and this is a bug worth reporting:");
  for (const line of (stack ?? String(error)).split("\n")) say(line);
  return EXIT.software;
}
