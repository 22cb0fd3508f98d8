// What can happen to a spool directory between two looks.
import {
  appendFileSync,
  chmodSync,
  cpSync,
  linkSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { digest } from "../../../src/base/digest.ts";
import { LmdbTable } from "../../../src/queue/local/lmdb-table.ts";
import { filesOfBucket } from "../../../src/sources/directory/known-files.ts";
import { configure, SPOOL_SOURCE, start, status } from "../../support/cli.ts";
import { article, filler, idOf, put, range, rnews, scratch, wire } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { UNPRIVILEGED } from "../../support/process.ts";
import { expectBooks, run, unmount } from "../../support/site.ts";
import { until } from "../../support/wait.ts";

/** Its peer is down at first. */
async function site(source = SPOOL_SOURCE) {
  const directory = scratch();
  const peer = await absentPeer();
  const at = (path) => join(directory, "spool", path);
  const expected = new Map();
  const post = (group, numbers, headers) => {
    for (const number of numbers) {
      put(at(`${group}/${number}`), article(number, headers));
      expected.set(idOf(number), wire(article(number, headers)));
    }
  };
  mkdirSync(at(""));
  return { directory, peer, at, post, expected, config: configure(directory, { peer }, source) };
}

function moveSpool({ at, directory, peer }) {
  renameSync(at(""), join(directory, "moved"));
  configure(directory, { peer }, SPOOL_SOURCE.replace('path = "spool"', 'path = "moved"'));
}

/** Works on the marks of a queue that nobody has open. */
async function withMarks(directory, work) {
  const table = new LmdbTable(join(directory, "state"));
  const result = await table.write(() => work(table, [...table.keys({ start: "mc", end: "md" })]));
  await table.close();
  return result;
}

const ledgerSize = (directory) => withMarks(directory, (table, keys) => ledgerFiles(table, keys).length);

const ledgerFiles = (table, keys) =>
  keys
    .filter((key) => /^mc[0-9a-f]{16}b/.test(key))
    .flatMap((key) => filesOfBucket(key.slice(19), table.get(key).toString("latin1")));

describe("with a backlog", () => {
  test.each([
    ["one hierarchy's disk", "comp"],
    ["the whole spool, with a dotfile in its mount point,", ""],
  ])(
    "%s is away for a run, and all arrives once",
    async (_, part) => {
      const { directory, peer, at, post, expected, config } = await site();
      post("comp/a", range(150));
      post("misc", range(10, 151));
      await run(config);
      await peer.up();
      const mount = unmount(at(part), join(directory, "away"));
      put(join(at(part), ".keep"), "");
      expect((await run(config)).stderr).toMatch(/150 articles are missing|is the spool mounted/);
      mount();
      expect([(await run(config)).code, peer.articles]).toEqual([0, expected]);
      await expectBooks(config, { entries: 160, accepted: 160 });
    },
    120_000,
  );

  test("missing articles that are back under another name arrive in the run that finds them", async () => {
    const { directory, peer, at, post, expected, config } = await site();
    post("comp", range(5));
    post("misc", [6]);
    await run(config);
    await peer.up();
    renameSync(at("comp"), join(directory, "away"));
    expect((await run(config)).stderr).toMatch(/5 articles are missing/);
    renameSync(join(directory, "away"), at("computers"));
    expect([(await run(config)).code, peer.articles]).toEqual([0, expected]);
    await expectBooks(config, { entries: 6, accepted: 6 });
  });

  const links = [
    ["hard", linkSync],
    ["symbolic", symlinkSync],
  ];

  async function crossposts(link) {
    const made = await site();
    made.post("b", range(100), { Newsgroups: "a,b" });
    mkdirSync(made.at("a"));
    for (const number of range(100)) link(made.at(`b/${number}`), made.at(`a/${number}`));
    expect((await run(made.config)).books.pending).toBe(100);
    await made.peer.up();
    return made;
  }

  test.each(links)(
    "a crosspost whose %s link has expired is sent from the path that is left",
    async (_, link) => {
      const { peer, at, expected, config } = await crossposts(link);
      rmSync(at("a"), { recursive: true });
      expect(await run(config)).toMatchObject({ code: 0, stderr: "", books: { accepted: 100, missing: 0 } });
      expect(peer.articles).toEqual(expected);
      await expectBooks(config, { entries: 100, accepted: 100 });
    },
  );

  test("so is one whose ledger is of format 1", async () => {
    const { directory, peer, at, expected, config } = await crossposts(linkSync);
    await withMarks(directory, (table, keys) => {
      const files = ledgerFiles(table, keys);
      const prefix = `mc${digest(`directory ${join(directory, "spool")}`)}`;
      for (const key of keys) table.remove(key);
      for (const [path, { stamp, id }] of files)
        table.put(`${prefix}f${path}`, Buffer.from(`${stamp} ${id}`));
      for (const number of range(100))
        table.put(`${prefix}x${digest(idOf(number))}`, Buffer.from(`a/${number}`));
    });
    rmSync(at("a"), { recursive: true });
    expect(await run(config)).toMatchObject({ code: 0, books: { accepted: 100, refused: 0, missing: 0 } });
    expect(peer.articles).toEqual(expected);
  });

  test("a directory that is renamed, and then gets its name back, loses nothing", async () => {
    const { peer, at, post, expected, config } = await site();
    post("first", range(3));
    // It must be up for the entries to be read and found elsewhere, and defers them then.
    peer.script = { article: (id) => `431 ${id}` };
    await run(config);
    renameSync(at("first"), at("second"));
    post("other", range(100, 4));
    await peer.up();
    await run(config);
    renameSync(at("second"), at("first"));
    peer.script = {};
    expect([(await run(config)).code, peer.articles]).toEqual([0, expected]);
  });

  test("a spool that has been copied to another disk does not keep a run waiting for the old one", async () => {
    const { directory, peer, at, post, expected, config } = await site();
    post("group", range(5));
    await run(config);
    rmSync(at("group/5"));
    expected.delete(idOf(5));
    cpSync(at(""), join(directory, "new"), { recursive: true, preserveTimestamps: true });
    rmSync(at(""), { recursive: true });
    await peer.up();
    configure(directory, { peer }, SPOOL_SOURCE.replace('path = "spool"', 'path = "new"'));
    expect([await run(config), peer.articles]).toMatchObject([{ code: 0, books: { missing: 1 } }, expected]);
  });

  test("a directory that is renamed has each article sent once", async () => {
    const { peer, at, post, expected, config } = await site();
    post("old/group", range(30));
    await run(config);
    await peer.up();
    renameSync(at("old"), at("new"));
    expect(await run(config)).toMatchObject({ code: 0, stderr: "", books: { accepted: 30, missing: 0 } });
    expect(peer.articles).toEqual(expected);
    await expectBooks(config, { entries: 30, accepted: 30 });
  });
});

describe("nothing is offered again after", () => {
  test.each([
    ["a rename", ({ at }) => renameSync(at("comp"), at("other"))],
    [
      "a restore from a copy",
      ({ at, directory }) => {
        renameSync(at("comp"), join(directory, "old"));
        cpSync(join(directory, "old"), at("comp"), { recursive: true, preserveTimestamps: true });
      },
    ],
    [
      "an absence that a run has seen",
      async ({ at, directory, config }) => {
        const mount = unmount(at("comp"), join(directory, "away"));
        await run(config);
        mount();
      },
    ],
    ["a move of the whole spool", moveSpool],
  ])("%s", async (_, change) => {
    const made = await site();
    made.post("comp/a", range(20));
    await made.peer.up();
    await run(made.config);
    await change(made);
    expect([(await run(made.config)).code, made.peer.count("CHECK")]).toEqual([0, 20]);
  });
});

test("a spool that is unmounted is warned of, though nothing waits", async () => {
  const { directory, peer, at, post, config } = await site();
  post("group", [1]);
  await peer.up();
  await run(config);
  unmount(at(""), join(directory, "away"));
  expect((await run(config)).stderr).toContain("is the spool mounted?");
});

test("a file that grows after it was sent is warned of", async () => {
  const { peer, at, post, config } = await site();
  post("group", [1]);
  await peer.up();
  await run(config);
  put(at("group/1"), `${article(1)}More\n`);
  expect((await run(config)).stderr).toContain("group/1 has grown since it was queued");
});

test.each([
  ["in wire format, both are sent", wire, 100, 0, [1, 2]],
  ["as text, it is reported", (text) => text, 100, 65, []],
  ["as a large text, it is reported", (text) => text, 1_200_000, 65, []],
])("if a queued file gains a second article %s", async (_name, form, size, code, sent) => {
  const { peer, at, config } = await site();
  const text = (number) => article(number, {}, filler(size));
  put(at("drop"), form(text(1)));
  await run(config);
  put(at("drop"), form(text(1)) + form(text(2)));
  await peer.up();
  const result = await run(config);
  expect([result.code, result.books]).toMatchObject([code, { accepted: sent.length, missing: 1 }]);
  expect(peer.articles).toEqual(new Map(sent.map((number) => [idOf(number), wire(text(number))])));
});

test.each([
  ["a hard link", () => {}],
  ["a moved spool", moveSpool],
])("a queued file that gains a second article is not sent as one by way of %s", async (_, change) => {
  const made = await site();
  const { peer, at, config } = made;
  const text = (number) => wire(article(number, { Newsgroups: "misc.a,misc.b" }));
  linkSync(put(at("drop"), text(1)), at("link"));
  await run(config);
  appendFileSync(at("drop"), text(2));
  change(made);
  await peer.up();
  await run(config);
  expect(peer.articles).toEqual(new Map(range(2).map((number) => [idOf(number), text(number)])));
});

test("a directory that moves to another peer's source is sent to that peer", async () => {
  const { directory, peer, at, post } = await site();
  const other = await startPeer();
  mkdirSync(join(directory, "second"));
  const second = '[[sources]]\ntype = "spool"\npath = "second"\npeers = ["other"]\n';
  const config = configure(directory, { peer, other }, `${SPOOL_SOURCE}peers = ["peer"]\n${second}`);
  post("group", range(5));
  await run(config);
  renameSync(at("group"), join(directory, "second/group"));
  await run(config);
  expect(other.articles.size).toBe(5);
});

test("a file that is put there again under another name is offered again", async () => {
  const { peer, at, post, config } = await site(`${SPOOL_SOURCE}settle = 0\n`);
  post("in", [1]);
  await peer.up();
  start(["daemon", "-c", config]);
  await until(() => peer.count("CHECK") === 1 && peer.articles.size === 1);
  rmSync(at("in/1"));
  put(at("in/again"), article(1));
  await until(() => peer.count("CHECK") === 2);
});

test.each([
  ["lost+found", 0],
  ["private", 74],
])(
  "with an unreadable %s, a run exits with %i and forgets the files that have expired",
  async (name, code) => {
    const { directory, peer, at, post, config } = await site();
    post("group", range(20));
    mkdirSync(at(name));
    chmodSync(at(name), 0);
    await peer.up();
    await run(config, { under: UNPRIVILEGED });
    for (const number of range(15)) rmSync(at(`group/${number}`));
    expect([(await run(config, { under: UNPRIVILEGED })).code, await ledgerSize(directory)]).toEqual([
      code,
      5,
    ]);
  },
);

describe("an archive in a spool whose peer is down", () => {
  const pending = async (config) => (await status(config)).peers.peer.pending;

  test("is queued at once beside a backlog of small articles", async () => {
    const { at, post, config } = await site();
    post("group", range(4000));
    start(["daemon", "-c", config]);
    await until(async () => (await pending(config)) === 4000);
    put(at("batch"), rnews([article(5000, {}, filler(50_000))]));
    await until(async () => (await pending(config)) === 4001);
    post("group", [5001]);
    await until(async () => (await pending(config)) === 4002);
  });

  const large = () => rnews(range(150, 1000).map((number) => article(number, {}, filler(600_000))));

  test("waits when it is far ahead, holds back no other file, and is a gap if it goes", async () => {
    const { at, post, config } = await site(`${SPOOL_SOURCE}interval = "200ms"\n`);
    put(at("batch"), large());
    const daemon = start(["daemon", "-c", config]);
    await until(async () => (await pending(config)) >= 112);
    const before = await pending(config);
    post("group", range(200));
    await until(async () => (await pending(config)) >= before + 200);
    expect(await pending(config)).toBeLessThan(350);
    await daemon.stop();
    rmSync(at("batch"));
    expect((await run(config)).stderr).toContain(`gap in ${at("batch")}`);
    expect((await status(config)).gaps).toMatchObject([{ place: at("batch") }]);
  });

  test("does not keep a run from ending, or from feeding another peer", async () => {
    const { directory, peer, at, post } = await site();
    const other = await startPeer();
    put(at("a-batch"), large());
    post("group", range(5));
    put(join(directory, "second/1"), article(9));
    const second = '[[sources]]\ntype = "spool"\npath = "second"\npeers = ["other"]\n';
    const config = configure(directory, { peer, other }, `${SPOOL_SOURCE}peers = ["peer"]\n${second}`);
    const { code, books } = await run(config);
    expect([code, other.articles.size, books.pending > 112 && books.pending < 155]).toEqual([75, 1, true]);
  });
});
