// `ordered = true`, and moving a server with its article numbers.
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { addressed, channelSite } from "../support/channel.ts";
import { configure, LIST_SOURCE, NEWSPUMP, newspump, send, start, status } from "../support/cli.ts";
import { diceOf } from "../support/dice.ts";
import { article, idOf, put, range, scratch, spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { commandsUnder } from "../support/manual.ts";
import { describeWith } from "../support/needs.ts";
import { numberOf } from "../support/nntp-server.ts";
import { absentPeer, firstTimes, startPeer } from "../support/peer.ts";
import { launch } from "../support/process.ts";
import { run } from "../support/site.ts";
import { sleep, until } from "../support/wait.ts";

const ORDERED = "ordered = true";
const stored = (peer) => [...peer.articles.keys()].map(numberOf);
const arrives = (peer, count) => until(() => peer.articles.size === count);

test("a daemon and run keep the order through an outage, restarts, deferrals, resets and a reload", async () => {
  const { directory, list, add } = spoolOf(1500);
  const [deferred, reset] = [firstTimes(), firstTimes(4)];
  const peer = await absentPeer({
    command: (verb, id) =>
      verb === "CHECK" && numberOf(id) % 900 === 0 && deferred(id) ? `431 ${id}` : undefined,
    article: (id, _, session) => (numberOf(id) === 1700 && reset(id) ? session.hangUp() : undefined),
  });
  const config = configure(directory, { peer: [peer, `${ORDERED}\nmax_backoff = "1s"`] }, LIST_SOURCE);
  const post = (count, first) => appendFileSync(list, range(count, first).map(add).join(""));
  const queued = (count) => until(async () => (await status(config)).peers.peer.entries === count);
  // What a daemon finds at its start is backlog, and what comes while it runs is fresh.
  const first = start(["daemon", "-c", config]);
  await queued(1500);
  post(300, 1501);
  await queued(1800);
  await first.stop("SIGKILL");
  post(300, 1801);
  const daemon = start(["daemon", "-c", config]);
  await queued(2100);
  await peer.up();
  await until(() => peer.articles.size > 0);
  post(100, 2101);
  appendFileSync(config, 'reply_timeout = "50s"\n');
  daemon.kill("SIGHUP");
  await arrives(peer, 2200);
  await daemon.stop();
  post(600, 2201);
  expect([(await run(config)).code, stored(peer)]).toEqual([0, range(2800)]);
}, 120_000);

test.each([2, 3])(
  "nothing passes a deferred article in a feed that is stopped after %i answers",
  async (early) => {
    const held = [];
    const peer = await startPeer({
      command(verb, id, session) {
        if (verb !== "CHECK" || held.length === 4) return undefined;
        held.push(() => session.send(`${numberOf(id) === 3 ? 431 : 238} ${id}`));
        return false;
      },
    });
    const config = configure(spoolOf(4).directory, { peer: [peer, ORDERED] }, LIST_SOURCE);
    const daemon = start(["daemon", "-c", config]);
    await until(() => held.length === 4);
    for (const answer of held.slice(0, early)) answer();
    await arrives(peer, 2);
    daemon.kill();
    // Nothing shows that it has taken the signal. If it has not, the order must hold all the same.
    await sleep(300);
    for (const answer of held.slice(early)) answer();
    await daemon.ended;
    await run(config);
    expect(stored(peer)).toEqual(range(4));
  },
);

test("a channel queues what an earlier one left, and what innd spilled, before its own lines", async () => {
  const { directory, lines } = spoolOf(30_000, (number) => article(number, {}, "x\n"));
  const peer = await startPeer();
  const channel = (part) =>
    newspump(["channel", "-c", config], { input: addressed(part, "peer"), cwd: directory });
  const config = put(join(directory, "feeds.toml"), "broken");
  expect((await channel(lines.slice(0, 29_800))).code).toBe(78);
  put(join(directory, "spill"), addressed(lines.slice(29_800, 29_900), "peer"));
  configure(directory, { peer: [peer, ORDERED] }, '[inn]\nspill = "spill"');
  await channel(lines.slice(29_900));
  await run(config);
  expect(stored(peer)).toEqual(range(30_000));
}, 120_000);

test("check refuses order where it cannot hold", async () => {
  const peer = { url: "news.example.net" };
  const refusal = async (keys, rest) =>
    (await newspump(["check", configure(scratch(), { a: [peer, keys] }, rest)])).stderr;
  expect(await refusal(ORDERED, '[queue]\nurl = "nats://127.0.0.1"')).toMatch(
    /:5: peers.a.ordered: a shared queue keeps no order/,
  );
  expect(await refusal(`${ORDERED}\nmax_connections = 2`)).toMatch(
    /:5: peers.a.max_connections: an ordered feed has one/,
  );
  expect(await refusal(ORDERED, "[defaults]\nmax_connections = 4")).toBe("");
});

const xrefs = async (site) =>
  new Map([...(await site.articles())].map(([id, block]) => [id, /^Xref: \S+ (.*)/m.exec(block)[1]]));

describeWith(["INN"], "article numbers, with real innd", () => {
  /** Crossposts, and cancels that leave holes in the numbers. */
  async function oldServer() {
    const dice = diceOf(1);
    const groups = ["misc.test", "alt.binaries.test", "misc.test,alt.binaries.test"];
    const { list } = spoolOf(100, (number) => article(number, { Newsgroups: dice.pick(groups) }));
    const old = await (await innSite("cnfs", { READERS: "true" })).start();
    await send(old, list, "--ordered");
    for (const number of [10, 50]) await old.run("ctlinnd", "cancel", idOf(number));
    return old;
  }

  test("--verify-numbers finds a server that has numbered the articles itself", async () => {
    const [old, fresh] = [await oldServer(), await (await innSite()).start()];
    const flags = [
      join(old.directory, "db/history"),
      "--inn-conf",
      old.conf,
      "--ordered",
      "--verify-numbers",
    ];
    await old.run("ctlinnd", "pause", "moving");
    const { code, books, stderr } = await send(fresh, ...flags);
    const [before, after] = [await xrefs(old), await xrefs(fresh)];
    const changed = [...before].filter(([id, numbers]) => after.get(id) !== numbers).length;
    expect([code, books.verified, books.renumbered, changed > 40]).toEqual([65, 98, changed, true]);
    expect(stderr).toMatch(/is renumbered: \S+:\d+ is \d+ there/);
    expect((await send(fresh, spoolOf(3).list, "--verify-numbers")).books).toMatchObject({ unnumbered: 3 });
  });

  test("the manual's way to move a server keeps every number", async () => {
    const [old, fresh] = [await oldServer(), await innSite("tradspool", { READERS: "true" })];
    fresh.add("inn.conf", "xrefslave: true\nnnrpdposthost: old.example.net\n");
    await fresh.start();
    const script = commandsUnder("Move a server")
      .replaceAll("ctlinnd", old.command("ctlinnd").join(" "))
      .replace("newspump send --to news.example.net", `${NEWSPUMP.join(" ")} send --to ${fresh.url}`)
      .replace("/var/lib/news", join(old.directory, "db"));
    const { code, stdout } = await launch(["bash", "-ec", script], {
      env: { INNCONF: old.conf, XDG_STATE_HOME: scratch() },
    }).ended;
    expect([code, stdout]).toEqual([0, expect.stringContaining("Each has the same numbers there")]);
    expect(await xrefs(fresh)).toEqual(await xrefs(old));

    await fresh.run("ctlinnd", "rmgroup", "alt.binaries.test");
    const { books } = await send(fresh, old.url, "--groups", "misc.test", "--verify-numbers");
    expect([books.renumbered > 0, books.renumbered < books.verified]).toEqual([true, true]);
  });

  test("a replica gets a channel's articles in order, through pauses, restarts and flushes", async () => {
    const replica = await innSite("tradspool", { READERS: "true" });
    replica.add("inn.conf", "xrefslave: true\nnnrpdposthost: old.example.net\n");
    const { site, post, config, expected } = await channelSite("cnfs", [
      replica,
      `${ORDERED}\nmax_backoff = "1s"`,
    ]);
    await site.start();
    const upsets = [
      () => replica.start(),
      () => replica.run("ctlinnd", "pause", "test"),
      () => site.run("ctlinnd", "flush", "newspump!"),
      () => replica.run("ctlinnd", "go", "test"),
      () => replica.stop(),
      async () => process.kill((await until(async () => (await status(config)).instances[0])).pid, "SIGKILL"),
      () => replica.start(),
    ];
    for (const upset of upsets) await Promise.all([post(150), upset()]);
    await until(
      async () =>
        (await status(config)).peers.peer.pending === 0 && (await replica.lines()).length === expected.size,
    );
    const order = async (server) => (await server.lines()).map((line) => line.split(" ")[1]);
    expect(await order(replica)).toEqual(await order(site));
    expect(await xrefs(replica)).toEqual(await xrefs(site));
  }, 120_000);
});
