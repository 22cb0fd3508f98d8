// The first code that any command runs. It is built for old releases of Node too, so that they can be
// told that they are too old: use no built-in here that Node 6 lacks.

import { writeSync } from "node:fs";
import { join } from "node:path";
import { EXIT } from "../base/errors.ts";
import type * as FirstStage from "../inn/channel/first-stage.ts";
import type * as CodeCache from "./code-cache.ts";
import { nodeVersionFault } from "./node-version.ts";

/** Marks the main program of a channel, which its first stage has started. */
const SECOND_STAGE = "NEWSPUMP_SECOND_STAGE";

export function start(argv: string[]): void {
  // Scripts send these to innfeed. Unheard, the first opens Node's debugger and the others are fatal.
  for (const signal of ["SIGUSR1", "SIGUSR2", "SIGALRM"]) process.on(signal, () => {});
  const fault = nodeVersionFault(process.versions.node, process.execPath);
  const second = process.env[SECOND_STAGE] !== undefined && process.send !== undefined;
  delete process.env[SECOND_STAGE];

  if (argv[0] === "channel" && !second && !argv.includes("--help") && !argv.includes("-h")) {
    const { runFirstStage } = require(join(__dirname, "first-stage.cjs")) as typeof FirstStage;
    runFirstStage(argv, { ...process.env, [SECOND_STAGE]: "1" }, fault);
  } else if (fault) {
    writeSync(2, `newspump: ${fault}\n`);
    process.exit(argv[0] === "innxmit" ? 1 : EXIT.config);
  } else {
    void (require(join(__dirname, "code-cache.cjs")) as typeof CodeCache).loadMain().main(argv);
  }
}
