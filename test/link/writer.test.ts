import { Writable } from "node:stream";
import { expect, test } from "vitest";
import { MIB } from "../../src/base/units.ts";
import { Writer } from "../../src/link/writer.ts";
import { range } from "../support/files.ts";

test("writes to a quick socket soon reach their bound, which is lower beside other connections", async () => {
  const writer = new Writer(new Writable({ write: (_, __, done) => done() }));
  const limits = [];
  for (const alone of [true, false]) {
    writer.alone = alone;
    for (const _ of range(80))
      await new Promise((done) => writer.send([Buffer.allocUnsafe(writer.limit / 2)], done));
    limits.push(writer.limit);
  }
  expect(limits).toEqual([4 * MIB, MIB]);
});
