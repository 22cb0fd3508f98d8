import { Writable } from "node:stream";
import { expect, test } from "vitest";
import { MIB } from "../../src/base/units.ts";
import { Writer } from "../../src/link/writer.ts";
import { range } from "../support/files.ts";

test("writes to a quick socket soon reach their bound of a mebibyte", async () => {
  const writer = new Writer(new Writable({ write: (_, __, done) => done() }));
  for (const _ of range(40))
    await new Promise((done) => writer.send([Buffer.allocUnsafe(writer.limit / 2)], done));
  expect(writer.limit).toBe(MIB);
});
