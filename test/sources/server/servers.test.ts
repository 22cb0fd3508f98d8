import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { digest } from "../../../src/base/digest.ts";
import { loadConfig } from "../../../src/config/load.ts";
import { dialTcp } from "../../../src/link/dial.ts";
import { ConfiguredServers } from "../../../src/sources/server/server-marks.ts";
import { ServerSource } from "../../../src/sources/server/server-source.ts";
import { RemoteServer } from "../../../src/spool/stores/remote/remote-server.ts";
import { configure, newspump, send, status } from "../../support/cli.ts";
import { idOf, put, range, scratch, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { memoryIntake, quietly } from "../../support/memory-intake.ts";
import { describeWith } from "../../support/needs.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { readerServer } from "../../support/reader-server.ts";
import { sourceSite } from "../../support/source-site.ts";

const MINUTE = 60_000;
const YEAR = 365 * 24 * 60 * MINUTE;
const source = ({ url }, groups, rest = "") =>
  `[[sources]]\ntype = "server"\nurl = "${url}"\ngroups = "${groups}"\n${rest}\n`;
const gap = (offers, cause) => ({ offers, gaps: [expect.stringMatching(cause)], warnings: [] });

/** Each look is by a new source, as in `run`. The group misc.a starts with `count` old articles. */
async function site(start, count, verbs) {
  const server = await readerServer(verbs);
  const [directory, intake] = [scratch(), memoryIntake()];
  server.post("misc.a", range(count), YEAR);
  const look = async ({ groups = "misc.*", peers, from = server } = {}) => {
    const [{ link }] = loadConfig(configure(directory, { alpha: server }, source(from, groups))).sources;
    const configured = new ConfiguredServers("c", [{ url: from.url, groups, peers }]);
    const settings = { scope: "c", final: false, groups, start, peers, configured };
    await new ServerSource(new RemoteServer(link, dialTcp, { enabled: () => false }), settings).scan(intake);
    return intake.take();
  };
  return { server, look, intake };
}

describe.each(["oldest", "now"])("a source server with start = %s", (start) => {
  const started = async (count) => {
    const { server, look } = await site(start, count);
    expect(await look()).toEqual(quietly(start === "now" ? [] : range(count)));
    return { server, look };
  };

  test.each([1, 20])(
    "repeats nothing when the newest %i are cancelled, or their numbers used again",
    async (count) => {
      const { server, look } = await started(1000);
      server.remove("misc.a", range(count, 1001 - count));
      expect(await look()).toEqual(quietly([]));
      server.groups.get("misc.a").next = 1001 - count;
      server.post("misc.a", range(30, 1001));
      expect(await look()).toEqual(quietly(range(30, 1001)));
    },
  );

  test.each([
    [5, 1],
    [5, 6],
    [300, 1],
    [300, 301],
    [300, 50_000],
  ])("finds its place when %i articles are renumbered from %i", async (count, first) => {
    const { server, look } = await started(count);
    // As many go as come, so that the numbers may even stay what they were.
    server.remove("misc.a", [1, 2, 3]);
    server.post("misc.a", range(3, count + 1));
    server.renumber("misc.a", first);
    expect(await look()).toEqual(quietly(range(3, count + 1)));
    server.post("misc.a", [999]);
    expect(await look()).toEqual(quietly([999]));
  });

  test("skips nothing and repeats little on a backend that has another order", async () => {
    const { server, look } = await started(1000);
    server.renumber("misc.a", 7000, [...range(982), 1001, ...range(18, 983).reverse(), 1002]);
    const { offers, gaps } = await look();
    expect([offers.slice(-2), offers.length <= 256, gaps]).toEqual([[1001, 1002], true, []]);
  });

  test("has a gap when a group is made anew, and takes what it has", async () => {
    const { server, look } = await started(50);
    server.groups.delete("misc.a");
    server.post("misc.a", range(60, 101));
    expect(await look()).toEqual(gap(range(60, 101), /none of the articles that it had/));
    expect(await look()).toEqual(quietly([]));
  });

  test("goes on when a group is absent or empty for one look", async () => {
    const { server, look } = await started(50);
    const group = server.groups.get("misc.a");
    server.post("misc.b", []);
    server.groups.delete("misc.a");
    expect(await look()).toEqual(quietly([]));
    server.post("misc.a", []);
    expect(await look()).toEqual(quietly([]));
    server.groups.set("misc.a", group);
    server.post("misc.a", [51]);
    expect(await look()).toEqual(quietly([51]));
  });

  test("has a gap for articles that expire unseen, and none for those it has had", async () => {
    const { server, look } = await started(50);
    server.remove("misc.a", range(50));
    expect(await look()).toEqual(quietly([]));
    server.post("misc.a", [51, 52, 53]);
    server.remove("misc.a", [51, 52]);
    expect(await look()).toEqual(gap([53], /51 to 52 were removed/));
    server.post("misc.a", [54]);
    server.remove("misc.a", [53, 54]);
    expect(await look()).toEqual(gap([], /54 to 54 were removed/));
    server.post("misc.a", [55]);
    expect(await look()).toEqual(quietly([55]));
  });

  test("takes numbers that become listable late, once", async () => {
    const { server, look } = await started(50);
    const late = [52, 95, 100];
    server.post("misc.a", range(50, 51));
    server.unlisted = new Set(late);
    expect((await look()).offers).toHaveLength(47);
    server.unlisted.clear();
    expect(await look()).toEqual(quietly(late));
    server.post("misc.a", range(30, 101));
    expect([await look(), await look()]).toEqual([quietly(range(30, 101)), quietly([])]);
  });

  test("goes on when its peers or its URL are changed", async () => {
    const { server, look } = await started(50);
    server.post("misc.a", [51]);
    expect(await look({ peers: ["alpha"] })).toEqual(quietly([51]));
    const from = await readerServer();
    from.renumber("misc.a", 900, range(53));
    expect(await look({ peers: ["alpha"], from })).toEqual(quietly([52, 53]));
  });

  test("starts a group that is added to the configuration as it started the others", async () => {
    const { server, look } = await started(50);
    server.post("comp.b", range(1000, 101));
    server.post("misc.a", [51]);
    expect(await look({ groups: "misc.*,comp.*" })).toEqual(
      quietly([51, ...(start === "now" ? [] : range(1000, 101))]),
    );
  });

  test("goes on from the marks of a queue of format 1", async () => {
    const { server, look, intake } = await site(start, 50);
    const prefix = `c${digest(`server ${server.url}`)}`;
    intake.stored.set(`${prefix}gmisc.a`, "48");
    if (start === "now") intake.stored.set(`${prefix}s`, "");
    server.post("misc.new", [51]);
    expect(await look({ peers: ["alpha"] })).toEqual(quietly([49, 50, 51]));
  });

  test("by NEWNEWS skips nothing when the clock is set back or the groups are changed", async () => {
    const { server, look } = await site(start, 5, ["NEWNEWS", "DATE"]);
    server.post("comp.b", [20], YEAR);
    expect(await look()).toEqual(quietly(start === "now" ? [] : range(5)));
    server.clock = -60 * MINUTE;
    server.post("misc.a", [6]);
    vi.setSystemTime(Date.now() + MINUTE);
    onTestFinished(() => void vi.useRealTimers());
    expect(await look()).toEqual(quietly([6]));
    server.post("misc.a", [7]);
    vi.setSystemTime(Date.now() + MINUTE);
    expect(await look({ groups: "misc.*,comp.*" })).toEqual(quietly(start === "now" ? [7] : [7, 20]));
  });
});

describe("with start = now", () => {
  test("a group that appears on the server gives its new articles and not its old ones", async () => {
    const { server, look } = await site("now", 5);
    await look();
    server.post("misc.b", range(1000, 101), YEAR);
    server.post("misc.b", [6]);
    expect(await look()).toEqual(quietly([6]));
  });

  test("a start that is interrupted stands for every group", async () => {
    const { server, look } = await site("now", 5);
    server.post("misc.b", [6, 7]);
    server.interfere = (_, name, session) => (name === "misc.b" ? session.hangUp("400 bye") : undefined);
    expect((await look()).warnings).toHaveLength(1);
    server.interfere = () => undefined;
    server.post("misc.b", [8]);
    expect(await look()).toEqual(quietly([8]));
  });
});

test("two sources on one server each give their peer all of their groups", async () => {
  const [server, one, two] = [await readerServer(), await startPeer(), await startPeer()];
  const sources = source(server, "comp.*", 'peers = ["one"]') + source(server, "*", 'peers = ["two"]');
  const config = configure(scratch(), { one, two }, sources);
  for (const round of [1, 2]) {
    server.post("comp.a", range(50, 100 * round));
    server.post("misc.a", range(50, 100 * round + 50));
    expect(await newspump(["run", "-c", config])).toMatchObject({ code: 0, stderr: "" });
    expect([one.articles.size, two.articles.size]).toEqual([50 * round, 100 * round]);
  }
});

test("entries wait while their source is out of the configuration, and are fetched from its new URL", async () => {
  const [old, moved, peer, directory] = [
    await readerServer(),
    await readerServer(),
    await absentPeer(),
    scratch(),
  ];
  const run = (sources) => newspump(["run", "-c", configure(directory, { peer }, sources)]);
  for (const server of [old, moved]) server.post("misc.a", range(3));
  await run(source(old, "*"));
  old.down();
  await peer.up();
  expect(await run("")).toMatchObject({ code: 75, stderr: expect.stringContaining("no longer a source") });
  expect((await run(source(moved, "*"))).code).toBe(0);
  expect([peer.bodies.sort(), (await status(join(directory, "feeds.toml"))).peers.peer.entries]).toEqual([
    range(3).map(idOf),
    3,
  ]);
});

describeWith(["INN"], "real nnrpd as a source", () => {
  test("gives nothing old after a cancel, and has a gap when its group is made anew", async () => {
    const inn = await innSite("timehash", { READERS: "true" });
    await inn.start();
    const { directory, list, add } = spoolOf(0);
    const post = (numbers) => send(inn, put(list, numbers.map(add).join("")), "--connections", "1");
    const { expectRun, expectGap } = await sourceSite(directory, source(inn, "misc.*", 'start = "now"'));
    await post(range(30));
    await expectRun([]);
    await inn.run("ctlinnd", "cancel", idOf(30));
    await inn.run("ctlinnd", "renumber", "misc.test");
    await expectRun([]);
    await post([31]);
    await expectRun([31]);
    await inn.run("ctlinnd", "rmgroup", "misc.test");
    await inn.run("ctlinnd", "newgroup", "misc.test", "y", "test");
    await post([32, 33]);
    await expectGap([32, 33], /none of the articles/);
  });
});
