// Connections, fresh news and the uplink, on fake time.
import { describe, expect, test } from "vitest";
import { createLog } from "../../../src/base/log.ts";
import { range } from "../../support/files.ts";
import { ihaveOnly, numberOf } from "../../support/nntp-server.ts";
import { daemonFor, FarPeer } from "./far-peer.ts";

const limitOf = ({ engine }, name = "a") => engine.snapshot(name).limit;

describe("connections", () => {
  test.each([
    ["text", 5000, 8000, 3, undefined],
    ["large articles", 300, 250_000, 8, undefined],
    ["an IHAVE peer", 2000, 3000, 4, ihaveOnly],
  ])("reach 16 in seconds on a long link, with %s", async (_, articles, size, seconds, command) => {
    const a = new FarPeer({}, { command });
    const daemon = await daemonFor({ a });
    await daemon.backlog(articles, size);
    await daemon.pass(seconds);
    expect([a.open, a.calls.length, limitOf(daemon)]).toEqual([16, 16, "max_connections"]);
  });

  test("are given back when the backlog is gone, and the last stays for fresh news", async () => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a });
    await daemon.backlog(3000);
    await daemon.pass(25);
    expect([a.articles.size, a.mostOpen, a.open, limitOf(daemon)]).toEqual([3000, 16, 1, undefined]);
    await daemon.pass(300);
    expect(Math.max(...(await daemon.freshDelays("a", 1)))).toBeLessThan(180);
    expect(a.calls.length).toBe(16);
  });

  test("keep to max_connections", async () => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a: [a, { maxConnections: 3 }] });
    await daemon.backlog(3000);
    await daemon.pass(10);
    expect([a.calls.length, a.open]).toEqual([3, 3]);
  });

  test("keep to it across a reload", async () => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a: [a, { maxConnections: 4 }] });
    await daemon.backlog(3000);
    await daemon.pass(3);
    void daemon.engine.configure(daemon.engine.settings.map((peer) => ({ ...peer, weight: 2 })));
    await daemon.pass(5);
    expect([a.calls.length, a.mostOpen, a.open]).toEqual([8, 4, 4]);
  });

  test("are not opened for a few articles", async () => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a });
    await daemon.backlog(30);
    await daemon.pass(5);
    expect([a.articles.size, a.calls.length]).toEqual([30, 1]);
  });

  test.each(["400 You are limited to 6 connections", "502 Too many connections", "hold"])(
    "stay under a limit that the peer shows by %j, and try it again only rarely",
    async (surplus) => {
      const a = new FarPeer({ limit: 6, surplus });
      const daemon = await daemonFor({ a });
      await daemon.backlog(4500, 16_000);
      await daemon.pass(5);
      const [calls, articles] = [a.calls.length, a.articles.size];
      await daemon.pass(25);
      expect([a.open, a.calls.length, limitOf(daemon)]).toEqual([6, calls, "peer_connections"]);
      expect(calls).toBeLessThanOrEqual(6 + 8);
      // Six connections carry 32,000 bytes each in a round trip.
      expect(a.articles.size - articles).toBeGreaterThan(0.9 * 25 * 6 * 20);
      expect(daemon.engine.snapshot("a").lastError).toBeUndefined();
    },
  );

  test("come back in full after an outage", async () => {
    const a = new FarPeer({ surplus: "400 throttled" });
    const daemon = await daemonFor({ a }, { log: createLog(() => "error", expect.unreachable) });
    await daemon.backlog(9000);
    await daemon.pass(3);
    a.link.limit = 0;
    for (const session of a.sessions.slice()) {
      session.send("400 throttled");
      await daemon.pass(0.05);
    }
    await daemon.pass(3);
    expect(a.open).toBe(0);
    a.link.limit = Infinity;
    await daemon.pass(8);
    expect(a.open).toBe(16);
  });

  test("find that a limit has been lifted", async () => {
    const a = new FarPeer({ limit: 2, surplus: "400 too many", window: 8000, roundTrip: 1000 });
    const daemon = await daemonFor({ a: [a, { maxConnections: 4 }] });
    await daemon.backlog(3000);
    await daemon.pass(300);
    a.link.limit = Infinity;
    expect(a.open).toBe(2);
    await daemon.pass(400);
    expect(a.open).toBe(4);
  });

  test.each([
    ["near", 1, 160, 2],
    ["far", 100, 60, 4],
    ["far", 100, 300, 5],
  ])(
    "to a %s peer that is slow by itself come to one or two, with few trials",
    async (_, roundTrip, speed, most) => {
      const a = new FarPeer({ roundTrip, speed });
      const daemon = await daemonFor({ a });
      await daemon.backlog(5000, 4000);
      await daemon.pass(10);
      const open = [];
      for (const _ of range(50)) open.push((await daemon.pass(1)) && a.open);
      expect(a.mostOpen).toBeLessThanOrEqual(most);
      expect(open.filter((count) => count > 2).length).toBeLessThan(12);
      expect(a.calls.length).toBeLessThanOrEqual(most + 3);
      expect([a.articles.size > (0.9 * speed * 60_000) / 4100, limitOf(daemon)]).toEqual([true, "peer"]);
    },
  );

  test("are as many as fill the line, and fewer once it has become slow", async () => {
    const a = new FarPeer({ speed: 2000 });
    const daemon = await daemonFor({ a });
    await daemon.backlog(6000);
    await daemon.pass(11);
    const [open, bytes] = [a.open, a.bytes];
    await daemon.pass(3);
    expect([open >= 6 && open <= 10, (a.bytes - bytes) / 3000 > 0.9 * 2000]).toEqual([true, true]);
    a.link.speed = 60;
    await daemon.pass(60);
    expect(a.open).toBeLessThanOrEqual(2);
  });

  test("go to peers in turn when descriptors are short", async () => {
    const peers = Object.fromEntries(range(7).map((number) => [`p${number}`, new FarPeer()]));
    const daemon = await daemonFor(peers, { connectionSlots: 3 });
    const all = Object.values(peers);
    await daemon.backlog(400);
    await daemon.pass(1);
    expect(limitOf(daemon, "p7")).toBe("descriptors");
    for (const second of range(60)) {
      await daemon.pass(1);
      expect(all.reduce((sum, { open }) => sum + open, 0)).toBeLessThanOrEqual(3);
      if (second === 15) expect(all.every(({ articles }) => articles.size > 0)).toBe(true);
    }
    expect(all.map(({ articles }) => articles.size)).toEqual(new Array(7).fill(400));
  });
});

describe("fresh news, 100 ms away,", () => {
  test.each([
    ["text", 14_000, 3000, "adaptive", 300],
    ["text, always checked", 14_000, 3000, "check", 400],
    ["large articles", 150, 400_000, "adaptive", 200],
  ])("passes a backlog of %s", async (_, articles, size, mode, most) => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a: [a, { mode, maxConnections: 6 }] });
    await daemon.backlog(articles, size);
    await daemon.pass(8);
    expect(Math.max(...(await daemon.freshDelays("a")))).toBeLessThan(most);
    expect(a.articles.size).toBeLessThan(articles);
  });

  test.each([
    ["while connections are added", {}, {}],
    ["that the peer allows five connections for", { limit: 5, surplus: "400 too many" }, {}],
    ["under a rate", {}, { rate: 1_000_000 }],
  ])("has a free connection behind large articles %s", async (_, link, settings) => {
    const daemon = await daemonFor({ a: [new FarPeer(link), settings] });
    await daemon.backlog(300, 400_000);
    await daemon.pass(1);
    expect(Math.max(...(await daemon.freshDelays("a", 15)))).toBeLessThan(300);
  });

  test("passes the CHECKs of a backlog that the peer does not want", async () => {
    const command = (verb, id) => (verb === "CHECK" && numberOf(id) <= 40_000 ? `438 ${id}` : undefined);
    const a = new FarPeer({ window: 8000 }, { command });
    const daemon = await daemonFor({ a: [a, { maxConnections: 1 }] });
    await daemon.backlog(40_000, 300);
    await daemon.pass(2);
    expect(Math.max(...(await daemon.freshDelays("a", 3)))).toBeLessThan(450);
    expect(a.count("CHECK")).toBeLessThan(40_000);
  });

  test("waits on a single connection for little more than the article that is on its way", async () => {
    const a = new FarPeer();
    const daemon = await daemonFor({ a: [a, { maxConnections: 1 }] });
    await daemon.backlog(30, 640_000);
    await daemon.pass(8);
    const before = a.articles.size;
    expect(Math.max(...(await daemon.freshDelays("a")))).toBeLessThan(2000 + 400);
    // The backlog goes on all the same.
    expect(a.articles.size - before - 7).toBeGreaterThanOrEqual(4);
  });
});

describe("the uplink", () => {
  const near = () => new FarPeer({ roundTrip: 2, window: 100_000 });

  /** The bytes a second that each peer gets. */
  async function rates(daemon, peers, seconds = 10) {
    const before = peers.map(({ bytes }) => bytes);
    await daemon.pass(seconds);
    return peers.map(({ bytes }, at) => (bytes - before[at]) / seconds);
  }
  const within = (rate) => expect.toSatisfy((found) => Math.abs(found / rate - 1) < 0.05, `about ${rate}`);

  test("is shared by weight, leaves each peer's own rate in force, and follows a change", async () => {
    const [a, b, c] = [near(), new FarPeer(), near()];
    const daemon = await daemonFor({ a, b: [b, { weight: 3 }], c: [c, { weight: 4, rate: 50_000 }] });
    daemon.engine.setUplink(450_000);
    await daemon.backlog(3000, 3000);
    await daemon.pass(6);
    expect(await rates(daemon, [a, b, c])).toEqual([100_000, 300_000, 50_000].map(within));
    expect(["a", "c"].map((name) => limitOf(daemon, name))).toEqual(["uplink", "rate"]);
    daemon.engine.setUplink(160_000);
    await daemon.pass(2);
    expect(await rates(daemon, [a, b, c])).toEqual([27_500, 82_500, 50_000].map(within));
  });

  test("keeps its weights when fresh news waits behind large articles", async () => {
    const [a, b] = [near(), new FarPeer()];
    const daemon = await daemonFor({ a: [a, { weight: 3 }], b: [b, { maxConnections: 1 }] });
    daemon.engine.setUplink(400_000);
    await daemon.backlog(1500, 8000, ["a"]);
    await daemon.backlog(20, 700_000, ["b"]);
    await daemon.pass(2);
    const [before, start] = [a.bytes, performance.now()];
    await daemon.freshDelays("b", 15);
    expect((1000 * (a.bytes - before)) / (performance.now() - start)).toEqual(within(300_000));
  });

  test("gives what one peer does not use to the others, and lets fresh news go first", async () => {
    const [a, b] = [near(), near()];
    const daemon = await daemonFor({ a: [a, { weight: 100 }], b });
    daemon.engine.setUplink(200_000);
    await daemon.backlog(2000, 3000, ["b"]);
    await daemon.pass(1);
    expect(await rates(daemon, [b], 5)).toEqual([within(200_000)]);
    await daemon.backlog(2000, 3000, ["a"]);
    await daemon.pass(3);
    expect(Math.max(...(await daemon.freshDelays("b")))).toBeLessThan(150);
  });
});
