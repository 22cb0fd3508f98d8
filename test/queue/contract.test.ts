// What the feed needs from a queue, held against both back ends.

import { describe, expect, onTestFinished, test } from "vitest";
import { single } from "../../src/base/entry-range.ts";
import { pack, unpack } from "../../src/base/packed-entries.ts";
import { IndexSet } from "../../src/queue/index-set.ts";
import { StateDirectory } from "../../src/runtime/state-directory.ts";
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
        site.state = await StateDirectory.open(directory, broker);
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
            id: unpack(lease.bundle, [index]).ids[0],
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
      /** Each bundle of kept entries, with its `ids`. */
      async kept(as, queue = site.queue) {
        const all = [];
        for (let kept = await queue.kept("a.b", as); kept; kept = await queue.kept("a.b", as, kept.cursor))
          all.push({ ...kept, ids: unpack(kept.bundle, [...kept.indexes]).ids });
        return all;
      },
      /** Another process on the same queue. */
      async another() {
        const state = await StateDirectory.open(broker ? scratch() : directory, broker);
        onTestFinished(() => state.close());
        return state.queue;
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

  /** The place in `kept` of the entry with this number. */
  const only = (kept, number) => IndexSet.of([[...kept.indexes][kept.ids.indexOf(idOf(number))]]);
  const none = new IndexSet();

  test("keeps missing, failed and rejected entries through a crash, and reopens them", async () => {
    const site = await open();
    await site.add(range(7));
    const [{ lease }] = await site.take(7);
    lease.settle({ from: 0, to: 3 }, "missing");
    lease.fail(single(3), "unreadable");
    lease.rejectForNow(single(4));
    lease.settle(single(5), "rejected");
    lease.settle(single(6), "accepted");
    const before = { entries: 7, missing: 3, failed: 1, rejected: 2, accepted: 1, pending: 0 };
    expect(await site.books()).toMatchObject(before);
    await site.reopen();
    const all = await Promise.all(["missing", "failed", "rejected"].map((as) => site.kept(as)));
    expect(all.map((some) => some.flatMap((kept) => kept.ids))).toEqual(
      [[1, 2, 3], [4], [5]].map((some) => some.map(idOf)),
    );
    const [missing, failed, rejected] = all.flat();
    expect(missing.cursor).toMatch(/^[ -~]+$/);
    await site.expectNothing();

    expect(await site.queue.reopen("a.b", missing, only(missing, 2), only(missing, 3))).toBe(2);
    for (const kept of [failed, rejected])
      expect(await site.queue.reopen("a.b", kept, kept.indexes, none)).toBe(1);
    expect(await site.queue.reopen("a.b", failed, failed.indexes, none)).toBe(0);
    expect(await site.books()).toMatchObject({ entries: 6, missing: 1, failed: 0, rejected: 1, pending: 3 });
    expect(await site.kept("missing")).toMatchObject([{ ids: [idOf(1)] }]);
    const again = await site.take(3);
    expect(again.map(({ id, lease }) => [id, lease.attempts]).sort()).toEqual(
      [2, 4, 5].map((number) => [idOf(number), 1]),
    );
  });

  test("reopens an entry once, however many instances find it at once", async () => {
    const site = await open();
    await site.add(range(4));
    const [{ lease }] = await site.take(4);
    lease.settle({ from: 0, to: 4 }, "missing");
    await site.queue.flush();
    const queues = [site.queue, await site.another(), await site.another()];
    const found = await Promise.all(queues.map((queue) => site.kept("missing", queue)));
    const counts = await Promise.all(
      found.map(([kept], place) => queues[place].reopen("a.b", kept, only(kept, 2), none)),
    );
    expect(counts.sort()).toEqual([0, 0, 1]);
    expect(await site.books()).toMatchObject({ entries: 4, missing: 3, pending: 1 });
  });

  test("forgets kept entries by number, by age and in a purge, and their outcome stands", async () => {
    const site = await open();
    for (const number of range(4)) {
      await site.add([number]);
      const [{ lease, run }] = await site.take(1);
      if (number < 4) lease.rejectForNow(run);
      else lease.settle(run, "missing");
      await site.queue.flush();
      await sleep(5);
    }
    await site.queue.forget("a.b", "rejected", { before: 0, keep: 2 });
    await site.queue.forget("a.b", "missing", { before: Date.now() - 600_000, keep: Infinity });
    expect((await site.kept("rejected")).flatMap((kept) => kept.ids)).toEqual([2, 3].map(idOf));
    await site.queue.forget("a.b", "rejected", { before: Date.now() + 1000, keep: Infinity });
    expect([(await site.kept("rejected")).length, (await site.kept("missing")).length]).toEqual([0, 1]);
    expect([await site.queue.purge("a.b", false), await site.kept("missing")]).toEqual([0, []]);
    expect(await site.books()).toMatchObject({ entries: 4, rejected: 3, missing: 1 });
  });

  test("keeps peers apart whatever their names are", async () => {
    const site = await open();
    const names = [
      "_archive",
      "b+v6",
      "*",
      ">",
      "a.b",
      "a~b",
      "a=7eb",
      "100%d",
      "a b\\c",
      "né",
      "é".repeat(127),
      `${"é".repeat(127)}x`,
    ];
    await site.add(range(names.length), {
      routes: names.map((peer, place) => ({ peer, indexes: [place], filtered: 0 })),
    });
    for (const [place, name] of names.entries()) {
      const [{ id, lease, run }] = await site.take(1, {}, name);
      expect(id).toBe(idOf(place + 1));
      lease.settle(run, "accepted");
    }
    await site.queue.flush();
    const accounts = [...(await (await site.another()).accounts())];
    expect(new Map(accounts.map(([name, { accepted, pending }]) => [name, [accepted, pending]]))).toEqual(
      new Map(names.map((name) => [name, [1, 0]])),
    );
  });

  test("keeps fresh news apart, and honours a delay", async () => {
    const site = await open();
    await site.add([1]);
    await site.add([2], { fresh: true });
    expect(ids(await site.take(1, { order: "fresh" }))).toEqual([idOf(2)]);
    await site.expectNothing({ delay: 600_000 });
  });

  test("filters what a judge picks, in any lane, and keeps the rest as it was", async () => {
    const site = await open();
    await site.add(range(8));
    const [{ lease }] = await site.take(8);
    lease.release({ from: 0, to: 2 });
    lease.defer({ from: 2, to: 4 }, 600_000);
    lease.fail({ from: 4, to: 6 }, "bad luck");
    lease.settle({ from: 6, to: 8 }, "missing");
    await site.queue.flush();
    const odd = async (bundle, indexes) => {
      const picked = [...indexes].filter((index) => /^<[1357]@/.test(unpack(bundle, [index]).ids[0]));
      return new Map(picked.length > 0 ? [["odd", IndexSet.of(picked)]] : []);
    };
    expect(await site.queue.filter("a.b", odd)).toEqual(new Map([["odd", 4]]));
    const left = (await site.list()).map(({ id, state, reason }) => [id, state, reason]);
    expect(left.sort()).toEqual([
      [idOf(2), "pending", ""],
      [idOf(4), "deferred", ""],
      [idOf(6), "failed", "bad luck"],
    ]);
    expect((await site.kept("missing")).flatMap(({ ids }) => ids)).toEqual([idOf(8)]);
    expect(await site.books()).toMatchObject({ entries: 8, filtered: 4, pending: 2, failed: 1, missing: 1 });
  });

  test("filters an entry that is deferred again while it is being judged", async () => {
    const site = await open();
    for (const number of [1, 2]) await site.add([number]);
    const [one, two] = await site.take(2);
    one.lease.defer(one.run, 1);
    two.lease.defer(two.run, 600_000);
    await site.queue.flush();
    let again = null;
    const deferAgain = async () => {
      const [{ lease, run }] = await site.take(1);
      lease.defer(run, 300_000);
      await site.queue.flush();
    };
    const first = async (bundle, indexes) => {
      again ??= deferAgain();
      await again;
      const picked = [...indexes].filter((index) => unpack(bundle, [index]).ids[0] === idOf(1));
      return new Map(picked.length > 0 ? [["first", IndexSet.of(picked)]] : []);
    };
    expect(await site.queue.filter("a.b", first)).toEqual(new Map([["first", 1]]));
    expect(ids(await site.list())).toEqual([idOf(2)]);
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
