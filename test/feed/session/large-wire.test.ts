// Large wire-format articles, and files that change while they are sent.
import { once } from "node:events";
import { appendFileSync, closeSync, openSync, renameSync, truncateSync, writeSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, start } from "../../support/cli.ts";
import { DIABLO_SOURCE, diabloSite } from "../../support/diablo.ts";
import { farPeer, twoHosts } from "../../support/far-host.ts";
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
  ["koffi", {}, /using posix_fadvise/],
  ["NEWSPUMP_PORTABLE", { NEWSPUMP_PORTABLE: "1" }, /portable path.*NEWSPUMP_PORTABLE is set\n/],
  ["no koffi", { BREAK: "load" }, /portable path.*koffi cannot be loaded \(Cannot find module 'koffi'\)\n/],
])("with %s, every kind of peer gets the same bytes", async (_, more, said) => {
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
});

test("a rate limit holds", async () => {
  const files = range(20).map((number) => block(number, 300_000));
  const peer = await steadyPeer();
  const started = performance.now();
  await newspump(["run", "-c", siteOf(files, { peer: [peer, 'rate = "2MB/s"'] }).config]);
  expect(digests(peer.articles)).toEqual(byId(files));
  expect(performance.now() - started).toBeGreaterThan(2800);
});

/** A run whose peer has stopped reading in the middle of the third article. */
async function stalledIn(last, keys = "") {
  const files = [block(1, 300_000), block(2, 300_000), last];
  const peer = await steadyPeer(3);
  const site = siteOf(files, { peer: [peer, keys] });
  const running = newspump(["run", "-v", "-c", site.config]);
  await until(() => peer.stalled);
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
  ["is written over", (path) => overwrite(path, BEYOND_BUFFERS - 1000)],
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
  expect(stderr).toMatch(/<3@test.example.net>.*changed or was removed/);
});

test("a file that is replaced after another peer's scan of it is not sent under the old id", async () => {
  const [first, second] = [await steadyPeer(), await steadyPeer()];
  const { command } = second.script;
  const held = [];
  second.script.command = (verb, id, session) => {
    if (verb !== "CHECK" || id !== idOf(1)) return command(verb, id, session);
    held.push(session);
    return false;
  };
  const files = range(3).map((number) => block(number, 1_600_000));
  const { path, config } = siteOf(files, { first, second });
  const running = newspump(["run", "-c", config]);
  await until(() => first.articles.size === 3 && held.length > 0);
  renameSync(put(`${path(3)}.new`, block(9, 1_600_000)), path(3));
  second.script.command = command;
  held[0].send(`238 ${idOf(1)}`);
  await running;
  expect(digests(second.articles)).toEqual(byId(files.slice(0, 2)));
});

describeWith(["root", "ip"], "between two hosts", () => {
  test("a file that is edited in place while its peer is slow to read arrives as it was", async () => {
    const hosts = await twoHosts();
    const peer = await farPeer(hosts, {
      command(verb, id, session) {
        if (verb === "TAKETHIS" && id === idOf(3)) peer.stalled = session.socket.pause();
      },
    });
    const files = range(3).map((number) => block(number, 300_000));
    const { path, config } = siteOf(files, { peer });
    const running = newspump(["run", "-c", config], { under: hosts.near });
    await until(() => peer.stalled);
    overwrite(path(3), 290_000);
    peer.stalled.resume();
    expect([(await running).code, digests(peer.articles)]).toEqual([0, byId(files)]);
  });
});

test("a peer that resets 16 times in large articles keeps no file from a healthy one", async () => {
  const files = range(50).map((number) => block(number, number % 2 ? 300_000 : 1_200_000));
  const resetting = await startPeer({
    command(verb, _, session) {
      if (verb === "TAKETHIS" && session.number <= 16) session.socket.resetAndDestroy();
    },
  });
  const healthy = await startPeer();
  const { config } = siteOf(files, { resetting: [resetting, 'max_backoff = "100ms"'], healthy });
  const daemon = start(["daemon", "-c", config], { under: ["prlimit", "--nofile=128"] });
  await until(() => healthy.articles.size + resetting.articles.size === 100);
  expect([digests(healthy.articles), digests(resetting.articles)]).toEqual([byId(files), byId(files)]);
  expect((await daemon.stop()).stderr).not.toContain("too many open files");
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
    const list = put(join(scratch(), "list"), `${(await site.lines()).join("\n")}\n`);
    const args = ["send", "--json", "--to", peer.url, "--inn-conf", site.conf, list];
    return { site, stored: await site.articles(), sending: newspump(args) };
  }

  test("articles arrive as innd stored them", async () => {
    const peer = await steadyPeer();
    const { stored, sending } = await sendFrom(100_000, [300_000, 740_000, 2_000_000, 500_000], peer);
    expect((await sending).code).toBe(0);
    expect(digests(peer.articles)).toEqual(digests(stored));
  });

  test("an article that innd overwrites in mid-send is not finished", async () => {
    const peer = await steadyPeer(2);
    const { site, sending } = await sendFrom(40_000, [300_000, BEYOND_BUFFERS], peer);
    await until(() => peer.stalled);
    peer.script.greet = () => false;
    const body = wire(filler(BEYOND_BUFFERS));
    await store(
      site,
      range(3, 3).map((number) => [number, wire(article(number, {}, "")).slice(0, -3) + body]),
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

test("Diablo's large articles go while it has their file open for writing", async () => {
  const peer = await steadyPeer();
  const { config, file, expected } = diabloSiteOf(peer);
  const fd = openSync(file, "a");
  await newspump(["run", "-c", config]);
  closeSync(fd);
  expect(digests(peer.articles)).toEqual(digests(expected));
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
