import {
  closeSync,
  constants,
  cpSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Clock } from "../../../src/base/clock.ts";
import { UserError } from "../../../src/base/errors.ts";
import { pack } from "../../../src/base/packed-entries.ts";
import { LmdbTable } from "../../../src/queue/local/lmdb-table.ts";
import { LocalQueue } from "../../../src/queue/local/local-queue.ts";
import { configure, newspump, status } from "../../support/cli.ts";
import { idOf, put, range, scratch, wire } from "../../support/files.ts";
import { startPeer } from "../../support/peer.ts";

// Never made anew: it stands for what users have stored. test/fixtures/README.md says what is in it.
const VERSION_1 = gunzipSync(readFileSync("test/fixtures/queue-v1.mdb.gz"));

const addition = (count, peers) => ({
  ...{ origin: "{}", marks: [], fresh: false, routes: peers.map((peer) => ({ peer, filtered: 0 })) },
  entries: pack(
    range(count).map(idOf),
    range(count).map((number) => `comp/lang/c/${number}`),
  ),
});

async function listed(queue, peer) {
  const entries = [];
  for await (const page of queue.list(peer)) entries.push(...page);
  return entries;
}

test("a version 1 queue opens whole", async () => {
  const directory = scratch();
  put(join(directory, "state/queue.mdb"), VERSION_1);
  const peer = await startPeer();
  const config = configure(directory, { alpha: peer, beta: peer });
  expect((await status(config)).peers).toMatchObject({
    alpha: { entries: 8, accepted: 1, refused: 1, filtered: 1, failed: 1, pending: 4, paused: false },
    beta: { entries: 8, pending: 8, paused: true },
  });
  const { entries } = (await newspump(["queue", "list", "alpha", "--json", "-c", config])).json;
  expect(entries.map(({ state, id, place }) => [state, id, place])).toEqual([
    ["failed", idOf(4), "/nonexistent/spool/misc/test/4"],
    ["deferred", idOf(3), "/nonexistent/spool/misc/test/3"],
    ["pending", idOf(5), "@050000000007000000000000003B00000000@"],
    ["pending", idOf(7), "nntp://news.example.net:119"],
    ["pending", idOf(6), "/nonexistent/batch"],
  ]);
  await newspump([
    "send",
    "--to",
    "alpha",
    "-c",
    config,
    "--state",
    join(directory, "state"),
    "--patience",
    "500ms",
    "-",
  ]);
  expect(peer.articles).toEqual(new Map([[idOf(6), wire(`Message-ID: ${idOf(6)}\n\n.Hello\n`)]]));
  const queue = await LocalQueue.open(new LmdbTable(join(directory, "state")), new Clock());
  expect(queue.marks.get("cursor\xff")).toBe("42");
  await queue.close();
});

test("a newer format is refused, and left as it is", async () => {
  const directory = scratch();
  const table = new LmdbTable(join(directory, "state"));
  await table.write(() => table.put("version", Buffer.from("3")));
  await table.close();
  const before = readFileSync(table.path);
  const { code, stderr } = await newspump(["run", "-c", configure(directory, { alpha: await startPeer() })]);
  expect([code, stderr, readFileSync(table.path).equals(before)]).toEqual([
    78,
    expect.stringMatching(/format version 3.*upgrade newspump/),
    true,
  ]);
});

test.each([
  ["is something else", () => Buffer.from("not a queue\n")],
  ["is cut short", (bytes) => bytes.subarray(0, 10_000)],
  ["has a zeroed header", (bytes) => bytes.fill(0, 0, 4096)],
  ["has overwritten pages", (bytes) => bytes.fill(0x5a, 8192)],
  [
    "has a changed entry",
    (bytes) => Buffer.from(bytes.toString("latin1").replaceAll("misc/test/3", "misc/test/9"), "latin1"),
  ],
])("a queue file that %s is refused, and left as it is", async (_, damage) => {
  const directory = scratch();
  const bytes = damage(Buffer.from(VERSION_1));
  const file = put(join(directory, "state/queue.mdb"), bytes);
  const { code, stderr } = await newspump(["run", "-c", configure(directory, { alpha: await startPeer() })]);
  expect([code, stderr, readFileSync(file).equals(bytes)]).toEqual([
    74,
    expect.stringContaining(`${file} is damaged`),
    true,
  ]);
});

test("damage anywhere is either refused or harmless", async () => {
  const original = scratch();
  const queue = await LocalQueue.open(new LmdbTable(original), new Clock());
  for (const count of [...range(100), 1000]) await queue.append(addition(count % 7 || count, ["a"]));
  const expected = await listed(queue, "a");
  await queue.close();
  const { size } = statSync(join(original, "queue.mdb"));
  const copies = scratch();
  let refused = 0;
  const spots = fc.sample(
    fc.tuple(
      fc.integer({ min: 2, max: size / 4096 - 1 }),
      fc.oneof(fc.nat(60), fc.nat(4000)),
      fc.uint8Array({ minLength: 1, maxLength: 40 }),
    ),
    400,
  );
  for (const [number, [page, offset, noise]] of spots.entries()) {
    const directory = join(copies, String(number));
    cpSync(original, directory, { recursive: true });
    const bytes = readFileSync(join(directory, "queue.mdb"));
    bytes.set(noise, 4096 * page + offset);
    writeFileSync(join(directory, "queue.mdb"), bytes);
    try {
      const damaged = await LocalQueue.open(new LmdbTable(directory), new Clock());
      expect(await listed(damaged, "a")).toEqual(expected);
      await damaged.append(addition(3, ["a"]));
      await damaged.close();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(100);
});

test("an entry is stored once for all peers, and its space is used again", async () => {
  async function sizeAfter(rounds, peers) {
    const table = new LmdbTable(scratch());
    const queue = await LocalQueue.open(table, new Clock());
    for (const _ of range(rounds)) {
      await queue.append(addition(50_000, peers));
      for (const lease of peers.flatMap((peer) =>
        range(3).flatMap(() => queue.take(peer, { order: "oldest", count: Infinity, delay: 0 })),
      )) {
        for (const run of lease.indexes.ranges()) lease.settle(run, "accepted");
      }
      await queue.flush();
    }
    await queue.close();
    return statSync(table.path).size;
  }
  const once = await sizeAfter(1, ["a"]);
  expect(await sizeAfter(1, [..."abcdefgh"])).toBeLessThan(1.2 * once);
  expect(await sizeAfter(12, ["a"])).toBeLessThan(3 * once);
});

/** LMDB writes its meta page through a descriptor of its own, the only one with O_DSYNC. */
function spoilMetaDescriptor(file) {
  const meta = readdirSync("/proc/self/fd").find(
    (fd) =>
      existsSync(`/proc/self/fd/${fd}`) &&
      readlinkSync(`/proc/self/fd/${fd}`) === file &&
      Number.parseInt(/flags:\s+(\d+)/.exec(readFileSync(`/proc/self/fdinfo/${fd}`, "utf8"))[1], 8) &
        constants.O_DSYNC,
  );
  closeSync(Number(meta));
  const spare = [];
  for (let fd = openSync(file, "r"); fd !== Number(meta); fd = openSync(file, "r")) spare.push(fd);
  spare.forEach((fd) => void closeSync(fd));
}

test("after a failed write of the meta page, reads and writes say so in one line, and the last commit stands", async () => {
  const directory = scratch();
  const table = new LmdbTable(directory);
  await table.write(() => table.put("a", Buffer.from("first")));
  spoilMetaDescriptor(table.path);
  await expect(table.write(() => table.put("a", Buffer.from("second")))).rejects.toThrow("is the disk full");
  table.refresh();
  const span = { start: "a", end: "b" };
  for (const read of [() => table.get("a"), () => [...table.keys(span)], () => table.count(span)])
    expect(read).toThrow(/^the queue .* cannot be used after a failed write/);
  await expect(table.write(() => table.put("a", Buffer.from("third")))).rejects.toThrow("cannot be used");
  await table.close();

  const reopened = new LmdbTable(directory);
  expect(reopened.get("a").toString()).toBe("first");
  await reopened.close();
});

// This is what a process does that opens the file while another commits.
test.each([1, 2, 3])("no commit is undone when LMDB's lock file is set back by %i", async (steps) => {
  const directory = scratch();
  let table = new LmdbTable(directory);
  const add = (key) => table.write(() => table.put(key, Buffer.alloc(3000, key)));
  const keys = () => [...table.keys({ start: "a", end: "z" })].join("");
  const setBack = () => {
    const lock = readFileSync(`${table.path}-lock`);
    lock.writeBigUInt64LE(lock.readBigUInt64LE(8) - BigInt(steps), 8);
    writeFileSync(`${table.path}-lock`, lock.subarray(0, 16), { flag: "r+" });
  };
  for (const key of "abcd") await add(key);
  setBack();
  await Promise.all([add("e"), add("f")]);
  await add("g");
  expect(keys()).toBe("abcdefg");
  await table.close();
  table = new LmdbTable(directory);
  expect(keys()).toBe("abcdefg");
  await table.close();
});
