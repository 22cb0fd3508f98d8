// No guess ends an entry: an article that is back, under any path, is sent.
import {
  appendFileSync,
  closeSync,
  existsSync,
  openSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, start, status } from "../support/cli.ts";
import { DIABLO_SOURCE, diabloSite } from "../support/diablo.ts";
import { article, idOf, put, range, spoolOf, wire } from "../support/files.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { expectBooks, run, unmount } from "../support/site.ts";
import { systemCalls } from "../support/system-calls.ts";
import { sleep, until } from "../support/wait.ts";

describe("a list whose spool is unmounted", () => {
  test.each([
    ["absolute paths", (spool, number) => `${spool}/${number} ${idOf(number)}`, ""],
    ["spool_root", (_, number) => `${number} ${idOf(number)}`, 'spool_root = "spool"\n'],
    ["no ids", (_, number) => `${number}`, 'spool_root = "spool"\n'],
  ])("for one run has all sent by the next, with %s", async (_, line, keys) => {
    const { directory, spool, list, expected } = spoolOf(400);
    put(
      list,
      range(400).reduce((text, number) => `${text}${line(spool, number)}\n`, ""),
    );
    const peer = await startPeer();
    const config = configure(directory, { peer }, LIST_SOURCE + keys);
    const mount = unmount(spool);
    expect(await run(config)).toMatchObject({
      code: 0,
      books: { missing: 400 },
      stderr: expect.stringContaining("400 articles are missing"),
    });
    const { entries } = (await newspump(["queue", "list", "--missing", "--json", "-c", config])).json;
    expect([entries.length, entries[0]]).toMatchObject([400, { state: "missing", place: `${spool}/1` }]);
    mount();
    expect(await run(config)).toMatchObject({ code: 0, stderr: "", books: { accepted: 400, missing: 0 } });
    expect(peer.articles).toEqual(expected);
    await expectBooks(config, { entries: 400, accepted: 400 });
  });

  test("shows in status, is exported, and is counted by a purge", async () => {
    const { directory, spool } = spoolOf(2);
    const config = configure(directory, { peer: await startPeer() }, LIST_SOURCE);
    const printed = async (...args) => (await newspump([...args, "-c", config])).stdout;
    unmount(spool);
    await run(config);
    expect(await printed("status")).toContain("peer: 2 missing");
    expect(await printed("queue", "export", "peer")).toBe(`${spool}/1 ${idOf(1)}\n${spool}/2 ${idOf(2)}\n`);
    expect(await printed("queue", "purge", "peer")).toContain("2 missing articles given up");
  });

  test("has all sent by a daemon when it is back", async () => {
    const { directory, spool, expected } = spoolOf(20);
    const peer = await startPeer();
    const config = configure(directory, { peer }, LIST_SOURCE);
    const mount = unmount(spool);
    start(["daemon", "-c", config]);
    await until(async () => (await status(config)).peers.peer.missing === 20);
    mount();
    await until(() => peer.articles.size === 20);
    expect(peer.articles).toEqual(expected);
  });

  test("for longer than max_age has its entries let go", async () => {
    const { directory, spool } = spoolOf(3);
    const peer = await startPeer();
    const mount = unmount(spool);
    await run(configure(directory, { peer }, LIST_SOURCE));
    await sleep(1000);
    mount();
    const config = configure(directory, { peer: [peer, 'max_age = "1s"'] }, LIST_SOURCE);
    await run(config);
    await expectBooks(config, { missing: 3, accepted: 0 });
  });
});

test("names that are reused during a backlog are never sent under the old ids", async () => {
  const { directory, spool, list } = spoolOf(50);
  put(
    list,
    range(50).reduce((text, number) => `${text}spool/${number}\n`, ""),
  );
  const peer = await absentPeer();
  const config = configure(directory, { peer }, LIST_SOURCE);
  await run(config);
  for (const number of range(50)) put(join(spool, String(number)), article(100 + number));
  await peer.up();
  expect([(await run(config)).books.missing, peer.bodies]).toEqual([50, []]);
});

test("a listed file that is still being written is sent only when it is whole", async () => {
  const { directory, spool, lines } = spoolOf(2);
  const [open, closed] = [article(1), article(2)];
  const fd = openSync(join(spool, "1"), "w");
  writeSync(fd, open.slice(0, -8));
  writeFileSync(join(spool, "2"), closed.slice(0, -3));
  put(join(directory, "list"), lines.join(""));
  const peer = await startPeer();
  const daemon = start(["daemon", "-c", configure(directory, { peer }, LIST_SOURCE)]);
  for (const number of [1, 2]) await daemon.says(new RegExp(`spool/${number}\\): it is still being written`));
  writeSync(fd, open.slice(-8));
  closeSync(fd);
  writeFileSync(join(spool, "2"), closed);
  await until(() => peer.articles.size === 2);
  expect([peer.articles.get(idOf(1)), peer.articles.get(idOf(2))]).toEqual([wire(open), wire(closed)]);
});

test.each([
  ["is still empty", 0],
  ["stops inside its first word", 3],
])("a file that is listed without an id, and %s, is kept until it is whole", async (_, length) => {
  const { directory, spool } = spoolOf(1);
  const file = put(join(spool, "1"), article(1).slice(0, length));
  const rested = new Date(Date.now() - 10_000);
  utimesSync(file, rested, rested);
  put(join(directory, "list"), `${file}\n`);
  const peer = await startPeer();
  const daemon = start(["daemon", "-c", configure(directory, { peer }, LIST_SOURCE)]);
  await daemon.says(/it is still being written/);
  writeFileSync(file, article(1));
  await until(() => peer.articles.size === 1);
  expect(peer.articles.get(idOf(1))).toEqual(wire(article(1)));
});

test("innxmit sends an article that was missing, with the next batch", async () => {
  const { directory, spool, list, add, expected } = spoolOf(2);
  const peer = await startPeer();
  const innxmit = () => newspump(["innxmit", "-P", peer.port, "127.0.0.1", list]);
  rmSync(join(spool, "2"));
  expect([(await innxmit()).code, existsSync(list)]).toEqual([0, false]);
  add(2);
  expect([(await innxmit()).code, peer.articles]).toEqual([0, expected]);
  expect([existsSync(list), existsSync(join(directory, ".list.newspump"))]).toEqual([false, false]);
});

test("a failed entry is sent once its file can be read", async () => {
  const { directory, spool, add, expected } = spoolOf(2);
  put(join(spool, "2"), "no article\n");
  const peer = await startPeer();
  const config = configure(directory, { peer }, LIST_SOURCE);
  expect((await run(config)).code).toBe(65);
  add(2);
  expect([(await run(config)).code, peer.articles]).toEqual([0, expected]);
  await expectBooks(config, { accepted: 2, failed: 0 });
});

describe("a bare 439", () => {
  async function site() {
    const state = { full: true, throttled: false };
    const peer = await startPeer({
      greet: (session) => (state.throttled ? session.hangUp("400 throttled") : undefined),
      article: (id) => (id === idOf(1) ? `439 ${id} too old` : state.full ? `439 ${id}` : undefined),
    });
    const spool = spoolOf(5);
    const config = configure(spool.directory, { peer }, LIST_SOURCE);
    expect((await run(config)).books.rejected).toBe(5);
    return { ...spool, state, peer, config };
  }

  test("is offered again once a 400 has followed it, also in a later run", async () => {
    const { state, config, list, lines, add, peer } = await site();
    put(list, lines.join("") + add(6));
    state.throttled = true;
    expect(await run(config)).toMatchObject({ code: 75, books: { pending: 5 } });
    state.throttled = state.full = false;
    await run(config);
    expect([...peer.articles.keys()].sort()).toEqual(range(5, 2).map(idOf));
    await expectBooks(config, { accepted: 5, rejected: 1 });
  });

  test("is final otherwise", async () => {
    const { state, config, list, lines, add, peer } = await site();
    put(list, lines.join("") + add(6));
    state.full = false;
    await run(config);
    expect([...peer.articles.keys()]).toEqual([idOf(6)]);
  });
});

test("a Diablo spool that is moved with a backlog is found under its new spool_root", async () => {
  const { directory, root, queue, expected } = diabloSite();
  queue("peer", range(6));
  const peer = await absentPeer();
  expect((await run(configure(directory, { peer }, DIABLO_SOURCE))).books.pending).toBe(6);
  renameSync(root, `${root}2`);
  await peer.up();
  const { code, books } = await run(
    configure(directory, { peer }, DIABLO_SOURCE.replace('"spool"', '"spool2"')),
  );
  expect([code, books.missing, peer.articles]).toEqual([0, 0, expected]);
});

test("a search opens each missing article once, however many peers wait for it", async () => {
  const { directory, spool } = spoolOf(50);
  const peer = await startPeer();
  const config = configure(
    directory,
    Object.fromEntries(range(10).map((at) => [`p${at}`, peer])),
    LIST_SOURCE,
  );
  const mount = unmount(spool);
  await run(config);
  const calls = systemCalls();
  await run(config, { env: calls.env });
  // `run` searches before its scan and after it, and a file that is not there with its neighbours is tried alone.
  expect(calls.count("openat")).toBeLessThan(5 * 50);
  expect(calls.count("openat")).toBeGreaterThan(50);
  mount();
  const { json } = await run(config);
  expect(
    Object.values(json.peers).map(({ accepted, refused, rejected }) => accepted + refused + rejected),
  ).toEqual(new Array(10).fill(50));
});

test("the article that went missing last is found first, behind more than one search gets through", async () => {
  const { directory, spool, list, add } = spoolOf(1);
  put(
    list,
    range(110_000, 10).reduce((text, number) => `${text}spool/${number} ${idOf(number)}\n`, ""),
  );
  const peer = await startPeer();
  const config = configure(directory, { peer: [peer, 'mode = "take"'] }, LIST_SOURCE);
  await run(config);
  appendFileSync(list, add(2));
  renameSync(join(spool, "2"), join(spool, "away"));
  await run(config);
  // The new name has no mark, so its sweep starts at the oldest, and does not get that far.
  configure(directory, { other: [peer, 'mode = "take"'] }, LIST_SOURCE);
  expect((await newspump(["queue", "move", "peer", "other", "-c", config])).code).toBe(0);
  renameSync(join(spool, "away"), join(spool, "2"));
  await run(config);
  expect([...peer.articles.keys()]).toEqual([idOf(2)]);
}, 240_000);
