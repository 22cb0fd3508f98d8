// What the feed needs from a queue, held against both back ends.

import { describe, expect, onTestFinished, test } from "vitest";
import { pack, unpack } from "../../src/base/packed.ts";
import { single } from "../../src/base/run.ts";
import { State } from "../../src/cli/state.ts";
import { expectBalanced } from "../support/cli.ts";
import { idOf, range, scratch } from "../support/files.ts";
import { brokers } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { sleep, until } from "../support/wait.ts";

function contract(brokerSettings) {
  /** `reopen` is a crash: what has not been flushed is gone. */
  async function open() {
    const [directory, broker] = [scratch(), await brokerSettings()];
    const site = {
      async reopen() {
        await site.state?.close();
        site.state = await State.open(directory, broker);
        site.queue = site.state.queue;
        await site.state.own();
      },
      async add(numbers, more = {}) {
        const entries = pack(
          numbers.map(idOf),
          numbers.map((number) => `\0\xff${number}`),
        );
        await site.queue.append({
          origin: "origin é",
          entries,
          routes: [{ peer: "a.b", filtered: 0 }],
          marks: [],
          fresh: false,
          ...more,
        });
        await site.queue.flush();
      },
      /** Each entry as { id, lease, run }. */
      takeNow: (demand = {}, peer = "a.b") =>
        site.queue.take(peer, { order: "oldest", count: 10_000, delay: 0, ...demand }).flatMap((lease) =>
          [...lease.indexes].map((index) => ({
            lease,
            run: single(index),
            id: unpack(lease.batch, [index]).ids[0],
          })),
        ),
      async take(count, ...args) {
        const entries = [];
        await until(() => entries.push(...site.takeNow(...args)) >= count);
        return entries;
      },
      async expectNothing(...args) {
        for (const _ of range(4)) expect(await sleep(50, site.takeNow(...args))).toEqual([]);
      },
      async books(peer = "a.b") {
        await site.queue.flush();
        const books = (await site.queue.accounts()).get(peer);
        expectBalanced(books);
        return books;
      },
      async list() {
        const entries = [];
        for await (const page of site.queue.list("a.b")) entries.push(...page);
        return entries;
      },
    };
    await site.reopen();
    onTestFinished(() => site.state.close());
    return site;
  }
  const ids = (entries) => entries.map(({ id }) => id);

  test("lends each entry once, in order, to the peers it is for", async () => {
    const site = await open();
    await site.add(range(3000), {
      routes: [
        { peer: "a.b", filtered: 0 },
        { peer: "c", indexes: [1, 2999], filtered: 2998 },
      ],
    });
    expect(ids(await site.take(3000))).toEqual(range(3000).map(idOf));
    expect(ids(await site.take(2, {}, "c"))).toEqual([2, 3000].map(idOf));
    await site.expectNothing();
    expect(await site.books("c")).toMatchObject({
      entries: 3000,
      pending: 2,
      filtered: 2998,
      oldest: expect.any(Number),
    });
  });

  test("keeps entries and marks through a crash, and forgets what was settled", async () => {
    const site = await open();
    await site.add([1, 2], { marks: [["cursor", "\xff2"]] });
    await site.add([3]);
    const [one, two] = await site.take(3);
    one.lease.settle(one.run, "accepted");
    two.lease.settle(two.run, "refused");
    await site.queue.flush();
    await site.reopen();
    expect(site.queue.marks.get("cursor")).toBe("\xff2");
    expect(await site.list()).toMatchObject([
      { id: idOf(3), reference: "\0\xff3", origin: "origin é", state: "pending" },
    ]);
    expect(ids(await site.take(1))).toEqual([idOf(3)]);
    expect(await site.books()).toMatchObject({ entries: 3, accepted: 1, refused: 1, pending: 1 });
  });

  test("gives back released entries at once, deferred ones in time, and failed ones on request", async () => {
    const site = await open();
    await site.add([1, 2, 3]);
    const [{ lease }] = await site.take(3);
    lease.release(single(0));
    lease.defer(single(1), 600_000);
    lease.fail(single(2), "bad\nluck é");
    expect(await site.books()).toMatchObject({ pending: 2, failed: 1 });
    expect((await site.list()).map(({ state, reason }) => state + reason)).toEqual([
      "failedbad\nluck é",
      "deferred",
      "pending",
    ]);
    const [again] = await site.take(1);
    await site.expectNothing();
    again.lease.defer(again.run, 100);
    expect(await site.take(1)).toMatchObject([{ id: idOf(1), lease: { attempts: 1 } }]);
    expect(await site.queue.retry("a.b", true)).toBe(2);
    expect(ids(await site.take(2)).sort()).toEqual([2, 3].map(idOf));
  });

  test("keeps fresh news apart, and honours a delay", async () => {
    const site = await open();
    await site.add([1]);
    await site.add([2], { fresh: true });
    expect(ids(await site.take(1, { order: "fresh" }))).toEqual([idOf(2)]);
    await site.expectNothing({ delay: 600_000 });
  });

  test("trims by age and by number, purges and pauses", async () => {
    const site = await open();
    await site.add([1, 2]);
    const before = await sleep(20).then(() => Date.now() - 5);
    for (const number of [3, 4, 5]) await site.add([number]);
    expect(await site.queue.trim("a.b", { before, keep: Infinity })).toBe(2);
    expect(await site.queue.trim("a.b", { before: 0, keep: 2 })).toBe(1);
    expect(ids(await site.list())).toEqual([4, 5].map(idOf));
    expect([await site.queue.purge("a.b", true), await site.queue.purge("a.b", false)]).toEqual([0, 2]);
    await site.queue.pause("a.b", true);
    expect(await site.books()).toMatchObject({ expired: 5, pending: 0, paused: true, oldest: undefined });
  });
}

describe("LMDB", () => contract(async () => undefined));

describeWith(["nats-server"], "JetStream", () =>
  contract(async () => ({ servers: (await brokers(1)).urls, name: "test", replicas: 1, takeover: 2000 })),
);
