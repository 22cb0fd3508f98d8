import { expect, test } from "vitest";
import { pack } from "../../../src/base/packed-entries.ts";
import { neighbours } from "../../../src/spool/stores/inn/cnfs-neighbours.ts";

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
