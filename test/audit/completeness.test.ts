import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, newspump, SPOOL_SOURCE, start, status, withConfig } from "../support/cli.ts";
import { article, idOf, range, scratch, spoolOf } from "../support/files.ts";
import { innSite, relayed } from "../support/inn.ts";
import { brokers } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { ihaveOnly } from "../support/nntp-server.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { output } from "../support/process.ts";
import { run } from "../support/site.ts";
import { until } from "../support/wait.ts";

const AUDIT = ["audit", "peer", "--since", "1h"];
const audit = (config, ...flags) => withConfig(config, ...AUDIT, ...flags);
const silent = { code: 0, stdout: "", stderr: "" };

async function figures(config) {
  const { accepted, refused, rejected, entries } = (await status(config)).peers.peer;
  const { days } = (await withConfig(config, "stats")).json.peers.peer;
  return { accepted, refused, rejected, entries, days };
}

describeWith(["INN"], "an audit of real innd", () => {
  test("finds what a restore from a backup has lost, and mends it beside a daemon", async () => {
    const peer = await (await innSite()).start();
    const odd = {
      5: { Subject: undefined },
      9: { Control: `cancel ${idOf(2)}` },
      10: { Supersedes: idOf(3) },
    };
    const { directory, spool, add, expected } = spoolOf(10, (number) => article(number, odd[number]));
    const config = configure(directory, { peer: [peer, 'max_backoff = "1s"'] }, SPOOL_SOURCE);
    const reaches = (accepted) => until(async () => (await status(config)).peers.peer.accepted === accepted);
    start(["daemon", "-c", config]);
    await reaches(9);
    for (const number of [2, 3]) await peer.run("ctlinnd", "cancel", idOf(number));
    expect(await newspump([...AUDIT, "-c", config])).toMatchObject(silent);

    const backup = scratch();
    const copy = (from, to) =>
      output(["cp", "-a", ...["db", "articles"].map((name) => join(from, name)), to]);
    await peer.stop();
    await copy(peer.directory, backup);
    await peer.start();
    range(20, 11).forEach(add);
    await reaches(29);
    await peer.stop();
    for (const name of ["db", "articles"]) rmSync(join(peer.directory, name), { recursive: true });
    await copy(backup, peer.directory);
    await peer.start();
    rmSync(join(spool, "30"));

    const before = await figures(config);
    const found = await audit(config);
    expect([found.code, found.json]).toMatchObject([
      65,
      {
        complete: false,
        method: "STAT",
        asked: 29,
        lacking: 19,
        queued: 0,
        excused: { gone: 1, cancelled: 2 },
      },
    ]);
    expect(found.json.articles.map(({ id }) => id).sort()).toEqual(range(19, 11).map(idOf));
    const { stdout } = await newspump([...AUDIT, "-c", config]);
    expect(stdout).toMatch(/^peer lacks 19 of the 29 .*restore.*--fix would queue 19 articles/s);
    expect(await figures(config)).toEqual(before);

    expect((await audit(config, "--fix")).json.queued).toBe(19);
    await reaches(48);
    expect(await newspump([...AUDIT, "-c", config])).toMatchObject(silent);
    const has = relayed(await peer.articles());
    for (const id of range(19, 11).map(idOf)) expect(has.get(id)).toBe(relayed(expected).get(id));
  }, 120_000);

  test("tells of articles that have gone from its spool and not from its history", async () => {
    const peer = await (await innSite()).start();
    const { directory } = spoolOf(4);
    const config = configure(directory, { peer }, SPOOL_SOURCE);
    await run(config);
    rmSync(join(peer.directory, "articles/misc/test/2"));
    const { code, json } = await audit(config, "--fix");
    expect([code, json]).toMatchObject([65, { lacking: 1, queued: 0, articles: [{ why: "remembered" }] }]);
  });
});

async function byCheckAlone(section) {
  const peer = await startPeer({ command: (verb) => (verb === "STAT" ? "500 what?" : undefined) });
  const { directory, expected } = spoolOf(600);
  const config = configure(directory, { peer }, section + SPOOL_SOURCE);
  await run(config);
  for (const number of [7, 590]) peer.articles.delete(idOf(number));
  expect((await audit(config, "--fix")).json).toMatchObject({ method: "CHECK", asked: 600, queued: 2 });
  expect(peer.articles.size).toBe(598);
  // What is on its way is not asked for, and so is not queued twice.
  expect(await audit(config, "--fix")).toMatchObject({
    code: 75,
    json: { asked: 598, queued: 0, complete: false },
  });
  await run(config);
  expect(peer.articles).toEqual(expected);
}

test("a peer without STAT is asked by CHECK, and is sent nothing", () => byCheckAlone(""));

describeWith(["nats-server"], "on a shared queue", () => {
  test("an audit mends a peer too", async () => byCheckAlone((await brokers(1)).section));
});

test("a peer that cannot be asked is never called complete", async () => {
  const peer = await startPeer({ command: (verb) => (verb === "STAT" ? "500 what?" : ihaveOnly(verb)) });
  const { directory } = spoolOf(2);
  const config = configure(directory, { peer }, SPOOL_SOURCE);
  await run(config);
  expect(await audit(config)).toMatchObject({
    code: 75,
    stderr: expect.stringContaining("neither STAT nor CHECK"),
  });
  configure(directory, { peer: await absentPeer() }, SPOOL_SOURCE);
  expect(await audit(config)).toMatchObject({
    code: 75,
    stderr: expect.stringContaining("cannot audit peer"),
  });
});

test("nor is one whose record does not reach back far enough", async () => {
  const { directory } = spoolOf(2);
  const config = configure(directory, { peer: await startPeer() }, SPOOL_SOURCE);
  await run(config);
  rmSync(join(directory, "state/outcomes"), { recursive: true });
  expect(await audit(config)).toMatchObject({ code: 65, json: { complete: false } });
});

test("nor one that lacks most of its articles while their directory is away", async () => {
  const [peer, { directory, spool }] = [await startPeer(), spoolOf(30)];
  const config = configure(directory, { peer }, SPOOL_SOURCE);
  await run(config);
  peer.articles.clear();
  for (const number of range(29)) rmSync(join(spool, String(number)));
  await audit(config, "--fix");
  await run(config);
  expect(await audit(config)).toMatchObject({
    code: 65,
    stderr: expect.stringContaining("lacks 29 articles"),
  });
});
