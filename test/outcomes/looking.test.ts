// Looking at a feed, or checking a peer, changes nothing; and the record knows what it lacks.
import { appendFileSync, chmodSync, readdirSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, SPOOL_SOURCE, start, status, withConfig } from "../support/cli.ts";
import { idOf, range, spoolOf } from "../support/files.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort, launch, UNPRIVILEGED } from "../support/process.ts";
import { run } from "../support/site.ts";
import { until } from "../support/wait.ts";

const filesOf = (directory) =>
  readdirSync(join(directory, "state/outcomes")).map((name) => join(directory, "state/outcomes", name));
const RESEND = ["resend", "--to", "peer", "--since", "1h"];

test("views of a busy feed are up to date, and write nothing", async () => {
  const { directory, add } = spoolOf(0);
  const [peer, port] = [await startPeer(), await freePort()];
  const config = configure(directory, { peer }, `[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`);
  const daemon = start(["daemon", "-c", config]);
  await daemon.says(/feeding/);
  const started = Date.now();
  const saved = new Set();
  for (const number of range(8)) {
    add(number);
    await until(async () => (await withConfig(config, "stats")).json.peers.peer.accepted === number);
    await withConfig(config, "status", "peer");
    for (const path of ["/", "/?peer=peer", "/metrics"]) await fetch(`http://127.0.0.1:${port}${path}`);
    for (const file of filesOf(directory).filter((name) => /\.(slot|log)$/.test(name)))
      saved.add(`${file} ${statSync(file).mtimeMs}`);
  }
  // The daemon saves its totals every 15 seconds by itself.
  expect(saved.size).toBeLessThanOrEqual(Math.floor((Date.now() - started) / 15_000) + 2);
});

test.each([
  [
    "could not be written for one run",
    async (directory, config) => {
      const paths = [join(directory, "state/outcomes"), ...filesOf(directory)];
      for (const path of paths) chmodSync(path, 0o555);
      expect((await run(config, { under: UNPRIVILEGED })).stderr).toContain("cannot write the record");
      for (const path of paths) chmodSync(path, 0o755);
    },
  ],
  [
    "has lost its end in a power cut",
    async (directory, config) => {
      const segment = filesOf(directory).find((name) => name.endsWith(".segment"));
      const { size } = statSync(segment);
      await run(config);
      truncateSync(segment, size);
    },
  ],
])("a record that %s is not called complete", async (_, spoil) => {
  const { directory, add } = spoolOf(3);
  const config = configure(directory, { peer: await startPeer() }, SPOOL_SOURCE);
  await run(config);
  expect((await withConfig(config, ...RESEND, "--dry-run")).json).toMatchObject({
    queued: 3,
    complete: true,
  });
  add(4);
  await spoil(directory, config);
  for (const queued of [3, 4]) {
    expect(await withConfig(config, ...RESEND, "--dry-run")).toMatchObject({
      code: 65,
      json: { queued, complete: false },
    });
    add(5);
    await run(config);
  }
});

test("send --verify of what was delivered leaves the feed's figures as they are", async () => {
  const { directory, spool } = spoolOf(10);
  const config = configure(directory, { peer: [await startPeer(), 'mode = "check"'] }, SPOOL_SOURCE);
  await run(config);
  const before = (await withConfig(config, "stats")).json.peers;
  expect((await withConfig(config, "send", "--to", "peer", "--verify", spool)).books).toMatchObject({
    refused: 10,
    verified: 10,
  });
  expect((await withConfig(config, "stats")).json.peers).toEqual(before);
  expect((await status(config)).peers.peer).toMatchObject({ accepted: 10, refused: 0 });
  expect((await withConfig(config, "lookup", idOf(1))).json[idOf(1)].peer.outcome).toBe("accepted");
});

test("resends at the same time queue each article once", async () => {
  const { directory } = spoolOf(2000);
  const config = configure(directory, { peer: await startPeer() }, LIST_SOURCE);
  await run(config);
  const results = await Promise.all(range(4).map(() => withConfig(config, ...RESEND)));
  expect(results.filter(({ code }) => code !== 0 && code !== 75)).toEqual([]);
  expect((await status(config)).peers.peer.pending).toBe(2000);
});

test("a command that is killed while it reads the queue does not make a daemon's queue grow", async () => {
  const { directory, list, add } = spoolOf(1);
  const peer = await startPeer();
  start(["daemon", "-c", configure(directory, { peer }, `${LIST_SOURCE}interval = "20ms"\nsettle = 0\n`)]);
  await until(() => peer.articles.size === 1);
  const file = join(directory, "state/queue.mdb");
  const reads = `require("lmdb").open({ path: ${JSON.stringify(file)} }).useReadTransaction(); console.error("reading"); setInterval(() => {}, 1000)`;
  const reader = launch([process.execPath, "-e", reads]);
  await reader.says(/reading/);
  await reader.stop("SIGKILL");
  // No other command runs meanwhile, since opening the queue clears dead readers too.
  const growth = async () => {
    const { size } = statSync(file);
    for (const number of range(20, peer.articles.size + 1)) {
      appendFileSync(list, add(number));
      await until(() => peer.articles.size === number);
    }
    return statSync(file).size - size;
  };
  await until(async () => (await growth()) === 0, 15_000);
}, 120_000);

test("lookup finds a waiting article for each of many peers", async () => {
  const { directory } = spoolOf(50);
  const down = await absentPeer();
  const peers = Object.fromEntries(
    range(30).map((number) => [`p${number}`, [down, `hashfeed = "${1 + (number % 2)}/2"`]]),
  );
  const config = configure(directory, peers, LIST_SOURCE);
  await run(config);
  const outcomes = Object.values((await withConfig(config, "lookup", idOf(7))).json[idOf(7)]).map(
    ({ outcome }) => outcome,
  );
  expect(
    ["pending", "filtered"].map((wanted) => outcomes.filter((outcome) => outcome === wanted).length),
  ).toEqual([15, 15]);
});

test("a short run that has ended no article starts a complete record", async () => {
  const config = configure(spoolOf(3).directory, { peer: await absentPeer() }, LIST_SOURCE);
  expect((await run(config)).stderr).not.toContain("record of outcomes");
  expect((await withConfig(config, "stats")).json.peers.peer.backlog_peak).toBe(3);
  expect((await withConfig(config, ...RESEND, "--dry-run")).json.complete).toBe(true);
});
