import fc from "fast-check";
import { expect, test } from "vitest";
import { EntryBytes } from "../../src/base/entry-bytes.ts";
import { pack } from "../../src/base/packed-entries.ts";
import { copyBytes, sameBytes, viewOf } from "../../src/base/short-bytes.ts";
import { range } from "../support/files.ts";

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
