// One process of the program under test.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join, resolve } from "node:path";

/** SITE_BUILD names the root of another built checkout. */
const PROGRAM = join(resolve(process.env.SITE_BUILD ?? "."), "bin/newspump.js");

export class Program {
  stdout = "";
  stderr = "";
  /** The exit code or the signal, once it has ended. */
  code = undefined;

  constructor(args, onLine) {
    this.command = args[0];
    this.child = spawn(process.execPath, [PROGRAM, ...args], { stdio: ["ignore", "pipe", "pipe"] });
    this.child.stdout.setEncoding("utf8").on("data", (text) => {
      this.stdout += text;
    });
    this.child.stderr.setEncoding("utf8").on("data", (text) => {
      const unfinished = this.stderr.slice(this.stderr.lastIndexOf("\n") + 1);
      this.stderr += text;
      for (const line of (unfinished + text).split("\n").slice(0, -1)) onLine(line);
    });
    this.ended = once(this.child, "close").then(([code, signal]) => {
      this.code = code ?? signal;
    });
  }

  get running() {
    return this.code === undefined;
  }

  count(pattern) {
    return this.stderr.match(pattern)?.length ?? 0;
  }
}
