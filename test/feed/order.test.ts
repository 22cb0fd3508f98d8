import { expect, test } from "vitest";
import { newspump, send } from "../support/cli.ts";
import { article, filler, idOf, put, range, spoolOf } from "../support/files.ts";
import { ihaveOnly, numberOf } from "../support/nntp-server.ts";
import { firstTimes, startPeer } from "../support/peer.ts";
import { readerServer } from "../support/reader-server.ts";

const COUNT = 2500;
const mixedSizes = () =>
  spoolOf(COUNT, (number) =>
    article(number, {}, filler(number % 500 === 0 ? 1_500_000 : number % 50 === 0 ? 100_000 : 500)),
  );
const stored = (peer) => [...peer.articles.keys()].map(numberOf);
const once =
  (numbers, act, first = firstTimes()) =>
  (id, ...rest) =>
    numbers.includes(numberOf(id)) && first(id) ? act(id, ...rest) : undefined;

test.each([
  ["behaves", () => ({})],
  [
    "defers some",
    (defer = once([7, 8, 1500], (id) => `431 ${id}`)) => ({
      command: (verb, id) => (verb === "CHECK" ? defer(id) : undefined),
    }),
  ],
  ["hangs up", () => ({ article: once([300, 1025, 2000], (_id, _block, session) => session.hangUp()) })],
  [
    "defers under IHAVE",
    (defer = once([7, 1500], () => "436 later")) => ({
      command: (verb, id) => (verb === "IHAVE" ? defer(id) : ihaveOnly(verb)),
    }),
  ],
])("--ordered keeps the order for a peer that %s", async (_, script) => {
  const peer = await startPeer(script());
  const { code } = await send(peer, mixedSizes().list, "--ordered");
  expect([code, stored(peer)]).toEqual([0, range(COUNT)]);
});

test("--ordered waits for a source server that fails for a moment", async () => {
  const [server, peer] = [await readerServer(), await startPeer()];
  const fail = once([40, 300], (_, session) => session.hangUp());
  server.post("misc.a", range(400));
  server.interfere = (verb, id, session) => (verb === "ARTICLE" ? fail(id, session) : undefined);
  const { code } = await send(peer, server.url, "--groups", "*", "--ordered");
  expect([code, stored(peer)]).toEqual([0, range(400)]);
});

test("--ordered sends nothing past an article that stays deferred, and resumes there", async () => {
  const { directory, list } = spoolOf(50);
  let defers = true;
  const peer = await startPeer({
    command: (verb, id) => (defers && verb === "CHECK" && id === idOf(20) ? `431 ${id}` : undefined),
  });
  const flags = [list, "--ordered", "--patience", "1s", "--state", `${directory}/state`];
  expect([(await send(peer, ...flags)).code, stored(peer)]).toEqual([75, range(19)]);
  defers = false;
  expect([(await send(peer, ...flags)).code, stored(peer)]).toEqual([0, range(50)]);
});

test("innxmit keeps the order, and lets the rest pass an article that is deferred", async () => {
  const { list, lines, directory } = mixedSizes();
  const peer = await startPeer({
    command: (verb, id) => (verb === "CHECK" && id === idOf(7) ? `431 ${id}` : undefined),
  });
  put(list, lines.map((line) => `${directory}/${line}`).join(""));
  const { code } = await newspump(["innxmit", "-P", peer.port, "127.0.0.1", list]);
  expect([code, stored(peer)]).toEqual([0, range(COUNT).toSpliced(6, 1)]);
});
