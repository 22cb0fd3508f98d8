// What lets neighbouring entries be handled together must agree with handling them one by one.
import { Writable } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { EntryBytes } from "../../src/base/entry-bytes.ts";
import { pack } from "../../src/base/packed-entries.ts";
import { copyBytes, sameBytes, viewOf } from "../../src/base/short-bytes.ts";
import { MIB } from "../../src/base/units.ts";
import { Offer } from "../../src/feed/offer.ts";
import { checksFor } from "../../src/feed/session/check-lines.ts";
import { Pipeline } from "../../src/feed/session/pipeline.ts";
import { Writer } from "../../src/link/writer.ts";
import { ReplyParser } from "../../src/nntp/reply-parser.ts";
import { IndexSet } from "../../src/queue/index-set.ts";
import { neighbours } from "../../src/spool/stores/inn/cnfs-neighbours.ts";
import { range } from "../support/files.ts";

const ranges = fc.array(
  fc.tuple(fc.nat(1023), fc.nat(100)).map(([from, more]) => ({ from, to: Math.min(1024, from + 1 + more) })),
);
const indexesOf = (some) =>
  [...new Set(some.flatMap(({ from, to }) => Array.from({ length: to - from }, (_, at) => from + at)))].sort(
    (a, b) => a - b,
  );

test("a set of indexes is what its runs cover, through a bitmap and a subtraction", () => {
  fc.assert(
    fc.property(ranges, ranges, (ours, theirs) => {
      const built = new IndexSet();
      for (const run of ours) built.add(run);
      const set = IndexSet.fromBitmap(Buffer.from(built.toBitmap()));
      const [all, other] = [indexesOf(ours), indexesOf(theirs)];
      expect([[...set], set.size]).toEqual([all, all.length]);
      expect(set.ranges()).toHaveLength(all.filter((index) => !all.includes(index - 1)).length);
      expect([...set.extract(IndexSet.of(other))]).toEqual(all.filter((index) => other.includes(index)));
      expect([...set]).toEqual(all.filter((index) => !other.includes(index)));
    }),
  );
});

test("bytes are copied and compared to the last, and no further", () => {
  const source = Buffer.from(range(40));
  for (let length = 0; length < 30; length++) {
    const target = Buffer.alloc(40);
    copyBytes(viewOf(source), 3, viewOf(target), 5, length);
    expect(target).toEqual(Buffer.concat([Buffer.alloc(5), source.subarray(3, 3 + length)], 40));
    for (let at = 4; length >= 4 && at <= 5 + length; at++) {
      target[at] ^= 128;
      expect(sameBytes(viewOf(source), 3, viewOf(target), 5, length)).toBe(at === 4 || at === 5 + length);
      target[at] ^= 128;
    }
  }
});

test("a window finds every id, in any order and from any list", () => {
  const ids = (list) => range(600).map((number) => `<${list}${number}@${"x".repeat(number % 200)}>`);
  const lists = ["a", "b"].map((list) => [
    ids(list),
    pack(
      ids(list),
      range(600).map((number) => "r".repeat(number)),
    ),
  ]);
  const window = new EntryBytes();
  fc.assert(
    fc.property(fc.nat(1), fc.nat(590), (list, first) => {
      const [expected, packed] = lists[list];
      for (let index = first; index < first + 10; index++) {
        const at = window.locateId(packed, index);
        expect(Buffer.from(window.view.buffer, at, expected[index].length).toString()).toBe(expected[index]);
      }
    }),
    { numRuns: 1000 },
  );
});

test("replies that are skimmed answer the same entries as replies that are parsed", () => {
  const ids = ["<a>", ...range(40).map((number) => `<${number}@example.net>`)];
  const lease = { attempts: 0, bundle: pack(ids, ids) };
  function answers(text, size, skims) {
    const pipeline = new Pipeline();
    for (const offer of [new Offer(lease, 0, 25), new Offer(lease, 25, ids.length)]) {
      [offer.commands] = checksFor(offer, 1000 * offer.from);
      pipeline.push(offer);
    }
    const found = [];
    const note = (code, offer) => found.push(...(offer.singles?.().map(({ id }) => [code, id]) ?? [offer]));
    const skim = (bytes, at) => {
      const streak = pipeline.takePlainReplies(bytes, at, Infinity);
      if (streak) note(streak.code, streak.offer);
      return streak ? skim(bytes, streak.end) : at;
    };
    const parser = new ReplyParser(
      (code, line) => note(code, pipeline.match(code, line)),
      skims ? skim : undefined,
    );
    for (let at = 0; at < text.length; at += size) parser.push(Buffer.from(text.slice(at, at + size)));
    return found;
  }
  const often = (usual, ...odd) =>
    fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd));
  const reply = fc.tuple(
    often(["438 ", "438 ", "238 "], "431 ", "239 ", "501 ", "438\t", "4380"),
    often([0], 1, -1, 99),
    often(["\r\n"], "\n", " no thanks\r\n", ` ${"x".repeat(300)}\r\n`, "\r\n\r\n"),
  );
  fc.assert(
    fc.property(
      fc.array(reply, { minLength: 30, maxLength: 45 }),
      fc.integer({ min: 1, max: 900 }),
      (replies, size) => {
        const text = replies
          .map(([code, shift, end], place) => code + (ids[place + shift] ?? "") + end)
          .join("");
        expect(answers(text, size, true)).toEqual(answers(text, text.length, false));
      },
    ),
    { numRuns: 500 },
  );
});

test("CNFS tokens share a read only within one buffer and cycle, in order and nearby", () => {
  const hex = (number) => number.toString(16).toUpperCase().padStart(8, "0");
  const token = (block, cycle = 1, name = "4F4E45") =>
    `@0300${name.padEnd(16, "0")}${hex(block)}${hex(cycle)}@`;
  const blocks = (...tokens) =>
    neighbours(
      pack(
        tokens.map(() => "<a@b>"),
        tokens,
      ),
      0,
      16,
      40,
    );
  expect(blocks(...[0xfa, 0xfa, 0x10a, 0x11a, 0x12a].map((block) => token(block)))).toEqual([
    0xfa, 0xfa, 0x10a, 0x11a,
  ]);
  for (const other of [token(9), token(27), token(11, 2), token(11, 1, "54574F"), "a/1", "x".repeat(38)])
    expect(blocks(token(10), other, token(11))).toEqual([10]);
});

test("writes to a quick socket are soon of megabytes", async () => {
  const writer = new Writer(new Writable({ write: (_, __, done) => done() }));
  for (const _ of range(20))
    await new Promise((done) => writer.send([Buffer.allocUnsafe(writer.piece / 2)], done));
  expect(writer.piece).toBeGreaterThan(MIB);
});
