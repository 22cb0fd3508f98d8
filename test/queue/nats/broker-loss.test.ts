// Brokers that lose entries: they are queued again from their copies, and the loss is reported.
import { cpSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { IndexSet } from "../../../src/queue/index-set.ts";
import { configure, LIST_SOURCE, start, status } from "../../support/cli.ts";
import { range, scratch, spoolOf } from "../../support/files.ts";
import { administer, brokers } from "../../support/nats.ts";
import { instance } from "../../support/nats-instance.ts";
import { describeWith } from "../../support/needs.ts";
import { absentPeer } from "../../support/peer.ts";
import { expectBooks, run } from "../../support/site.ts";
import { until } from "../../support/wait.ts";

/** Restarts a broker with an empty store, or with a copy of an older one. */
async function replaceStore(server, copy) {
  await server.kill();
  rmSync(server.store, { recursive: true });
  if (copy) cpSync(copy, server.store, { recursive: true });
  await server.start();
}

describeWith(["nats-server"], "brokers that lose entries", () => {
  test("run queues 500 again after an empty store, and status shows the gap", async () => {
    const { directory, expected } = spoolOf(500);
    const { servers, section } = await brokers(1);
    const peer = await absentPeer();
    const config = configure(directory, { peer }, section + LIST_SOURCE);
    expect(await run(config)).toMatchObject({ code: 75, books: { pending: 500 } });
    await replaceStore(servers[0]);
    await peer.up();
    expect(await run(config)).toMatchObject({
      code: 0,
      books: { accepted: 500 },
      stderr: expect.stringContaining("gap in the stream newspump_peer: it has lost 500 entries for peer"),
    });
    expect([peer.articles, peer.bodies.length]).toEqual([expected, 500]);
    expect(await run(config)).toMatchObject({ code: 0, stderr: "" });
    expect((await status(config)).gaps).toMatchObject([{ place: "the stream newspump_peer" }]);
    await expectBooks(config, { entries: 500, accepted: 500 });
  });

  test("a running channel queues its lines again, for a running feeder", async () => {
    const { directory, lines, expected } = spoolOf(50);
    const { servers, urls, section } = await brokers(1);
    const peer = await absentPeer();
    const config = configure(directory, { peer }, section);
    const channel = start(["channel", "-c", config, "--role", "ingest"], { input: null, cwd: directory });
    channel.child.stdin.write(lines.join(""));
    start(["daemon", "-c", config, "--role", "feed", "--state", scratch()]);
    const observer = await instance(urls, { owner: false });
    await until(async () => (await observer.books())?.pending === 50);
    await replaceStore(servers[0]);
    await channel.says(/gap in the stream newspump_peer/);
    await peer.up();
    await until(() => peer.articles.size === 50);
    expect(peer.articles).toEqual(expected);
  });

  test.each([
    ["deleted", (streams) => streams.delete("newspump_peer"), [2, 3, 4, 5, 6]],
    ["purged", (streams) => streams.purge("newspump_peer"), [2, 3, 4, 5, 6]],
    [
      "purged of one lane",
      (streams) => streams.purge("newspump_peer", { filter: "newspump.peer.deferred.*" }),
      [2],
    ],
  ])("a stream that is %s gets back just the entries that had not ended", async (_, damage, lost) => {
    const { urls } = await brokers(1);
    const [intake, feeder] = [await instance(urls), await instance(urls, { owner: false })];
    await intake.add(range(5));
    const [accepted, deferred, failed, missing, released] = await feeder.take(5);
    accepted.lease.settle(accepted.run, "accepted");
    deferred.lease.defer(deferred.run, 600_000);
    failed.lease.fail(failed.run, "unreadable");
    missing.lease.settle(missing.run, "missing");
    released.lease.release(released.run);
    await feeder.queue.flush();
    await feeder.close();
    await intake.add([6]);
    expect([intake.copies(), intake.gaps]).toEqual([5, []]);

    await damage((await administer(urls)).streams);
    await until(() => intake.gaps.length > 0);
    await intake.queue.flush();
    expect(intake.gaps).toEqual([expect.stringContaining(`it has lost ${lost.length} entr`)]);
    expect(await intake.listed()).toEqual([...new Set([...lost, 3, 5, 6])].sort());
    expect(await intake.books()).toMatchObject({ entries: 6, accepted: 1 });
  });

  test("a store from an older copy gets back what came later, though its sequence has caught up", async () => {
    const { urls, servers } = await brokers(1);
    const first = await instance(urls);
    await first.add([1, 2]);
    await first.close();
    const backup = scratch();
    await servers[0].running.stop();
    cpSync(servers[0].store, backup, { recursive: true });
    await servers[0].start();
    const second = await instance(urls, first);
    await second.add([3, 4]);
    await second.close();

    await replaceStore(servers[0], backup);
    const other = await instance(urls);
    for (const number of [5, 6, 7]) await other.add([number]);
    const third = await instance(urls, first);
    await third.queue.flush();
    expect([third.gaps, other.gaps]).toEqual([[expect.stringContaining("it has lost 2 entries")], []]);
    expect(await third.listed()).toEqual(range(7));
  });

  test("the loss of entries whose copies are out of reach is reported too", async () => {
    const { urls } = await brokers(1);
    const [intake, feeder] = [await instance(urls), await instance(urls, { owner: false })];
    await intake.add(range(3));
    await intake.close();
    await feeder.take(3);
    await feeder.queue.flush();
    await (await administer(urls)).streams.delete("newspump_peer");
    await until(() => feeder.gaps.length > 0);
    expect(feeder.gaps).toEqual([expect.stringContaining("may have lost 3 entries")]);
  });

  test("a bundle that the stream has and its consumer is past is delivered all the same", async () => {
    const { urls } = await brokers(1);
    const { streams, consumers, client } = await administer(urls);
    // This kind of stream keeps what has been acknowledged, as replicas that disagree do.
    await streams.add({ name: "newspump_peer", subjects: ["newspump.peer.>"], retention: "limits" });
    const site = await instance(urls);
    await site.add([1]);
    await consumers.add("newspump_peer", {
      durable_name: "backlog",
      filter_subject: "newspump.peer.backlog.*",
      ack_policy: "explicit",
    });
    await (await (await client.consumers.get("newspump_peer", "backlog")).next()).ackAck();
    expect(await site.take(1)).toMatchObject([{ number: 1 }]);
    expect([(await site.books()).pending, site.gaps]).toEqual([1, []]);
  });

  test("no way of ending an entry is taken for a loss, or leaves its copy behind", async () => {
    const { urls } = await brokers(1);
    const first = await instance(urls);
    await first.add(range(6));
    await first.close();
    const feeder = await instance(urls, { owner: false });
    const [{ lease }] = await feeder.take(6);
    lease.settle({ from: 0, to: 1 }, "refused");
    lease.remove({ from: 1, to: 2 });
    lease.settle({ from: 2, to: 4 }, "missing");
    lease.fail({ from: 4, to: 5 }, "unreadable");
    lease.defer({ from: 5, to: 6 }, 600_000);
    await feeder.queue.flush();
    await feeder.close();
    const { queue } = await instance(urls, { owner: false });
    const kept = await queue.kept("peer", "missing");
    await queue.reopen("peer", kept, new IndexSet(), IndexSet.of([1]));
    await queue.retry("peer", true);
    await queue.purge("peer", false);

    const second = await instance(urls, first);
    await second.queue.flush();
    const { state } = await (await administer(urls)).streams.info("newspump_peer");
    expect([second.gaps, second.copies(), state.messages]).toEqual([[], 0, 0]);
  });

  test.each([
    ["an owner", true],
    ["no owner", false],
  ])("what two feeders add to a local queue with %s is relayed once", async (_, owned) => {
    const { urls } = await brokers(1);
    const directory = scratch();
    if (owned) await instance(urls, { directory });
    for (const number of [1, 2]) await (await instance(urls, { directory, owner: false })).append([number]);
    const observer = await instance(urls, { owner: false });
    await until(async () => (await observer.books())?.pending >= 2);
    expect(await observer.listed()).toEqual([1, 2]);
  });
});
