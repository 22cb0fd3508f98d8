import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { put, scratch } from "./files.ts";

/** `env` makes newspump record its calls through koffi (watched-koffi.cjs). */
export function systemCalls(more = {}) {
  const CALLS = put(join(scratch(), "calls"), "");
  const results = (call) =>
    readFileSync(CALLS, "latin1")
      .split("\n")
      .filter((line) => line.startsWith(`${call} `))
      .map((line) => Number(line.split(" ")[1]));
  return {
    env: {
      NODE_OPTIONS: `--require ${resolve("test/support/watched-koffi.cjs")}`,
      NEWSPUMP_PORTABLE: "0",
      CALLS,
      ...more,
    },
    count: (call) => results(call).length,
    bytes: (call) => results(call).reduce((sum, bytes) => sum + Math.max(0, bytes), 0),
  };
}
