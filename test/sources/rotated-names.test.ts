// A list that is rotated twice between looks, so that the middle file was never seen under the list's name.
import { appendFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, status } from "../support/cli.ts";
import { put, spoolOf } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";
import { run } from "../support/site.ts";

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
