import {
  appendFileSync,
  closeSync,
  openSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import {
  configure,
  expectBalanced,
  LIST_SOURCE,
  newspump,
  SPOOL_SOURCE,
  start,
  status,
} from "../../support/cli.ts";
import { article, filler, idOf, put, range, scratch, spoolOf, wire } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { sleep, until } from "../../support/wait.ts";

async function site(count, source, { keys = "", script, make } = {}) {
  const spool = spoolOf(count, make);
  const peer = await startPeer(script);
  const config = configure(spool.directory, { alpha: [peer, keys] }, source);
  const run = (...flags) => newspump(["run", "-c", config, ...flags]);
  /** The numbers of the articles that one more run offers. */
  const offered = async (stderr = "") => {
    peer.commands.length = 0;
    expect(await run()).toMatchObject({ code: 0, stdout: "", stderr });
    return peer.commands
      .flatMap((line) => /^CHECK <(\d+)/.exec(line)?.[1] ?? [])
      .map(Number)
      .sort((a, b) => a - b);
  };
  return { ...spool, peer, config, run, offered };
}

describe("a spool", () => {
  test("has each article offered once, whatever its date", async () => {
    const { spool, offered, add, peer, expected } = await site(3, SPOOL_SOURCE);
    expect(await offered()).toEqual([1, 2, 3]);
    expect(await offered()).toEqual([]);
    add(4);
    utimesSync(join(spool, "1"), 2e8, 2e8);
    expect(await offered()).toEqual([4]);
    expect(peer.articles).toEqual(expected);
  });

  test("has a name that is used again taken in again", async () => {
    const { spool, offered } = await site(1, SPOOL_SOURCE);
    await offered();
    rmSync(join(spool, "1"));
    put(join(spool, "1"), article(2));
    expect(await offered()).toEqual([2]);
  });

  test("never has a half-written file sent", async () => {
    const { spool, run, peer } = await site(0, SPOOL_SOURCE);
    const [open, closed] = [article(1), article(2)];
    const fd = openSync(join(spool, "open"), "w");
    writeSync(fd, open.slice(0, -8));
    writeFileSync(join(spool, "closed"), closed.slice(0, -3));
    expect([(await run()).code, peer.bodies]).toEqual([0, []]);
    writeSync(fd, open.slice(-8));
    closeSync(fd);
    appendFileSync(join(spool, "closed"), closed.slice(-3));
    await run();
    expect(peer.articles).toEqual(
      new Map([
        [idOf(1), wire(open)],
        [idOf(2), wire(closed)],
      ]),
    );
  });

  test("that is not there is named", async () => {
    const { spool, run } = await site(0, SPOOL_SOURCE);
    rmSync(spool, { recursive: true });
    expect(await run()).toMatchObject({ code: 66, stderr: `newspump: no such source: ${spool}\n` });
  });
});

test("a list is followed through append, a half line, rename and truncation", async () => {
  const { list, add, offered } = await site(2, LIST_SOURCE);
  expect(await offered()).toEqual([1, 2]);
  const fourth = add(4);
  appendFileSync(list, add(3) + fourth.slice(0, 12));
  expect(await offered()).toEqual([3]);
  appendFileSync(list, fourth.slice(12) + add(5));
  renameSync(list, `${list}.old`);
  put(list, add(6));
  expect(await offered()).toEqual([4, 5, 6]);
  appendFileSync(`${list}.old`, add(7));
  writeFileSync(list, add(8) + add(9));
  expect(await offered(expect.stringMatching(/gap in .*truncated/))).toEqual([7, 8, 9]);
  expect(await offered()).toEqual([]);
});

test("a peer that is down is not waited for, and catches up", async () => {
  const { directory, expected, add } = spoolOf(5);
  const [alive, dead] = [await startPeer(), await absentPeer()];
  const config = configure(directory, { alive, dead }, SPOOL_SOURCE);
  const first = await newspump(["run", "--json", "-c", config]);
  expect([first.code, first.json.peers.alive.accepted, first.json.peers.dead.pending]).toEqual([75, 5, 5]);
  expect((await status(config)).peers.dead).toMatchObject({
    state: "down",
    pending: 5,
    last_error: expect.stringContaining("refused"),
  });
  add(6);
  await dead.up();
  expect([(await newspump(["run", "-c", config])).code, dead.articles, alive.count("CHECK")]).toEqual([
    0,
    expected,
    6,
  ]);
});

test("a peer that defers everything does not keep a run going", async () => {
  const { run } = await site(5, SPOOL_SOURCE, {
    script: { command: (verb, id) => (verb === "CHECK" ? `431 ${id}` : undefined) },
  });
  expect(await run("--json")).toMatchObject({ code: 75, books: { pending: 5 } });
});

test("an overlapping run steps back, and a killed one leaves no lock", async () => {
  const script = { greet: (session) => (session.number === 1 ? false : undefined) };
  const { config, peer, run, expected } = await site(3, SPOOL_SOURCE, { script });
  const first = start(["run", "-c", config]);
  await until(() => peer.sessions.length === 1);
  expect(await run()).toMatchObject({ code: 75, stderr: expect.stringContaining("another instance") });
  await first.stop("SIGKILL");
  expect([(await run()).code, peer.articles]).toEqual([0, expected]);
});

describe("routing", () => {
  test("gives each peer what its rules let through, and the books balance", async () => {
    const headers = [
      { Newsgroups: "comp.a" },
      { Newsgroups: "comp.a,alt.binaries.x" },
      { Path: "them.example.net!x!y!z" },
      { Distribution: "local" },
      {},
    ];
    const { directory } = spoolOf(5, (number) =>
      article(number, headers[number - 1], filler(number === 5 ? 2000 : 100)),
    );
    const cases = {
      groups: ['groups = "comp.*,@*.binaries.*"', [1]],
      path: ['exclude_path = ["them.example.net"]', [1, 2, 4, 5]],
      distributions: ['distributions = ["!local"]', [1, 2, 3, 5]],
      small: ['max_size = "1kB"', [1, 2, 3, 4]],
      large: ['min_size = "1kB"', [5]],
      crossposts: ["max_crossposts = 1", [1, 3, 4, 5]],
      hops: ["max_hops = 2", [1, 2, 4, 5]],
    };
    const peers = {};
    for (const [name, [keys]] of Object.entries(cases)) peers[name] = [await startPeer(), keys];
    const config = configure(directory, peers, LIST_SOURCE);
    expect((await newspump(["run", "-c", config])).code).toBe(0);
    for (const [name, books] of Object.entries((await status(config)).peers)) {
      expect([name, peers[name][0].bodies.sort(), books.entries]).toEqual([
        name,
        cases[name][1].map(idOf),
        5,
      ]);
      expectBalanced(books);
    }
  });

  test("a delay holds articles back", async () => {
    const { run, peer, directory } = await site(2, SPOOL_SOURCE, { keys: 'delay = "1h"' });
    expect([(await run("--json")).books.pending, peer.bodies]).toEqual([2, []]);
    configure(directory, { alpha: [peer, 'delay = "100ms"'] }, SPOOL_SOURCE);
    expect((await run("--json")).books.accepted).toBe(2);
  });

  test("max_age and max_backlog expire the oldest of what waits", async () => {
    const { directory } = spoolOf(10);
    const peer = await absentPeer();
    const config = configure(
      directory,
      { aged: [peer, 'max_age = "2s"'], capped: [peer, "max_backlog = 3"] },
      LIST_SOURCE,
    );
    await newspump(["run", "-c", config]);
    await sleep(2000);
    await peer.up();
    await newspump(["run", "-c", config]);
    expect((await status(config)).peers).toMatchObject({
      aged: { expired: 10, accepted: 0 },
      capped: { expired: 7, accepted: 3 },
    });
    expect(peer.bodies).toEqual(range(3, 8).map(idOf));
  });

  test.each([
    ["XACTIVE", { XACTIVE: "215\r\ncomp.a 9 1 ymq\r\n." }, 1],
    ["ACTIVE", { ACTIVE: "215\r\ncomp.a 9 1 y\r\nmisc.b 9 1 x\r\n." }, 1],
    ["an empty listing", { ACTIVE: "215\r\n." }, 3],
    ["a failed listing", {}, 3],
  ])("only_carried_groups goes by %s", async (_, lists, accepted) => {
    const script = {
      command: (verb, keyword) => ({ CAPABILITIES: "500 what?", LIST: lists[keyword] })[verb],
    };
    const make = (number) => article(number, { Newsgroups: number === 1 ? "x.y,comp.a" : "misc.b" });
    const { run } = await site(3, LIST_SOURCE, { keys: "only_carried_groups = true", script, make });
    expect((await run("--json")).books).toMatchObject({ accepted, filtered: 3 - accepted });
  });

  test("a source can be kept to some peers", async () => {
    const { directory } = spoolOf(2);
    const config = configure(
      directory,
      { one: await startPeer(), two: await startPeer() },
      `${SPOOL_SOURCE}peers = ["two"]`,
    );
    expect((await newspump(["run", "--json", "-c", config])).json.peers).toMatchObject({
      one: { accepted: 0 },
      two: { accepted: 2 },
    });
  });
});

test("queue lists, pauses, exports and purges without a daemon", async () => {
  const { config, run, peer, spool } = await site(3, LIST_SOURCE);
  const queue = (...args) => newspump(["queue", ...args, "-c", config]);
  await queue("pause", "alpha");
  expect([(await run()).code, peer.bodies]).toEqual([75, []]);
  const { entries } = (await queue("list", "--json")).json;
  expect(entries).toMatchObject(
    range(3).map((number) => ({ peer: "alpha", id: idOf(number), state: "pending" })),
  );
  expect((await queue("export", "alpha")).stdout).toBe(
    range(3)
      .map((number) => `${spool}/${number} ${idOf(number)}\n`)
      .join(""),
  );
  expect([(await queue("purge")).code, (await queue("purge", "beta")).code]).toEqual([64, 64]);
  expect((await queue("purge", "alpha")).stdout).toBe("alpha: 3 entries purged\n");
  await queue("resume", "alpha");
  expect((await status(config)).peers.alpha).toMatchObject({ paused: false, pending: 0, expired: 3 });
  expect((await newspump(["status", "--state", scratch()])).code).toBe(66);
});

test("a failed entry is kept, listed and retried", async () => {
  const { config, run, peer, spool, add, expected } = await site(2, LIST_SOURCE);
  put(join(spool, "2"), "no article\n");
  expect(await run("--json")).toMatchObject({ code: 65, books: { accepted: 1, failed: 1 } });
  expect((await newspump(["queue", "list", "--failed", "-c", config])).stdout).toMatch(
    /^alpha\tfailed\t.*not a header field\n$/,
  );
  add(2);
  await newspump(["queue", "retry", "-c", config]);
  expect([(await run()).code, peer.articles]).toEqual([0, expected]);
});
