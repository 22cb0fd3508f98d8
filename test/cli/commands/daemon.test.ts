import { appendFileSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, SPOOL_SOURCE, start, status } from "../../support/cli.ts";
import { article, filler, idOf, put, spoolOf } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { freePort } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

test("hears of new files and directories without a rescan, and ends with QUIT", async () => {
  const { directory, spool, add } = spoolOf(1);
  const peer = await startPeer();
  const daemon = start(["daemon", "-c", configure(directory, { peer }, `${SPOOL_SOURCE}interval = "1d"`)]);
  await until(() => peer.articles.size === 1);
  add(2);
  put(join(spool, "new/group/3"), article(3));
  renameSync(join(put(join(directory, "elsewhere/4"), article(4)), ".."), join(spool, "moved"));
  await until(() => peer.articles.size === 4);
  put(join(spool, "moved/5"), article(5));
  await until(() => peer.articles.size === 5);
  expect([(await daemon.stop()).code, peer.commands.at(-1), peer.count("CHECK")]).toEqual([0, "QUIT", 5]);
});

test("calls every peer at the start, with nothing to send", async () => {
  const [one, two] = [await startPeer(), await startPeer()];
  const config = configure(spoolOf(0).directory, { one, two }, SPOOL_SOURCE);
  start(["daemon", "-c", config]);
  await until(() => one.commands.length > 0 && two.commands.length > 0);
  expect((await newspump(["daemon", "-c", config])).code).toBe(75);
});

test("sends fresh news ahead of a backlog, and the backlog too", async () => {
  const { directory, list, add, expected } = spoolOf(1500, (number) => article(number, {}, filler(1000)));
  const peer = await startPeer();
  start(["daemon", "-c", configure(directory, { peer: [peer, 'rate = "500kB/s"'] }, LIST_SOURCE)]);
  await until(() => peer.articles.size > 0);
  appendFileSync(list, add(9999));
  await until(() => peer.articles.size === 1501);
  expect(peer.bodies.indexOf(idOf(9999))).toBeLessThan(1000);
  expect(peer.articles).toEqual(expected);
});

test("SIGHUP adds, changes and removes peers with nothing lost, and survives a bad file", async () => {
  const { directory, add, expected } = spoolOf(3);
  const [wrong, right, added, removed] = [
    await absentPeer(),
    await startPeer(),
    await startPeer(),
    await absentPeer(),
  ];
  const config = configure(directory, { moved: wrong, removed }, SPOOL_SOURCE);
  const daemon = start(["daemon", "-c", config]);
  await until(async () => (await status(config)).peers.moved.pending === 3);
  const reload = (peers, rest = "") =>
    configure(directory, peers, rest + SPOOL_SOURCE) && daemon.kill("SIGHUP");

  reload({ moved: right, added });
  await until(() => right.articles.size === 3);
  expect((await status(config)).peers.removed).toMatchObject({ state: "unconfigured", pending: 3 });

  reload({ moved: right }, "nonsense = 1\n");
  await daemon.says(/feeds.toml:1: nonsense: unknown key.*\n.*the old one stays/);
  add(4);
  await until(() => added.articles.has(idOf(4)) && right.articles.has(idOf(4)));

  await removed.up();
  reload({ removed });
  await until(() => removed.articles.size === 3 && right.commands.at(-1) === "QUIT");
  expect(right.articles).toEqual(expected);
});

test("status and queue reach the running daemon", async () => {
  const { directory, add } = spoolOf(1);
  const good = await startPeer();
  const rude = await startPeer({ greet: (session) => session.hangUp("400 go \x1b[31maway") });
  const config = configure(directory, { good, rude }, SPOOL_SOURCE);
  const { child } = start(["daemon", "-c", config]);
  await until(async () => (await status(config)).peers.good.accepted === 1);
  expect(await status(config)).toMatchObject({
    running: true,
    instances: [{ command: "daemon", pid: child.pid }],
    peers: {
      good: { state: "idle", mode: "check-first", connections: 1 },
      rude: { state: "down", pending: 1 },
    },
  });
  const watch = start(["status", "--watch", "-c", config]);
  await until(
    () => watch.stdout.match(/rude, for .*: the server turned us away: 400 go \\x1b\[31maway/g)?.length > 1,
  );

  await newspump(["queue", "pause", "good", "-c", config]);
  add(2);
  await until(async () => (await status(config)).peers.good.pending === 1);
  expect(good.articles.size).toBe(1);
  await newspump(["queue", "resume", "good", "-c", config]);
  await until(() => good.articles.size === 2);
});

test("logs in JSON, with outcomes and a trace, and shows the password nowhere", async () => {
  const { directory } = spoolOf(1);
  const echo = (verb, rest) =>
    verb === "AUTHINFO" ? (rest.startsWith("USER") ? "381 more" : `481 not ${rest}`) : undefined;
  const [good, strict, port] = [await startPeer(), await startPeer({ command: echo }), await freePort()];
  put(join(directory, "secret"), "s3cret word\r\n");
  const rest = `[log]\nformat = "json"\nlevel = "trace"\narticles = true\nfile = "log"\n[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`;
  const config = configure(
    directory,
    { good, strict: [strict, 'username = "u"\npassword_file = "secret"'] },
    rest,
  );
  const daemon = start(["daemon", "-c", config]);
  await until(async () => good.articles.size === 1 && (await status(config)).peers.strict.last_error);
  const shown = [
    JSON.stringify(await status(config)),
    await (await fetch(`http://127.0.0.1:${port}/metrics`)).text(),
  ];
  expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200);
  await daemon.stop();
  const log = readFileSync(join(directory, "log"), "utf8");
  const lines = log
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toContainEqual(expect.objectContaining({ peer: "good", outcome: "accepted", id: idOf(1) }));
  expect(lines).toContainEqual(expect.objectContaining({ level: "trace", msg: `[1] > CHECK ${idOf(1)}` }));
  expect(strict.commands).toContain("AUTHINFO PASS s3cret word");
  expect([log, ...shown, readFileSync(join(directory, "state/queue.mdb"), "latin1")].join()).not.toContain(
    "s3cret",
  );
});

test("logs a peer's message of the day when it changes", async () => {
  const motds = ["Down on Friday", "Down on Friday", "Up again"];
  const command = (verb, _, { number }) =>
    ({ CAPABILITIES: "101\r\nSTREAMING\r\nLIST MOTD\r\n.", LIST: `215\r\n${motds[number - 1]}\r\n.` })[verb];
  const peer = await startPeer({ command });
  const { directory, add } = spoolOf(0);
  const daemon = start(["daemon", "-c", configure(directory, { peer }, SPOOL_SOURCE)]);
  for (const number of [1, 2, 3]) {
    add(number);
    await until(() => peer.articles.size === number);
    peer.sessions.at(-1).hangUp();
  }
  expect((await daemon.stop()).stderr.match(/(?<=message of the day: ).*/g)).toEqual([
    "Down on Friday",
    "Up again",
  ]);
});

test("an uplink's rate holds a backlog back, shows in status, and follows a reload", async () => {
  const { directory } = spoolOf(400, (number) => article(number, {}, filler(10_000)));
  const peers = { a: await startPeer(), b: await startPeer() };
  const config = configure(directory, peers, `${LIST_SOURCE}[uplink]\nrate = "20kB/s"\n`);
  const daemon = start(["daemon", "-c", config]);
  await until(async () => (await status(config)).peers.a.limited_by === "uplink");
  expect((await newspump(["status", "-c", config])).stdout).toContain("its share of the uplink");
  configure(directory, peers, LIST_SOURCE);
  daemon.kill("SIGHUP");
  // At the first rate, this would take 400 seconds.
  await until(() => peers.a.articles.size + peers.b.articles.size === 800);
});
