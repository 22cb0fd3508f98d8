import fc from "fast-check";
import { expect, test } from "vitest";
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
