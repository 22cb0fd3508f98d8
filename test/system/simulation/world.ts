// The real engine, queue, reader and encoder among random peers, on fake time. One seed is one run.

import { expect, vi } from "vitest";
import { Clock, sleep } from "../../../src/base/clock.ts";
import { createLog } from "../../../src/base/log.ts";
import { pack } from "../../../src/base/packed-entries.ts";
import { Engine } from "../../../src/feed/engine.ts";
import { defaultPeer, inOrder } from "../../../src/feed/settings.ts";
import { LinkError } from "../../../src/link/link-error.ts";
import { LocalQueue } from "../../../src/queue/local/local-queue.ts";
import { spoolOrigin } from "../../../src/spool/reference.ts";
import { expectBalanced } from "../../support/cli.ts";
import { diceOf } from "../../support/dice.ts";
import { finish } from "./fake-time.ts";
import { MemoryTable } from "./memory-table.ts";
import { pipe } from "./pipe.ts";
import { randomPeer } from "./random-peer.ts";
import { readerOf } from "./reader.ts";

/** Peers misbehave for this long, and all must be settled within the hour after. */
const STORM = 10 * 60_000;
const DEADLINE = STORM + 3_600_000;

export class World {
  /** `files` are { id, name, group, block }, without a block where the file is not there. */
  constructor(seed, root, files) {
    const dice = diceOf(seed);
    const { upTo } = dice;
    Math.random = dice.random;
    this.dice = dice;
    this.root = root;
    this.ordered = seed % 4 === 0;
    this.files = files.slice(upTo(50)).slice(0, 1 + upTo(dice.pick([5, 60, files.length])));
    this.table = new MemoryTable(dice);
    const ids = this.files.map(({ id }) => id);
    this.peers = new Map(
      ["a", "b", "c"].slice(upTo(2)).map((name) => [name, randomPeer(dice, ids, this.ordered)]),
    );
    for (const peer of this.peers.values()) peer.groups = dice.chance(0.2) ? "even" : undefined;
    this.outcomes = [];
    this.lines = [];
  }

  async run() {
    const { dice } = this;
    const start = Date.now();
    const upsets = dice.pick([0, 0.03, 0.15]);
    await this.boot();
    while (!(await this.settled())) {
      const age = Date.now() - start;
      if (age > DEADLINE) throw new Error(`the run does not end:\n${this.lines.slice(-20).join("\n")}`);
      this.calm = age > STORM;
      for (const peer of this.peers.values()) peer.calm = this.calm;
      await vi.advanceTimersByTimeAsync(1 + dice.upTo(20 + age / 5));
      if (!this.calm && dice.chance(upsets))
        await (dice.chance(0.5) ? this.boot() : finish(this.engine.configure(this.settings())));
    }
    await finish(this.engine.drain());
    await this.judge();
  }

  /** With its timers gone, an earlier engine is as dead as after kill -9. */
  async boot() {
    const { dice, table } = this;
    for (const peer of this.peers.values()) for (const { socket } of peer.sessions) socket.destroy();
    await new Promise(setImmediate);
    vi.clearAllTimers();
    table.reopen();
    const clock = new Clock();
    this.queue = await finish(LocalQueue.open(table, clock));
    table.fails = dice.chance(0.2);
    this.engine = new Engine({
      ...{
        queue: this.queue,
        clock,
        spoolReader: this.spoolReader(),
        continuous: dice.chance(0.5),
        watchLoad: () => () => 0,
      },
      dial: ({ address }) => this.dial(this.peers.get(address.host)),
      log: createLog(
        () => (process.env.SIMULATION_TRACE ? "trace" : "debug"),
        (_, message, { peer }) => {
          this.lines.push(`${performance.now()} ${peer}: ${message}`);
        },
      ),
      onArticle: (event) =>
        this.outcomes.push({ ...event, had: this.peers.get(event.peer)?.articles.has(event.id) }),
    });
    await this.engine.configure(this.settings());
    await finish(this.engine.start(true));
    void this.supply(this.engine.intake.forSource());
  }

  settings() {
    const { dice } = this;
    const all = [...this.peers].map(([name, { groups }]) => ({
      ...defaultPeer(name, { host: name, port: 119, tls: false }),
      mode: dice.pick(["adaptive", "adaptive", "adaptive", "check", "take", "ihave"]),
      maxConnections: dice.pick([1, 4]),
      rate: dice.pick([Infinity, Infinity, 200_000]),
      delay: dice.pick([0, 0, 0, 3000]),
      rules: { groups },
    }));
    return this.ordered ? all.map((peer) => inOrder(peer, "strict")) : all;
  }

  spoolReader() {
    const crashes = this.dice.pick([0, 0, 0.1]);
    return readerOf(this.dice, () => !this.calm && this.dice.chance(crashes));
  }

  async dial(peer) {
    await sleep(peer.latency);
    const fragile = () => !this.calm && this.dice.chance(peer.fragility);
    if (fragile() && fragile()) throw new LinkError("connect", "connection refused");
    const [ours, theirs] = pipe(this.dice, peer.latency, fragile());
    peer.attach(theirs);
    return ours;
  }

  async supply(intake) {
    const { dice, files } = this;
    for (let at = Number(intake.marks.get("cursor") ?? 0); at < files.length; await sleep(dice.upTo(300))) {
      const page = files.slice(at, at + 1 + dice.upTo(dice.pick([3, 250])));
      at += page.length;
      await intake.add({
        origin: spoolOrigin(this.root, "auto"),
        entries: pack(
          page.map(({ id, block }) => (block && dice.chance(0.02) ? "" : id)),
          page.map(({ name }) => name),
        ),
        marks: [["cursor", String(at)]],
        fresh: dice.chance(0.5),
      });
    }
  }

  async settled() {
    const accounts = [...(await this.queue.accounts()).values()];
    accounts.forEach(expectBalanced);
    return (
      Number(this.queue.marks.get("cursor")) === this.files.length &&
      accounts.every(({ pending }) => pending === 0)
    );
  }

  async judge() {
    const accounts = await this.queue.accounts();
    const files = new Map(this.files.map((file) => [file.id, file]));
    for (const [name, peer] of this.peers) {
      const { unwanted, bad, odd, groups = "" } = peer;
      const routed = ({ group }) => group.includes(groups);
      const due = this.files.filter(
        (file) => file.block && routed(file) && ![unwanted, bad, odd].some((ids) => ids.has(file.id)),
      );
      expect(
        due.filter(({ id }) => !peer.articles.has(id)).map(({ id }) => id),
        `lost on the way to ${name}`,
      ).toEqual([]);
      expect(
        [...peer.articles].filter(([id, block]) => files.get(id)?.block !== block).map(([id]) => id),
        "damaged",
      ).toEqual([]);
      expect([peer.articles.size, accounts.get(name).entries]).toEqual([due.length, files.size]);
      if (this.ordered) expect([...peer.articles.keys()], "out of order").toEqual(due.map(({ id }) => id));
      const isRight = ({ outcome, id, had }) =>
        ({
          accepted: () => had,
          refused: () => had || unwanted.has(id),
          rejected: () => had || unwanted.has(id) || bad.has(id) || odd.has(id),
          missing: () => !files.get(id).block,
          filtered: () => !routed(files.get(id)),
        })[outcome]?.();
      expect(
        this.outcomes.filter((event) => event.peer === name && !isRight(event)),
        "wrong outcomes",
      ).toEqual([]);
    }
    // Missing and rejected entries are kept for a while.
    this.table.fails = false;
    for (const name of this.peers.keys()) expect(await finish(this.queue.purge(name, false))).toBe(0);
    expect(
      [...this.table.records.keys()].filter((key) => /^[bch]/.test(key)),
      "space not reclaimed",
    ).toEqual([]);
  }
}
