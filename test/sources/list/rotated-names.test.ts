// Rotated files that are hard to tell: ones never seen under the list's name, and ones that are alike.
import { execFileSync } from "node:child_process";
import { appendFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, status } from "../../support/cli.ts";
import { put, spoolOf } from "../../support/files.ts";
import { startPeer } from "../../support/peer.ts";
import { run } from "../../support/site.ts";

test.each([
  ["list.2.log", "list.1.log", 2, undefined],
  ["list-19-12-2026-1797638400", "list-20-12-2026-1797724800", 2, undefined],
  ["list.mon", "list.tue", 1, "list.tue may be a later list"],
  ["list.3", "list.2", 1, "number 2 has gone"],
])("to %s and %s is read, or is a gap", async (first, second, sent, gap) => {
  const { directory, list, add } = spoolOf(1);
  const peer = await startPeer();
  const config = configure(directory, { peer }, LIST_SOURCE);
  await run(config);
  renameSync(list, join(directory, first));
  appendFileSync(list, add(2));
  renameSync(list, join(directory, second));
  if (second === "list.2") rmSync(join(directory, second)) ?? put(`${list}.1`, "");
  put(list, "");
  await run(config);
  const { gaps } = await status(config);
  expect([peer.articles.size, gaps.map(({ cause }) => cause)]).toEqual([
    sent,
    gap ? [expect.stringContaining(gap)] : [],
  ]);
});

test.each(["", ".gz"])("two rotated files%s with the very same lines are no gap", async (suffix) => {
  const { directory, list, lines } = spoolOf(1);
  const peer = await startPeer();
  const config = configure(directory, { peer }, LIST_SOURCE);
  await run(config);
  renameSync(list, `${list}.1`);
  put(list, lines.join(""));
  await run(config);
  for (const [from, to] of [
    [`${list}.1`, `${list}.2`],
    [list, `${list}.1`],
  ]) {
    renameSync(from, to);
    if (suffix) execFileSync("gzip", [to]);
  }
  put(list, "");
  await run(config);
  expect([peer.articles.size, (await status(config)).gaps]).toEqual([1, []]);
});
