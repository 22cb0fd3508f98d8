import { expect, test } from "vitest";
import { addressed } from "../../support/channel.ts";
import { configure, newspump, start, status } from "../../support/cli.ts";
import { idOf, spoolOf } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

test("routes lines by their peers, skips broken ones, and keeps a stranger's", async () => {
  const { directory, lines, expected } = spoolOf(4);
  const [one, two, stranger] = [await startPeer(), await startPeer(), await startPeer()];
  const config = configure(directory, { one, two });
  const input = `${addressed(lines.slice(0, 1), "one two stranger")}\n00000@ <cut\n${addressed(lines.slice(1), "one stranger")}`;
  const { code, stderr } = await newspump(["channel", "-c", config], { input, cwd: directory });
  expect([code, one.articles, two.articles.size]).toEqual([0, expected, 1]);
  expect(stderr).toMatch(/stdin:3 is invalid/);
  expect(stderr).toMatch(/stranger: is not in the configuration/);
  expect((await status(config)).peers.stranger).toMatchObject({ state: "unconfigured", pending: 4 });
  await newspump(["run", "-c", configure(directory, { stranger })]);
  expect(stranger.articles).toEqual(expected);
});

test("what was queued for a peer before it was configured meets its rules", async () => {
  const { directory, lines } = spoolOf(4);
  const [old, late] = [await startPeer(), await startPeer()];
  const input = addressed(lines, "old late");
  await newspump(["channel", "-c", configure(directory, { old })], { input, cwd: directory });
  const config = configure(directory, { late: [late, 'exclude_headers = { Subject = ["* 3"] }'] });
  await newspump(["run", "-c", config]);
  expect([old.articles.size, [...late.articles.keys()].sort()]).toEqual([4, [1, 2, 4].map(idOf)]);
});

test("commits whatever its peers do, and exits at the end of its input", async () => {
  const { directory, lines } = spoolOf(500);
  const config = configure(directory, {
    dead: await absentPeer(),
    mute: await startPeer({ command: (verb) => (verb === "CHECK" ? false : undefined) }),
  });
  const channel = start(["channel", "-c", config], { input: null, cwd: directory });
  channel.child.stdin.write(addressed(lines, "dead mute").repeat(100));
  await until(async () => (await status(config)).peers.mute.pending === 50_000);
  channel.child.stdin.end();
  expect([(await channel.ended).code, (await status(config)).peers.dead.pending]).toEqual([0, 50_000]);
});

test("a new channel starts before the old one ends, and takes over", async () => {
  const { directory, lines, expected } = spoolOf(3);
  const peer = await startPeer();
  const config = configure(directory, { peer });
  const feed = async ({ child }, number) => {
    child.stdin.write(addressed([lines[number - 1]], "peer"));
    await until(() => peer.articles.size === number);
  };
  const old = start(["channel", "-c", config], { input: null, cwd: directory });
  await feed(old, 1);
  const fresh = start(["channel", "-c", config], { input: null, cwd: directory });
  await feed(fresh, 2);
  old.child.stdin.end();
  expect((await old.ended).code).toBe(0);
  await feed(fresh, 3);
  expect([peer.articles, peer.count("CHECK")]).toEqual([expected, 3]);
});
