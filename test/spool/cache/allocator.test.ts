import fc from "fast-check";
import { expect, test } from "vitest";
import { Allocator } from "../../../src/spool/cache/allocator.ts";

test("an arena hands no byte out twice, and gets all back", () => {
  fc.assert(
    fc.property(fc.array(fc.integer({ min: -5, max: 40 }), { maxLength: 80, size: "max" }), (steps) => {
      const allocator = new Allocator(500);
      const held = [];
      for (const step of steps) {
        if (step <= 0) for (const { start, end } of held.splice(-step, 1)) allocator.release(start, end);
        const extent = step > 0 && allocator.allocate(step, 2 * step);
        if (!extent) continue;
        expect(held.filter(({ start, end }) => start < extent.end && extent.start < end)).toEqual([]);
        held.push(extent);
      }
      for (const { start, end } of held) allocator.release(start, end);
      expect(allocator.allocate(500, 500)).toEqual({ start: 0, end: 500 });
    }),
  );
});
