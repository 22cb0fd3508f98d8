import {
  appendFileSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Clock } from "../../src/base/clock.ts";
import { pack } from "../../src/base/packed-entries.ts";
import { DAY } from "../../src/base/units.ts";
import { IdSet } from "../../src/outcomes/id-set.ts";
import { generalised } from "../../src/outcomes/reasons.ts";
import { RecordDirectory } from "../../src/outcomes/record-directory.ts";
import { RecordReader } from "../../src/outcomes/record-reader.ts";
import { RecordWriter } from "../../src/outcomes/record-writer.ts";
import { sumBy } from "../../src/outcomes/totals.ts";
import { dateOf, readTotals, tidyTotals } from "../../src/outcomes/totals-files.ts";
import { IndexSet } from "../../src/queue/index-set.ts";
import { idOf, range, scratch } from "../support/files.ts";
import { addTotals } from "../support/totals.ts";

const ALWAYS = { since: 0, until: Infinity };

function record(limits = {}) {
  const directory = new RecordDirectory(scratch());
  const warnings = [];
  const options = {
    limits: { maxAge: DAY, maxSize: 1e8, ...limits },
    hasPast: () => false,
    warn: (text) => warnings.push(text),
  };
  const writer = () => new RecordWriter(directory, new Clock(), options);
  const numbers = (reader = new RecordReader(directory)) =>
    ["a", "b"].flatMap((peer) => [...reader.ofPeer(peer, ALWAYS)].map(({ bundle }) => bundle.time));
  const files = () => directory.segments().map(({ name }) => join(directory.path, name));
  return { directory, writer, warnings, numbers, files };
}

/** Accepts a bundle of 50 entries, whose time is its number. */
function accept(writer, number, peer = "a") {
  const ids = range(50, 50 * number).map(idOf);
  const bundle = { id: number, time: number, origin: "{}", bytes: 1, ...pack(ids, ids) };
  writer.ended({
    peer,
    bundle,
    indexes: IndexSet.ofRange({ from: 0, to: 50 }),
    outcome: "accepted",
    reason: "",
  });
  writer.flush();
}

test("the record keeps to its size, loses the oldest first, and says from when it is complete", () => {
  const { directory, writer, numbers, files } = record({ maxSize: 200_000 });
  const one = writer();
  for (const number of range(400)) {
    accept(one, number);
    expect(files().reduce((sum, file) => sum + statSync(file).size, 0)).toBeLessThan(203_000);
  }
  const kept = numbers();
  expect(kept.length).toBeGreaterThan(60);
  expect(kept).toEqual(range(kept.length, 401 - kept.length));
  expect(directory.since).toBeGreaterThan(Date.now() - 60_000);
});

test("the record keeps to its age, even with nothing new", async () => {
  const { directory, writer, numbers, files } = record();
  const first = writer();
  accept(first, 1);
  await first.close();
  expect([numbers(), directory.since]).toEqual([[1], 0]);
  const then = Math.floor((Date.now() - 2 * DAY) / 1000);
  utimesSync(files()[0], then, then);
  await writer().save(true);
  expect([numbers(), directory.since]).toEqual([[], 1000 * then]);
});

test("processes share a segment, and peers share a bundle in it", () => {
  const { writer, numbers, files } = record();
  const [one, other] = [writer(), writer()];
  accept(one, 1);
  accept(other, 2);
  const before = statSync(files()[0]).size;
  accept(one, 1, "b");
  expect([numbers(), files().length]).toEqual([[1, 2, 1], 1]);
  expect(statSync(files()[0]).size - before).toBeLessThan(50);
});

test("damage anywhere costs one bundle at most, and is reported", () => {
  const { directory, writer, numbers, files } = record();
  const one = writer();
  for (const number of range(5)) accept(one, number);
  const sound = readFileSync(files()[0]);
  // The last item's length can also make it look unfinished.
  fc.assert(
    fc.property(fc.nat(sound.length - 40), fc.integer({ min: 1, max: 255 }), (at, bits) => {
      const bytes = Buffer.from(sound);
      bytes[at] ^= bits;
      writeFileSync(files()[0], bytes);
      const reader = new RecordReader(directory);
      expect([numbers(reader).length, new Set(reader.damage).size]).toEqual([4, 1]);
    }),
  );
});

test("what follows a torn write is read", () => {
  const { writer, numbers, files } = record();
  accept(writer(), 1);
  appendFileSync(files()[0], readFileSync(files()[0]).subarray(0, 700));
  expect(numbers()).toEqual([1]);
  accept(writer(), 2);
  expect(numbers()).toEqual([1, 2]);
});

test("a record that is removed under its writer starts again, and knows what it lacks", async () => {
  const { directory, writer, warnings, numbers } = record();
  const one = writer();
  accept(one, 1);
  rmSync(directory.path, { recursive: true });
  accept(one, 2);
  accept(one, 3);
  await one.close();
  expect([numbers(), warnings.length, directory.since > 0]).toEqual([[3], 1, true]);
});

test("totals are summed by day, follow a rename, and go after a year", async () => {
  const { directory } = record();
  const noon = Date.parse(dateOf(Date.now())) + DAY / 2;
  for (const days of [400, 300, 300, 5, 5, 5, 1])
    addTotals(dirname(directory.path), [{ time: noon - days * DAY, peer: "old", accepted: 2, bytes: 10 }]);
  directory.rename("old", "new");
  for (const _ of range(2)) await tidyTotals(directory, noon);
  const lines = [];
  await readTotals(directory, ALWAYS, [], (line) => lines.push(line));
  const sums = sumBy(
    lines,
    ({ peer, time }) => `${peer} ${Math.round((noon - Date.parse(dateOf(time)) - DAY / 2) / DAY)}`,
  );
  expect([...sums].map(([key, { accepted, bytes }]) => [key, accepted, bytes])).toEqual([
    ["new 300", 4, 20],
    ["new 5", 6, 30],
    ["new 1", 2, 10],
  ]);
  expect(readdirSync(directory.path).filter((name) => name.endsWith(".slot"))).toHaveLength(1);
});

test("an IdSet knows each id from its second time on", () => {
  const set = new IdSet();
  const added = () => range(5000).filter((number) => set.add(idOf(number))).length;
  expect([added(), added()]).toEqual([5000, 0]);
});

test("Diablo's reasons are counted together, whatever the article's size", () => {
  expect(["439 <a@b> 719 000001 TooOld", "439 <c@d> 12222 000003 TooOld"].map(generalised)).toEqual([
    "439 N N TooOld",
    "439 N N TooOld",
  ]);
});
