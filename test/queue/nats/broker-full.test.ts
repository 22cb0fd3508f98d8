// Brokers with too little room: no peer blocks another, and whatever is there drains.
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { pack, unpack } from "../../../src/base/packed-entries.ts";
import { KIB, MIB } from "../../../src/base/units.ts";
import { encodeBundle } from "../../../src/queue/bundle.ts";
import { configure, LIST_SOURCE, start, status } from "../../support/cli.ts";
import { idOf, range, scratch, spoolOf } from "../../support/files.ts";
import { accountLimit, administer, brokers, storeLimit } from "../../support/nats.ts";
import { instance } from "../../support/nats-instance.ts";
import { describeWith } from "../../support/needs.ts";
import { numberOf } from "../../support/nntp-server.ts";
import { absentPeer, firstTimes, startPeer } from "../../support/peer.ts";
import { freePort } from "../../support/process.ts";
import { run } from "../../support/site.ts";
import { until } from "../../support/wait.ts";

/** 2,000 entries take about 70 KiB. */
const STORE = 64 * KIB;

/** Publishes in format 1, which knew no shares, until the broker refuses. Resolves to how many entries it took. */
async function fill(urls, peer, spool) {
  const { streams, client } = await administer(urls);
  await streams.add({
    name: "newspump-books",
    description: "newspump queue, format 1",
    subjects: ["newspump-books.*"],
    max_msgs_per_subject: 1,
  });
  await streams.add({
    name: `newspump_${peer}`,
    subjects: [`newspump.${peer}.>`],
    retention: "workqueue",
    discard: "new",
  });
  const origin = JSON.stringify({ root: spool, format: "auto" });
  for (let count = 0; count < 10_000; count += 100) {
    const numbers = range(100, count + 1);
    const data = encodeBundle(Date.now(), origin, pack(numbers.map(idOf), numbers.map(String)), {
      from: 0,
      to: 100,
    });
    const refusal = await client.publish(`newspump.${peer}.backlog.100`, data).then(() => undefined, String);
    if (!refusal) continue;
    expect(refusal).toMatch(/insufficient resources|resource limits/);
    return count;
  }
  throw new Error("the broker never filled");
}

describeWith(["nats-server"], "brokers with too little room", () => {
  test.each([
    ["broker", storeLimit],
    ["account", accountLimit],
  ])("a full %s drains though the peer defers some of each bundle", async (_, limit) => {
    const { directory, spool, add, expected } = spoolOf(0);
    const { urls, section } = await brokers(1, limit(STORE));
    range(await fill(urls, "peer", spool)).map(add);
    const first = firstTimes();
    const peer = await startPeer({
      command: (verb, id) =>
        verb === "CHECK" && numberOf(id) % 10 === 0 && first(id) ? `431 ${id}` : undefined,
    });
    const config = configure(directory, { peer: [peer, 'mode = "check"'] }, section);
    expect(await run(config)).toMatchObject({ code: 0, stderr: "", books: { pending: 0 } });
    expect(peer.articles).toEqual(expected);
  });

  test("run feeds a healthy peer from a broker that a dead one has filled, and later the dead one", async () => {
    const { directory, spool, add, expected } = spoolOf(2000);
    const { urls, section } = await brokers(1, storeLimit(STORE));
    const old = await fill(urls, "dead", spool);
    const [healthy, dead] = [await startPeer(), await absentPeer()];
    const config = configure(directory, { healthy, dead }, section + LIST_SOURCE);
    const first = await run(config);
    expect(first.stderr).not.toContain("broker");
    expect(first).toMatchObject({
      code: 75,
      json: { peers: { healthy: { accepted: 2000, pending: 0 }, dead: { pending: old + 2000 } } },
    });
    expect(healthy.articles).toEqual(expected);
    range(old).map(add);
    await dead.up();
    expect(await run(config)).toMatchObject({ code: 0, stderr: "" });
    expect(dead.articles).toEqual(expected);
    expect((await status(config)).gaps).toEqual([]);
  });

  test("entries on their way to the brokers count as waiting, so that no run ends before them", async () => {
    const feeder = await instance((await brokers(1)).urls);
    await feeder.append(range(100));
    const waits = new Set();
    for (; feeder.waiting() > 0; await setImmediate()) waits.add(typeof feeder.queue.waitFor("peer", 0));
    expect([...waits]).toEqual(["number"]);
  });

  test("a daemon with a full share is healthy, and what waits counts elsewhere and for max_backlog", async () => {
    const { directory, expected } = spoolOf(2000);
    const { section } = await brokers(1, storeLimit(STORE));
    const [healthy, dead, port] = [await startPeer(), await absentPeer(), await freePort()];
    const peers = { healthy, dead, bounded: [dead, "max_backlog = 1500"] };
    const config = configure(directory, peers, section + LIST_SOURCE);
    const intake = start([
      ...["daemon", "--role", "ingest", "--state", scratch(), "-c"],
      configure(
        scratch(),
        peers,
        `${section}[metrics]\nlisten = "127.0.0.1:${port}"\n${LIST_SOURCE.replace("list", `${directory}/list`)}`,
      ),
    ]);
    start(["daemon", "-c", config, "--role", "feed"]);
    await until(() => healthy.articles.size === 2000);
    expect(healthy.articles).toEqual(expected);
    const { bounded } = await until(async () => {
      const { peers } = await status(config);
      return (
        peers.dead.pending === 2000 && peers.bounded.expired > 0 && peers.bounded.entries === 2000 && peers
      );
    });
    expect(bounded.pending).toBeGreaterThanOrEqual(1500);
    expect((await fetch(`http://127.0.0.1:${port}/healthz`)).status).toBe(200);
    expect(intake.stderr).not.toMatch(/cannot use the broker|gap in/);
  });

  test("a backlog stops at its share of a large store, lets fresh news by, and ages", async () => {
    const { urls } = await brokers(1);
    const intake = await instance(urls);
    await intake.add(range(280), { reference: "x".repeat(200 * KIB) });
    const { streams } = await administer(urls);
    expect((await streams.info("newspump_peer")).state.bytes).toBeLessThan(49 * MIB);
    const waiting = intake.waiting();
    await intake.add([281], { fresh: true });
    expect([waiting > 0, intake.waiting(), intake.troubles]).toEqual([true, waiting, []]);
    expect((await (await instance(urls, { owner: false })).books()).pending).toBe(281);
    expect(await intake.queue.trim("peer", { before: Date.now() + 1000, keep: Infinity })).toBe(281);
  });

  test("entries that stay deferred or missing do not keep the rest out of a stream with a limit", async () => {
    const { urls } = await brokers(1);
    const site = await instance(urls);
    await site.add([1]);
    await (await administer(urls)).streams.update("newspump_peer", { max_bytes: 32 * KIB });
    await site.queue.flush();
    await site.add(range(1499, 2));
    const seen = new Set();
    await until(() => {
      for (const { lease, run, number } of site.takeNow("peer")) {
        seen.add(number);
        if (number % 2 === 0) lease.defer(run, 600_000);
        else lease.settle(run, "missing");
      }
      return seen.size === 1500;
    });
    await site.queue.flush();
    const kept = new Set();
    for (
      let some = await site.queue.kept("peer", "missing");
      some;
      some = await site.queue.kept("peer", "missing", some.cursor)
    )
      for (const id of unpack(some.bundle, [...some.indexes]).ids) kept.add(id);
    expect([kept.size, new Set(await site.listed()).size, site.gaps, site.troubles]).toEqual([
      750,
      750,
      [],
      [],
    ]);
  });

  test("a broker that something else has filled is trouble, and nothing is lost", async () => {
    const { urls } = await brokers(1, storeLimit(STORE));
    const { streams, client } = await administer(urls);
    await streams.add({ name: "other", subjects: ["other"] });
    for (const _ of range(100)) await client.publish("other", Buffer.alloc(KIB)).catch(() => {});
    const site = await instance(urls);
    await site.add([1]);
    expect(site.troubles).toEqual([expect.stringContaining("cannot use the broker")]);
    await streams.delete("other");
    expect(await site.take(1)).toMatchObject([{ number: 1 }]);
  });
});
