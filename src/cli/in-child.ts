// Runs the same command line in a child process, and stands in for it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";

const PASSED_ON: NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

/** Resolves to its exit code. */
export async function runInChild(): Promise<number> {
  // In a group of its own, it gets a terminal's Ctrl-C once and not twice.
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    stdio: "inherit",
    detached: true,
  });
  for (const signal of PASSED_ON) process.on(signal, () => child.kill(signal));
  const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
  return code ?? 128 + constants.signals[signal];
}
