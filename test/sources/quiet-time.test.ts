// An article's file and a source's file are judged by the same times.
import { closeSync, openSync, statSync, utimesSync } from "node:fs";
import { stat } from "node:fs/promises";
import { join } from "node:path";
import { expect, test } from "vitest";
import { awaitQuiet } from "../../src/sources/quiet-time.ts";
import { QUIET, whyUnfinished } from "../../src/spool/stores/unfinished.ts";
import { article, put, scratch } from "../support/files.ts";
import { memoryIntake } from "../support/memory-intake.ts";

test.each([
  { seconds: 5, sign: "cut off" },
  { seconds: 5, final: true },
  { seconds: 70 },
  { seconds: 70, open: true, sign: "open" },
  { seconds: 70, open: true, final: true, sign: "open" },
  { seconds: 3700, open: true },
])("a file that stops inside a line: %j", async ({ seconds, final = false, open, sign }) => {
  const path = put(join(scratch(), "file"), article(1).slice(0, -2));
  const fd = openSync(path, open ? "a" : "r");
  utimesSync(path, Date.now() / 1000 - seconds, Date.now() / 1000 - seconds);
  const stats = statSync(path);
  const why = whyUnfinished(path, stats, { settle: 0, final });
  const quiet = await awaitQuiet({ ...memoryIntake(), final }, path, () => stat(path), stats.size);
  closeSync(fd);
  expect([why?.sign, quiet === 0, quiet >= QUIET.cutOff]).toEqual([
    sign,
    sign === "open",
    sign === undefined,
  ]);
});

test("a file that has grown since it was read is not quiet, whatever its date", async () => {
  const path = put(join(scratch(), "file"), "more");
  utimesSync(path, 1e9, 1e9);
  expect(await awaitQuiet(memoryIntake(), path, () => stat(path), 3)).toBe(0);
});
