import { closeSync, openSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { emptyCounters } from "../../../src/feed/counters.ts";
import { formatDays, formatReport } from "../../../src/observe/stats-text.ts";
import { formatPeers, formatStatus } from "../../../src/observe/status-text.ts";
import { zeroTotals } from "../../../src/outcomes/totals.ts";
import { emptyAccount } from "../../../src/queue/account.ts";
import {
  configure,
  LIST_SOURCE,
  newspump,
  SPOOL_SOURCE,
  start,
  status,
  withConfig,
} from "../../support/cli.ts";
import { put, spoolOf } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

const defers = { command: (verb, id) => (verb === "CHECK" ? `431 ${id}` : undefined) };

test("each peer says what it waits for, and when it tries next", async () => {
  const { directory } = spoolOf(40);
  const peers = {
    peer: await startPeer({ command: (verb) => (verb === "CHECK" ? false : undefined) }),
    deferrals: await startPeer(defers),
    delay: [await startPeer(), 'delay = "1h"'],
    rate: [await startPeer(), 'rate = "100B/s"'],
    reconnect: await absentPeer(),
    done: await startPeer(),
  };
  const config = configure(directory, peers, LIST_SOURCE);
  start(["daemon", "-c", config]);
  const soon = expect.toSatisfy((time) => Math.abs(Date.parse(time) - Date.now()) < 60_000);
  await expect
    .poll(async () => (await status(config)).peers, { timeout: 30_000 })
    .toMatchObject({
      peer: { state: "feeding", waiting_for: "peer", next_attempt: null },
      deferrals: { state: "waiting", waiting_for: "deferrals", next_attempt: soon },
      delay: {
        state: "waiting",
        waiting_for: "delay",
        next_attempt: expect.toSatisfy((time) => Date.parse(time) > Date.now() + 3_500_000),
      },
      rate: { state: "feeding", waiting_for: "rate" },
      reconnect: { state: "down", waiting_for: "reconnect", next_attempt: soon },
      done: { state: "idle", waiting_for: null, next_attempt: null, accepted: 40 },
    });
});

test("a peer waits for the spool while that is away", async () => {
  const { directory, spool, list, lines } = spoolOf(3);
  put(list, lines.join("").replaceAll("spool/", ""));
  const peer = await absentPeer();
  const config = configure(directory, { alpha: peer }, `${LIST_SOURCE}spool_root = "spool"`);
  await withConfig(config, "run");
  expect((await status(config)).peers.alpha).toMatchObject({ waiting_for: "reconnect", next_attempt: null });
  rmSync(spool, { recursive: true });
  await peer.up();
  start(["daemon", "-c", config]);
  await until(async () => (await status(config)).peers.alpha.waiting_for === "spool");
});

test("a source shows its last look, the files that it holds back, and its gaps", async () => {
  const { directory, spool, list } = spoolOf(2);
  const fd = openSync(join(spool, "slow"), "w");
  onTestFinished(() => closeSync(fd));
  writeSync(fd, "Path: a!b\nMessage-ID: <slow@example.net>\n");
  const config = configure(directory, { alpha: await startPeer() }, SPOOL_SOURCE + LIST_SOURCE);
  expect((await status(config)).sources).toMatchObject([{ name: spool, last_look: null }, { name: list }]);
  const held = {
    name: spool,
    held_back: 1,
    held_files: [join(spool, "slow")],
    gaps: 0,
    last_look: expect.any(String),
  };
  await withConfig(config, "run");
  expect((await status(config)).sources[0]).toMatchObject(held);

  rmSync(list);
  put(list, "spool/2 <2@test.example.net>\n");
  start(["daemon", "-c", config]);
  await expect
    .poll(() => status(config), { timeout: 30_000 })
    .toMatchObject({ running: true, sources: [held, { gaps: 1 }] });
  rmSync(join(spool, "slow"));
  await until(async () => (await status(config)).sources[0].held_back === 0);
});

test("the text fits 80 columns, however long the names and large the counts", () => {
  const account = Object.fromEntries(Object.keys(emptyAccount()).map((key) => [key, 987_654_321_000]));
  const long = "very-long-name.".repeat(9);
  const lastError = { message: "word ".repeat(60), time: 1 };
  const peers = ["a", long.slice(0, 24), long].map((name) => ({
    ...{
      name,
      state: "unconfigured",
      mode: "check-first",
      waitingFor: "deferrals",
      nextAttempt: Date.now() + 86_000_000,
    },
    ...{
      connections: 500,
      rate: 999_999,
      byteRate: 999e6,
      account: { ...account, oldest: 1 },
      lastError,
      health: { level: "trouble", detail: lastError.message, since: 1 },
      counters: emptyCounters(),
    },
  }));
  const all = {
    instances: [{ command: "channel", host: long, pid: 1, started: 1 }],
    peers,
    sources: [{ name: `/${long}`, lastLook: 1, heldBack: 1e6, heldFiles: [long], lastError }],
    gaps: [{ time: 1, place: long, cause: lastError.message }],
  };
  const total = { ...zeroTotals(), ...account, trouble: 86e6, reasons: new Map([[lastError.message, 1e9]]) };
  const stats = peers.map(({ name }) => ({
    peer: name,
    total,
    backlog: 1e12,
    days: new Map([["2026-01-31", total]]),
  }));
  const period = { since: 0, until: 1e12 };
  const text =
    formatStatus(all) +
    formatPeers(all, new Map([["a", total]]), period) +
    formatReport(stats, period) +
    stats.map(formatDays).join("");
  expect(text.split("\n").filter(({ length }) => length > 80)).toEqual([]);
  expect(text).toMatch(/^a +trouble +unconfigured +deferrals +987\.7G/m);
});

test("run warns of entries for a peer that is not configured", async () => {
  const { directory } = spoolOf(3);
  const peer = await absentPeer();
  await withConfig(configure(directory, { alpha: peer }, SPOOL_SOURCE), "run");
  const { stderr } = await newspump(["run", "-c", configure(directory, { beta: peer }, SPOOL_SOURCE)]);
  expect(stderr).toMatch(/alpha: 3 entries wait for this peer, which is not in the configuration/);
});

test("a peer's name without -c is pointed out at once", async () => {
  const { directory, spool } = spoolOf(1);
  const peer = await startPeer();
  configure(directory, { alpha: peer });
  for (const command of [
    ["send", "--to", "alpha", spool],
    ["probe", "alpha"],
  ]) {
    const { code, stderr } = await newspump(command, { cwd: directory });
    expect([code, stderr]).toEqual([64, expect.stringContaining('"alpha" is a peer in feeds.toml: add -c')]);
  }
  expect(peer.sessions).toEqual([]);
});
