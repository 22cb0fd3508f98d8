// The program's entry: picks the command, runs it, and turns any error into a message and an exit code.

import { cause, EXIT, errorCode, UserError } from "../base/errors.ts";
import { VERSION } from "../base/package.ts";
import { suggest } from "../base/suggest.ts";
import { hasPrinted, printJson, warn } from "../observe/output.ts";
import { IdTaken } from "../queue/local/process-slot.ts";
import { Arguments } from "./arguments.ts";
import { COMMANDS } from "./command-table.ts";

/** Runs a command line and ends the process. */
export async function main(argv: string[]): Promise<void> {
  // A reader that has gone, as with `| head`, is no reason to stop a feed.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});
  // lmdb prints a failed commit with its stack, besides returning the error that we report.
  console.error = () => {};
  // Whatever was not committed is offered again, so stopping at once loses nothing.
  process.on("uncaughtException", (error) => process.exit(report(error, argv)));
  // A channel's first stage starts its main program anew by itself, and an import has written its file already.
  const mayRepeat = argv[0] !== "channel" && !argv[0]?.startsWith("import-");
  const code = await dispatch(argv).catch(async (error) =>
    error instanceof IdTaken && mayRepeat
      ? (await import("./in-child.ts")).runInChild()
      : report(error, argv),
  );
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
    const text = (await import("./help.ts")).helpText(command);
    (name === "" ? process.stderr : process.stdout).write(`${text}\n`);
    return name === "" ? EXIT.usage : EXIT.ok;
  }
  if (!command) {
    const names = COMMANDS.map((known) => known.name);
    const meant = suggest(name, names);
    const problem = name.startsWith("-")
      ? `the command comes first, before ${name}`
      : `unknown command "${name}"`;
    const hint = meant ? `; did you mean ${meant}?` : "";
    throw new UserError(EXIT.usage, `${problem}${hint} (see newspump --help)`);
  }
  const args = new Arguments(command, rest);
  // The build bundles every file that this can name. Only the command that is run is set up, which keeps the start short.
  return (await import(`./commands/${command.name}.ts`)).main(args);
}

function report(error: unknown, argv: string[]): number {
  const { lines, exitCode } = asUserError(error);
  lines.forEach(warn);
  if (argv.includes("--json") && !hasPrinted()) printJson({ error: lines.join("\n"), exit_code: exitCode });
  return exitCode;
}

function asUserError(error: unknown): UserError {
  if (error instanceof UserError) return error;
  const { syscall, path, stack } = (error ?? {}) as NodeJS.ErrnoException;
  if (syscall || /^E[A-Z]+$/.test(errorCode(error) ?? ""))
    return new UserError(EXIT.io, `${path ?? syscall}: ${cause(error)}`);
  const plea = "internal error; the queue is intact, and this is a bug worth reporting:";
  return new UserError(EXIT.software, plea, ...(stack ?? String(error)).split("\n"));
}
