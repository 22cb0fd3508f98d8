import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { hours } from "../../../src/config/values.ts";
import { nextOpening } from "../../../src/feed/control/hours.ts";
import { configure, LIST_SOURCE, newspump, start, status } from "../../support/cli.ts";
import { put, spoolOf } from "../../support/files.ts";
import { startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

test.each([
  ["20,3-7", [3, 4, 5, 6, 7, 20]],
  ["22-1", [0, 1, 22, 23]],
  ["22-24", [22, 23]],
])("the hours %j", (text, all) => expect(hours(text)).toEqual(all));

test.each([
  ["UTC", "2026-01-01T12:30Z", [12], undefined],
  ["UTC", "2026-01-01T12:30Z", [3, 11], "2026-01-02T03:00Z"],
  ["Asia/Kathmandu", "2026-01-01T12:30Z", [19], "2026-01-01T13:15Z"],
  ["Europe/Berlin", "2026-03-28T23:10Z", [2], "2026-03-30T00:00Z"],
])("in %s at %s, the hours %j begin at %s", (zone, now, open, next) => {
  const { TZ } = process.env;
  onTestFinished(() => (TZ === undefined ? delete process.env.TZ : Object.assign(process.env, { TZ })));
  process.env.TZ = zone;
  expect(nextOpening(open, Date.parse(now))).toBe(next && Date.parse(next));
});

test("a peer is not called outside its hours, and is fed when they begin", async () => {
  const { directory, expected } = spoolOf(3);
  const peer = await startPeer();
  const hour = (new Date().getUTCHours() + 12) % 24;
  const config = configure(directory, { alpha: [peer, `hours = "${hour}-${(hour + 1) % 24}"`] }, LIST_SOURCE);
  expect((await newspump(["run", "-c", config], { env: { TZ: "UTC" } })).code).toBe(75);
  const CLOCK = put(join(directory, "clock"), "0");
  const daemon = start(["daemon", "-c", config], {
    env: { TZ: "UTC", NODE_OPTIONS: "--require ./test/support/jumping-clock.cjs", CLOCK },
  });
  await daemon.says(/feeding/);
  const { state, waiting_for, next_attempt } = (await status(config)).peers.alpha;
  expect([state, waiting_for, new Date(next_attempt).getUTCHours(), peer.sessions]).toEqual([
    "waiting",
    "hours",
    hour,
    [],
  ]);
  put(CLOCK, String(12 * 3_600_000));
  await until(() => peer.articles.size === 3);
  expect(peer.articles).toEqual(expected);
});
