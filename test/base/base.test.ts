import fc from "fast-check";
import { expect, test } from "vitest";
import { Deque } from "../../src/base/deque.ts";
import { single } from "../../src/base/entry-range.ts";
import { printable } from "../../src/base/octets.ts";
import { pack, pick, unpack } from "../../src/base/packed-entries.ts";
import { parseDuration, parseRate, parseSize } from "../../src/base/units.ts";

test("amounts are read as people write them", () => {
  expect(["90s", "10d", "1h 30m", "2 days", "250ms", "5", "soon", "-1s"].map(parseDuration)).toEqual([
    90e3,
    864e6,
    54e5,
    1728e5,
    250,
    5000,
    undefined,
    undefined,
  ]);
  expect(["1MB", "64KiB", "1.5 k", "500", "big"].map(parseSize)).toEqual([1e6, 65536, 1500, 500, undefined]);
  expect(["2MB/s", "8Mbit/s", "8Mbps", "1MB"].map(parseRate)).toEqual([2e6, 1e6, 1e6, 1e6]);
});

test("text cannot break a line or drive a terminal", () => {
  expect(printable("a\r\n\x1b[2J\x9b\u202eé")).toBe("a\\x0d\\x0a\\x1b[2J\\x9b\\u202eé");
});

test("a deque behaves as an array does", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(9), { maxLength: 300, size: "max" }), (steps) => {
      const [deque, array] = [new Deque(), []];
      steps.forEach((step, item) => {
        const place = array.findIndex((other) => other % 3 === 0);
        if (step === 0)
          expect(deque.remove((other) => other % 3 === 0)).toBe(
            place < 0 ? undefined : array.splice(place, 1)[0],
          );
        else if (step < 3) expect(deque.shift()).toBe(array.shift());
        else for (const list of [deque, array]) list.push(item);
      });
      expect(deque.drain()).toEqual(array);
    }),
  );
});

test("packed entries come out as they went in", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.string(), fc.string(), fc.boolean())), (entries) => {
      const columns = (rows) => ({
        ids: rows.map(([id]) => id),
        references: rows.map(([, reference]) => reference),
      });
      const packed = pack(...Object.values(columns(entries)));
      const chosen = [...entries.keys()].filter((index) => entries[index][2]).reverse();
      expect(unpack(pick(packed, chosen.map(single)))).toEqual(
        columns(chosen.map((index) => entries[index])),
      );
    }),
  );
});
