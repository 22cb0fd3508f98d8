// The shared memory under more pressure than a test with real files could put on it.
import fc from "fast-check";
import { expect, test } from "vitest";
import { lengthThatFits } from "../../../src/article/wire.ts";
import { pack, unpack } from "../../../src/base/packed-entries.ts";
import { KIB, MIB } from "../../../src/base/units.ts";
import { ModeController } from "../../../src/feed/control/mode-controller.ts";
import { Offer } from "../../../src/feed/offer.ts";
import { Outbox } from "../../../src/feed/session/outbox.ts";
import { ArticleCache } from "../../../src/spool/cache/article-cache.ts";
import { diceOf } from "../../support/dice.ts";
import { idOf, range } from "../../support/files.ts";

const bytes = Buffer.allocUnsafeSlow(256 * MIB);
const settle = () => new Promise(setImmediate);

/** An entry's reference is its number. An article is only that number, at both ends of its room. */
function site(sizeOf, peers) {
  const jobs = [];
  const frame = ({ entries, start, end }) => {
    const frames = { ends: [], faults: new Map(), large: new Map(), doubledDots: new Map(), unfitLength: 0 };
    let at = start;
    for (const number of unpack(entries).references.map(Number)) {
      const size = sizeOf(number);
      if (size > lengthThatFits(end - at)) return { ...frames, unfitLength: size };
      if (size === 0) frames.faults.set(frames.ends.length, { kind: "missing", cause: String(number) });
      else for (const place of [at, at + size - 4]) bytes.writeInt32LE(number, place);
      at += size;
      frames.ends.push(at);
    }
    return frames;
  };
  const run = (_, job) => new Promise((done) => jobs.push(() => done(frame(job))));
  const cache = new ArticleCache({ bytes, capacity: 3, run });
  cache.peers = peers;
  return { cache, jobs };
}

function listOf(id, count) {
  const numbers = range(count, id * count);
  return { id, origin: "", ...pack(numbers.map(idOf), numbers.map(String)) };
}

test("every peer gets each article whole, however sizes, speeds and evictions fall", async () => {
  const seen = { dropped: 0, faults: 0 };
  const feed = async (seed) => {
    const { random, upTo, pick } = diceOf(seed);
    const sizes = range(400).map(() => pick([0, 100, 100, 3000, 3000, 3000, 700 * KIB, 9 * MIB]));
    const { cache, jobs } = site((number) => sizes[number], 4);
    const peers = range(4).map((name) => {
      const mode = new ModeController("check", () => {});
      const outbox = new Outbox({ cache, mode, settings: { name }, connections: 1 }, () => step(peer));
      const peer = { mode, outbox, due: [], writing: undefined, pace: pick([0.02, 0.3, 1]) };
      for (const bundle of range(3).map((id) => listOf(id, 100))) {
        for (let from = upTo(9), to = 0; from < 100; from = to + upTo(2)) {
          to = Math.min(100, from + 1 + upTo(40));
          outbox.push(new Offer({ bundle, attempts: 0 }, from, to));
          peer.due.push(...range(to - from, 100 * bundle.id + from));
        }
      }
      return peer;
    });

    function step(peer) {
      const { outbox } = peer;
      if (outbox.main.asked.first?.handle.dropped && !peer.writing) seen.dropped++;
      while (!peer.writing && outbox.peek()) {
        const { handle: next } = outbox.peek();
        let count = 1;
        while (!next.fault && random() < 0.9 && next.continuesAt(next.from + count)) count++;
        const [, handle] = outbox.shift(count);
        if (handle.fault) {
          expect(handle.fault.cause).toBe(String(peer.due.shift()));
          cache.release(handle);
          seen.faults++;
        } else {
          cache.pin(handle);
          peer.writing = handle;
        }
      }
      outbox.readAhead();
    }

    function written(peer) {
      const handle = peer.writing;
      let at = handle.start;
      for (const number of peer.due.splice(0, handle.to - handle.from)) {
        expect([bytes.readInt32LE(at), bytes.readInt32LE(at + sizes[number] - 4)]).toEqual([number, number]);
        at += sizes[number];
        peer.mode.sent(sizes[number]);
      }
      expect(at).toBe(handle.end);
      peer.writing = undefined;
      cache.unpinAndRelease(handle);
      // A lost connection, whose offers go to the next.
      if (random() < 0.02) for (const offer of peer.outbox.takeAll()) peer.outbox.push(offer);
      step(peer);
    }

    peers.forEach(step);
    for (await settle(); jobs.length > 0 || peers.some(({ writing }) => writing); await settle()) {
      jobs.splice(upTo(jobs.length - 1), 1)[0]?.();
      for (const peer of peers) if (peer.writing && random() < peer.pace) written(peer);
    }
    expect(peers.map(({ due }) => due)).toEqual([[], [], [], []]);
    for (const region of cache.contents.regions) {
      expect([region.wants, region.pins]).toEqual([0, 0]);
      cache.contents.free(region);
    }
    expect([cache.contents.cachedBundles.size, cache.contents.bundleBytes, cache.contents.filled]).toEqual([
      0, 0, 0,
    ]);
    expect(cache.allocator.free).toEqual([{ start: 0, end: bytes.length }]);
  };
  await fc.assert(fc.asyncProperty(fc.noShrink(fc.integer()), feed), { numRuns: 40 });
  expect(Math.min(seen.dropped, seen.faults)).toBeGreaterThan(100);
});

test("small articles that only one of two peers wants do not keep their lists in memory", async () => {
  const { cache, jobs } = site(() => 100, 2);
  const list = listOf(1, 1000);
  for (const id of range(1000)) {
    const handle = cache.want({ ...list, id }, { from: 0, to: 1 }, undefined, false);
    cache.load(handle, 100, "peer");
    await settle();
    jobs.pop()();
    await settle();
    cache.release(handle);
  }
  expect(cache.contents.cachedBundles.size).toBeGreaterThan(50);
  expect(cache.contents.cachedBundles.size).toBeLessThan(200);
});

/** Has articles read for a peer, and runs the jobs. */
async function read({ cache, jobs }, peer, list, guess) {
  const handle = cache.want(list, { from: 0, to: list.bounds.length / 3 }, undefined, false);
  cache.load(handle, guess, peer);
  for (await settle(); jobs.length > 0; await settle()) jobs.shift()();
  return handle;
}

test("a peer that reads far ahead loses its own articles, not another's", async () => {
  const memory = site(() => 700 * KIB, 2);
  const modest = await read(memory, "modest", listOf(1, 4), 700 * KIB);
  const greedy = [];
  for (const id of range(100, 2)) greedy.push(await read(memory, "greedy", listOf(id, 4), 700 * KIB));
  expect([modest.dropped, greedy[0].dropped]).toEqual([false, false]);
  expect(greedy.filter(({ dropped }) => dropped).length).toBeGreaterThan(80);
  expect(memory.cache.contents.filled).toBeLessThanOrEqual(40 * MIB);
});

test("a peer's article is read while others have pinned all the usual memory", async () => {
  const memory = site((number) => (number === 0 ? 3000 : 700 * KIB), 60);
  for (const id of range(59)) memory.cache.pin(await read(memory, `slow ${id}`, listOf(id, 1), 700 * KIB));
  const text = await read(memory, "text", listOf(0, 1), 3000);
  expect([memory.cache.memoryShort, text.loading, text.end - text.start]).toEqual([true, false, 3000]);
});

test("jobs that never end keep no other peer's, and no other source's, from starting", async () => {
  const memory = site(() => 3000, 2);
  const list = (id, origin) => ({ ...listOf(id, 10), origin });
  for (const id of range(20))
    memory.cache.load(
      memory.cache.want(list(id, "hung"), { from: 0, to: 10 }, undefined, false),
      3000,
      "one",
    );
  await settle();
  expect(memory.jobs.splice(0)).toHaveLength(3);
  const others = [
    await read(memory, "one", list(21, "local"), 3000),
    await read(memory, "two", list(22, "hung"), 3000),
  ];
  expect(others.map(({ loading, dropped }) => loading || dropped)).toEqual([false, false]);
});
