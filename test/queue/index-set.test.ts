import fc from "fast-check";
import { expect, test } from "vitest";
import { IndexSet } from "../../src/queue/index-set.ts";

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
