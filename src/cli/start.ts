// The first code that any command runs. It is built in old syntax and uses no recent built-in, so that a Node
// that is too old gets a message and not a stack trace.

import { writeSync } from "node:fs";
import { join } from "node:path";
import { EXIT } from "../base/errors.ts";
import type * as Channel from "../inn/channel/first-stage.ts";
import type * as Main from "./main.ts";

/** Marks the main program of a channel, which its first stage has started. */
const SECOND_STAGE = "NEWSPUMP_SECOND_STAGE";

/** The oldest Node that runs the channel's first stage, and so keeps innd's lines. */
const FIRST_STAGE_NODE = 18;

/** Whether this release of Node can require an ES module, as the main program does. */
export function isSupportedNode(version: string): boolean {
  const [major = 0, minor = 0] = version.split(".").map(Number);
  return major > 22 || (major === 22 && minor >= 12) || (major === 20 && minor >= 19);
}

export function start(argv: string[]): void {
  // Scripts send these to innfeed. Unheard, the first opens Node's debugger and the others are fatal.
  for (const signal of ["SIGUSR1", "SIGUSR2", "SIGALRM"]) process.on(signal, () => {});
  const version = process.versions.node;
  const second = process.env[SECOND_STAGE] !== undefined && process.send !== undefined;
  delete process.env[SECOND_STAGE];

  const first = argv[0] === "channel" && !second && !argv.includes("--help") && !argv.includes("-h");
  if (first && Number.parseInt(version, 10) >= FIRST_STAGE_NODE) {
    const { FirstStage } = require(join(__dirname, "first-stage.cjs")) as typeof Channel;
    new FirstStage(argv, { ...process.env, [SECOND_STAGE]: "1" }).run();
  } else if (!isSupportedNode(version)) {
    const needed = "Node 20.19 or a later 20, or 22.12 or later";
    writeSync(2, `newspump: ${process.execPath} is Node ${version}, but newspump needs ${needed}\n`);
    process.exit(argv[0] === "innxmit" ? 1 : EXIT.config);
  } else {
    void (require(join(__dirname, "main.cjs")) as typeof Main).main(argv);
  }
}
