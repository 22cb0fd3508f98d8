// `send -` as a mail gateway uses it.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newspump } from "../../support/cli.ts";
import { arrived, article, range, scratch } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";

const pipe = (peer, home, number, ...flags) =>
  newspump(["send", "--json", "--to", peer.url, ...flags, "-"], {
    input: article(number),
    env: { XDG_STATE_HOME: home },
  });

test.each([false, true])("any number at once all deliver (with --state: %s)", async (named) => {
  const [peer, home] = [await startPeer(), scratch()];
  const flags = named ? ["--state", join(home, "own")] : [];
  const results = await Promise.all(range(8).map((number) => pipe(peer, home, number, ...flags)));
  expect(results.map(({ code, books }) => [code, books?.accepted])).toEqual(range(8).map(() => [0, 1]));
  expect(peer.articles).toEqual(arrived(range(8).map((number) => article(number))));
  expect(readdirSync(home, { recursive: true }).filter((name) => name.includes("queue"))).toEqual([]);
});

test("what several have left for a peer that was down goes with later ones", async () => {
  const [peer, home] = [await absentPeer(), scratch()];
  const failed = await Promise.all(range(3).map((number) => pipe(peer, home, number, "--patience", "3s")));
  expect(failed.map(({ code }) => code)).toEqual([75, 75, 75]);
  await peer.up();
  expect((await pipe(peer, home, 4)).stderr).toContain("have left 2 more queues");
  for (const number of [5, 6]) await pipe(peer, home, number);
  expect(peer.articles.size).toBe(6);
});

test.each([
  [64, ["send", "--json", "--nonsense"]],
  [66, ["send", "--json", "--to", "127.0.0.1:1", "/nonexistent"]],
  [74, ["send", "--json", "--to", "127.0.0.1:1", "--state", "/dev/null/state", "-"]],
  [78, ["run", "--json", "-c", "/dev/null"]],
])("--json prints JSON on exit code %i too", async (code, args) => {
  const { json, stderr } = await newspump(args);
  expect([json.exit_code, stderr]).toEqual([code, expect.stringContaining(json.error.split("\n")[0])]);
});
