import { expect, test } from "vitest";
import { send } from "../../support/cli.ts";
import { article, filler, spoolOf } from "../../support/files.ts";
import { ihaveOnly, numberOf, wantsUpTo } from "../../support/nntp-server.ts";
import { startPeer } from "../../support/peer.ts";

test("drops CHECK for a peer that wants everything, and takes it up again when it wants nothing", async () => {
  const { list } = spoolOf(4000);
  const peer = await startPeer(wantsUpTo(1500));
  const { books } = await send(peer, list, "--connections", 1);
  const checked = peer.commands
    .filter((line) => line.startsWith("CHECK"))
    .map((line) => numberOf(line.slice(6)));
  expect([books.accepted, books.refused + books.rejected]).toEqual([1500, 2500]);
  expect(checked.filter((number) => number <= 1500).length).toBeLessThan(750);
  expect(peer.bodies.length - 1500).toBe(books.rejected);
  // No round trip lets out more than the run before has earned. simulation/waste.test.ts has the closer bounds.
  expect(checked.filter((number) => number > 3000)).toHaveLength(1000);
});

test("never sends a large article unchecked", async () => {
  const { list } = spoolOf(1500, (number) => article(number, {}, filler(number % 500 === 0 ? 300_000 : 100)));
  const peer = await startPeer();
  await send(peer, list);
  expect(peer.count("CHECK")).toBeLessThan(1000);
  expect(peer.commands.filter((line) => /^CHECK <\d*[05]00@/.test(line))).toHaveLength(3);
});

test("--mode check asks about every article", async () => {
  const peer = await startPeer();
  await send(peer, spoolOf(1000).list, "--mode", "check");
  expect(peer.count("CHECK")).toBe(1000);
});

test.each([
  [["--connections", 4], 4],
  [["--connections", 2], 2],
])("a backlog on a slow link gets more connections, up to the limit %j", async (flags, most) => {
  let slow = true;
  const write = (text, { socket, server }) => {
    if (server.sessions.length === most && slow) setTimeout(() => (slow = false), 1000);
    setTimeout(() => socket.writable && socket.write(text), slow ? 30 : 0);
  };
  const peer = await startPeer({ command: ihaveOnly, write });
  expect((await send(peer, spoolOf(500).list, ...flags)).books.accepted).toBe(500);
  expect(peer.sessions).toHaveLength(most);
});
