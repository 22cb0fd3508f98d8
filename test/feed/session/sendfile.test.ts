// Large wire-format articles, by sendfile and by the portable path.
import { once } from "node:events";
import { appendFileSync, closeSync, openSync, renameSync, truncateSync, writeSync } from "node:fs";
import { truncate, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, status } from "../../support/cli.ts";
import { DIABLO_SOURCE, diabloSite } from "../../support/diablo.ts";
import { article, filler, idOf, put, range, scratch, wire } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { BEYOND_BUFFERS, digests, longBody } from "../../support/large.ts";
import { describeWith } from "../../support/needs.ts";
import { numberOf } from "../../support/nntp-server.ts";
import { startPeer } from "../../support/peer.ts";
import { systemCalls } from "../../support/system-calls.ts";
import { until } from "../../support/wait.ts";

const block = (number, bytes) => wire(article(number, {}, longBody(bytes)));

/** Files with these bytes, a list of them, and a configuration that feeds the peers from it. */
function siteOf(files, peers) {
  const directory = scratch();
  const path = (number) => join(directory, "spool", String(number));
  const lines = files.map((text, place) => `${put(path(place + 1), text)} ${idOf(place + 1)}\n`);
  put(join(directory, "list"), lines.join(""));
  return { path, config: configure(directory, peers, LIST_SOURCE) };
}

const byId = (blocks) => digests(blocks.map((text, place) => [idOf(place + 1), text]));

/**
 * Asks for each article only when it has the one before, and so proves prompt. It stops reading when article
 * `stallsAt` begins for the first time.
 */
async function steadyPeer(stallsAt) {
  const asked = new Map();
  const peer = await startPeer({
    command(verb, id, session) {
      const number = numberOf(id);
      if (verb === "TAKETHIS" && number === stallsAt && !peer.stalled) peer.stalled = session.socket.pause();
      if (verb !== "CHECK" || number === 1 || peer.articles.has(idOf(number - 1))) return undefined;
      asked.set(number, session);
      return false;
    },
    article(id) {
      const next = numberOf(id) + 1;
      setImmediate(() => asked.get(next)?.send(`238 ${idOf(next)}`));
    },
  });
  return peer;
}

const LONE_DOT = `${block(4, 400_000).slice(0, -3)}bare\n.\r\nQUIT\r\n.\r\n`;
const FILES = [
  block(1, 300_000),
  block(2, 700_000),
  block(3, 3_000_000),
  LONE_DOT,
  article(5, {}, longBody(600_000)),
  block(6, 2000),
  `\xef\xbb\xbf${block(7, 500_000)}`,
  ...range(12, 8).map((number) => block(number, 256 * 1024 + 4099 * number)),
];
const SENT = FILES.map((text) => text.replace("\xef\xbb\xbf", ""))
  .with(3, LONE_DOT.replace("bare\n.", "bare\n.."))
  .with(4, wire(FILES[4]));

test.each([
  ["sendfile", {}, /using sendfile/, true],
  ["a sendfile that fails", { BREAK: "sendfile" }, /using sendfile/, false],
  ["NEWSPUMP_PORTABLE", { NEWSPUMP_PORTABLE: "1" }, /portable path.*NEWSPUMP_PORTABLE is set\n/, false],
  [
    "no koffi",
    { BREAK: "load" },
    /portable path.*koffi cannot be loaded \(Cannot find module 'koffi'\)\n/,
    false,
  ],
])("with %s, every kind of peer gets the same bytes", async (_, more, said, used) => {
  const calls = systemCalls(more);
  const [steady, eager, ihave] = [await steadyPeer(), await startPeer(), await startPeer()];
  const { config } = siteOf(FILES, {
    steady,
    eager: [eager, 'mode = "take"'],
    ihave: [ihave, 'mode = "ihave"'],
  });
  const { code, stderr } = await newspump(["run", "--verbose", "-c", config], { env: calls.env });
  expect([code, stderr]).toEqual([0, expect.stringMatching(said)]);
  for (const peer of [steady, eager, ihave]) expect(digests(peer.articles)).toEqual(byId(SENT));
  expect([calls.bytes("sendfile") > 0, calls.count("sendfile") > 0]).toEqual([
    used,
    used || more.BREAK === "sendfile",
  ]);
});

test("an article is scanned once for all peers, and not copied for any", async () => {
  const calls = systemCalls();
  const files = range(40).map((number) => block(number, 500_000));
  const peers = { a: await steadyPeer(), b: await steadyPeer(), c: await steadyPeer() };
  await newspump(["run", "-c", siteOf(files, peers).config], { env: calls.env });
  for (const peer of Object.values(peers)) expect(digests(peer.articles)).toEqual(byId(files));
  const { length } = files.join("");
  expect(calls.bytes("sendfile")).toBeGreaterThan(2 * length);
  expect(calls.bytes("pread")).toBeLessThan(2 * length);
});

test("a rate limit holds", async () => {
  const calls = systemCalls();
  const files = range(20).map((number) => block(number, 300_000));
  const peer = await steadyPeer();
  const started = performance.now();
  await newspump(["run", "-c", siteOf(files, { peer: [peer, 'rate = "2MB/s"'] }).config], { env: calls.env });
  expect(digests(peer.articles)).toEqual(byId(files));
  expect(calls.bytes("sendfile")).toBeGreaterThan(3_000_000);
  expect(performance.now() - started).toBeGreaterThan(2800);
});

/** A run whose peer has stopped reading in the middle of the third article, which was going by sendfile. */
async function stalledIn(last, keys = "") {
  const calls = systemCalls();
  const files = [block(1, 300_000), block(2, 300_000), last];
  const peer = await steadyPeer(3);
  const site = siteOf(files, { peer: [peer, keys] });
  const running = newspump(["run", "-v", "-c", site.config], { env: calls.env });
  await until(() => peer.stalled && calls.bytes("sendfile") > 600_000);
  return { ...site, files, peer, running };
}

test("a peer that stops reading is given up on, and gets the article on the next connection", async () => {
  const { files, peer, running } = await stalledIn(block(3, BEYOND_BUFFERS), 'reply_timeout = "1s"');
  expect(await running).toMatchObject({ code: 0, stderr: expect.stringContaining("has read nothing") });
  expect(digests(peer.articles)).toEqual(byId(files));
});

function overwrite(path, position) {
  const fd = openSync(path, "r+");
  writeSync(fd, "changed", position);
  closeSync(fd);
}

test.each([
  ["shrinks to where it has got", (path) => truncateSync(path, 1_000_001)],
  ["shrinks by a little", (path) => truncateSync(path, BEYOND_BUFFERS - 1)],
  ["is written over", (path) => overwrite(path, 1_000_000)],
  ["is copied over by a shorter article", (path) => put(path, block(9, 12_000_000))],
  ["grows", (path) => appendFileSync(path, "more\r\n")],
])("a file that %s in mid-send is not finished", async (_, change) => {
  const { path, peer, running } = await stalledIn(block(3, BEYOND_BUFFERS));
  change(path(3));
  peer.script.greet = () => "400 enough";
  peer.stalled.resume();
  await until(() => peer.stalled.destroyed);
  const { code, stderr } = await running;
  expect([code, peer.bodies]).toEqual([75, [idOf(1), idOf(2)]]);
  expect(stderr).toContain("to take back <3@test.example.net>, since another program is writing to its file");
});

test("a file that is replaced after another peer's scan of it is not sent under the old id", async () => {
  const calls = systemCalls();
  const [first, second] = [await steadyPeer(), await steadyPeer()];
  const { command } = second.script;
  const held = [];
  second.script.command = (verb, id, session) => {
    if (verb !== "CHECK" || id !== idOf(1)) return command(verb, id, session);
    held.push(session);
    return false;
  };
  const files = range(3).map((number) => block(number, 600_000));
  const { path, config } = siteOf(files, { first, second });
  const running = newspump(["run", "-c", config], { env: calls.env });
  await until(() => first.articles.size === 3 && held.length > 0);
  renameSync(put(`${path(3)}.new`, block(9, 300_000)), path(3));
  second.script.command = command;
  held[0].send(`238 ${idOf(1)}`);
  await running;
  expect(digests(second.articles)).toEqual(byId(files.slice(0, 2)));
});

test.each([
  ["shrinks", (path) => truncate(path, 390_001)],
  ["is copied over", (path) => writeFile(path, block(9, 300_000), "latin1")],
])("a file that %s when all of it is in the peer's socket waits for the answer", async (_, change) => {
  const { path, files, peer, running, config } = await stalledIn(block(3, 400_000));
  const changing = change(path(3));
  expect(await Promise.race([changing, sleep(600, "waiting")])).toBe("waiting");
  peer.stalled.resume();
  await changing;
  expect([(await running).code, peer.sessions.length, (await status(config)).gaps]).toEqual([0, 1, []]);
  expect(digests(peer.articles)).toEqual(byId(files));
});

test("a writer goes on waiting when a peer on this machine is given up on, and that is a gap", async () => {
  const { path, files, peer, running, config } = await stalledIn(block(3, 400_000), 'reply_timeout = "1s"');
  await truncate(path(3), 390_001);
  expect(digests(peer.articles)).toEqual(byId(files));
  expect((await running).stderr).toMatch(
    /gap in .*spool\/3: it may have changed while <3@test.example.net> was on its way to peer/,
  );
  expect((await status(config)).gaps.length).toBe(1);
});

test("a file that is open for writing is copied", async () => {
  const calls = systemCalls();
  const files = range(4).map((number) => block(number, 400_000));
  const peer = await steadyPeer();
  const { path, config } = siteOf(files, { peer });
  const writers = range(4).map((number) => openSync(path(number), "r+"));
  const { code } = await newspump(["run", "-c", config], { env: calls.env });
  writers.forEach(closeSync);
  expect([code, calls.count("sendfile"), digests(peer.articles)]).toEqual([0, 0, byId(files)]);
});

describeWith(["INN"], "from a CNFS buffer", () => {
  async function store(site, blocks) {
    const socket = connect(site.port, "127.0.0.1").resume();
    socket.write("MODE STREAM\r\n");
    for (const [number, text] of blocks)
      await new Promise((done) => socket.write(`TAKETHIS ${idOf(number)}\r\n${text}`, "latin1", done));
    socket.write("QUIT\r\n");
    await once(socket, "close");
  }

  async function sendFrom(kibibytes, sizes, peer) {
    const site = await (await innSite("cnfs", { CYCBUFF_KB: String(kibibytes) })).start();
    await store(
      site,
      sizes.map((size, place) => [place + 1, block(place + 1, size)]),
    );
    const calls = systemCalls();
    const list = put(join(scratch(), "list"), `${(await site.lines()).join("\n")}\n`);
    const args = ["send", "--json", "--to", peer.url, "--inn-conf", site.conf, list];
    return { site, calls, stored: await site.articles(), sending: newspump(args, { env: calls.env }) };
  }

  test.each([
    ["far from innd goes by sendfile", 320_000, true],
    ["near innd is copied", 100_000, false],
  ])("an article that is %s", async (_, kibibytes, used) => {
    const peer = await steadyPeer();
    const { calls, stored, sending } = await sendFrom(
      kibibytes,
      [300_000, 740_000, 2_000_000, 500_000],
      peer,
    );
    expect([(await sending).code, calls.count("sendfile") > 0]).toEqual([0, used]);
    expect(digests(peer.articles)).toEqual(digests(stored));
  });

  test("an article that innd overwrites in mid-send is not finished", async () => {
    const peer = await steadyPeer(2);
    const { site, calls, sending } = await sendFrom(320_000, [300_000, BEYOND_BUFFERS], peer);
    await until(() => peer.stalled && calls.bytes("sendfile") > 0);
    peer.script.greet = () => false;
    const body = wire(filler(BEYOND_BUFFERS));
    await store(
      site,
      range(21, 3).map((number) => [number, wire(article(number, {}, "")).slice(0, -3) + body]),
    );
    peer.stalled.resume();
    peer.script.greet = undefined;
    peer.sessions.at(-1).send("200 ready");
    const { code, books } = await sending;
    expect([code, books.missing, peer.bodies]).toEqual([0, 1, [idOf(1)]]);
  });
});

function diabloSiteOf(peer) {
  const site = diabloSite();
  for (const number of range(8))
    site.queue("alpha", [number], {
      text: article(number, {}, longBody(number === 6 ? BEYOND_BUFFERS : 700_000)),
      path: "D.01/B.0",
    });
  return {
    ...site,
    file: join(site.root, "D.01/B.0"),
    config: configure(site.directory, { alpha: peer }, DIABLO_SOURCE),
  };
}

test("Diablo's large articles go by sendfile, while it has their file open for writing", async () => {
  const peer = await steadyPeer();
  const { config, file, expected } = diabloSiteOf(peer);
  const fd = openSync(file, "a");
  const calls = systemCalls();
  await newspump(["run", "-c", config], { env: calls.env });
  closeSync(fd);
  expect(digests(peer.articles)).toEqual(digests(expected));
  expect(calls.count("sendfile")).toBeGreaterThan(0);
});

test("a file of Diablo's that shrinks in mid-send yields no wrong article", async () => {
  const peer = await steadyPeer(6);
  const { config, file, expected } = diabloSiteOf(peer);
  const ended = newspump(["run", "-c", config, "--timeout", "5s"]);
  await until(() => peer.stalled);
  truncateSync(file, 5_000_000);
  peer.stalled.resume();
  await ended;
  expect(digests(peer.articles)).toEqual(digests([...expected].slice(0, 5)));
});
