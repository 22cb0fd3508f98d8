import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  configure,
  LIST_SOURCE,
  NEWSPUMP,
  newspump,
  SPOOL_SOURCE,
  start,
  status,
  withConfig,
} from "../support/cli.ts";
import { idOf, put, range, spoolOf } from "../support/files.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { freePort, launch } from "../support/process.ts";
import { run, unmount } from "../support/site.ts";
import { until } from "../support/wait.ts";

const PATIENCE = { timeout: 40_000, interval: 300 };
/** A backlog that has not moved for the reply_timeout is stuck. */
const HASTY = 'mode = "check"\nreply_timeout = "2s"\nmax_backoff = "1s"';

const healthOf = ({ health, health_cause }) => [health, health_cause].filter(Boolean).join(" ");
const healths = async (config) =>
  Object.fromEntries(
    Object.entries((await status(config)).peers).map(([name, peer]) => [name, healthOf(peer)]),
  );

test("each peer has one health with its cause, in status and in the metrics, and recovers", async () => {
  const { directory, add } = spoolOf(30);
  let mended = false;
  const unless = (reply) => (mended ? undefined : reply);
  const down = await absentPeer();
  const peers = {
    fine: await startPeer(),
    late: [await startPeer(), 'delay = "1h"'],
    mute: [await startPeer({ command: (verb) => unless(verb === "CHECK" ? false : undefined) }), HASTY],
    defers: [
      await startPeer({
        command: (verb, id) => unless(verb === "CHECK" ? `431 ${id} Disk <full>` : undefined),
      }),
      HASTY,
    ],
    rejects: await startPeer({ article: (id) => unless(`439 ${id} size < 10 or lines > 500`) }),
    down: [down, HASTY],
  };
  const port = await freePort();
  const config = configure(directory, peers, `[metrics]\nlisten = ${port}\n${SPOOL_SOURCE}`);
  const started = Date.now();
  const daemon = start(["daemon", "-c", config]);
  await expect
    .poll(() => healths(config), PATIENCE)
    .toEqual({
      fine: "ok",
      late: "waiting delay",
      mute: expect.stringMatching(/^trouble (no_progress|down)$/),
      defers: "trouble deferrals",
      rejects: "trouble rejecting",
      down: "trouble down",
    });
  const { defers, rejects } = (await withConfig(config, "status", "defers", "rejects")).json.peers;
  expect(defers).toMatchObject({
    last_deferral: "431 Disk <full>",
    deferrals: expect.toSatisfy((count) => count >= 30),
  });
  expect(rejects.health_detail).toBe("it rejects most of its feed: 439 size < 10 or lines > 500");
  expect(Date.parse(rejects.health_since)).toBeGreaterThan(started);

  const metrics = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  expect(metrics.match(/(?<=^newspump_peer_health{peer=")\w+(?=",health="trouble"} 1$)/gm)).toEqual([
    "mute",
    "defers",
    "rejects",
    "down",
  ]);
  expect(metrics).toContain(
    `_since_timestamp_seconds{peer="rejects",health="trouble",cause="rejecting"} ${Date.parse(rejects.health_since) / 1000}\n`,
  );
  expect((await newspump(["status", "-c", config])).stdout).toMatch(
    /^6 peers: 4 in trouble, 1 waiting on purpose, 1 ok\..*^In trouble:\nmute, for .*^fine +ok /ms,
  );

  mended = true;
  await down.up();
  range(30, 31).forEach(add);
  await until(async () => {
    await withConfig(config, "queue", "retry");
    return Object.values(await healths(config)).every((health) => !health.startsWith("trouble"));
  });
  expect((await newspump(["status", "down", "-c", config])).stdout).toMatch(
    /^last error .* ago, and over: /m,
  );
  expect((await withConfig(config, "stats")).json.peers.down.trouble_seconds).toBeGreaterThan(0);

  await daemon.stop();
  expect((await healths(config)).fine).toBe("trouble stopped");
});

test("a spool that is an empty mount point is trouble, for the source and for a peer that waits for it", async () => {
  const { directory, spool } = spoolOf(3);
  const peer = await absentPeer();
  const config = configure(directory, { peer }, SPOOL_SOURCE);
  await run(config);
  const mount = unmount(spool);
  await peer.up();
  start(["daemon", "-c", config]);
  const both = async () => {
    const { peers, sources } = await status(config);
    return [peers.peer, sources[0]].map(healthOf);
  };
  await expect.poll(both, PATIENCE).toEqual(["trouble spool", "trouble unreadable"]);
  mount();
  await expect.poll(both, { ...PATIENCE, timeout: 90_000 }).toEqual(["ok", "ok"]);
}, 150_000);

test("under cron, trouble and its time last from one run to the next", async () => {
  const { directory, add } = spoolOf(30);
  const [down, rejects] = [await absentPeer(), await startPeer({ article: (id) => `439 ${id} No` })];
  const config = configure(
    directory,
    { down, rejects },
    `[metrics]\ntextfile = "feed.prom"\n${SPOOL_SOURCE}`,
  );
  const afterRun = async () => {
    await run(config);
    return Object.values((await status(config)).peers).map((peer) => [healthOf(peer), peer.health_since]);
  };
  expect((await run(config)).stderr).toContain("rejects: it rejects most of its feed: 439 No");
  const first = await afterRun();
  expect(first.map(([health]) => health)).toEqual(["trouble down", "trouble rejecting"]);
  expect(await afterRun()).toEqual(first);
  expect(readFileSync(join(directory, "feed.prom"), "utf8")).toContain(
    'newspump_peer_health{peer="rejects",health="trouble"} 1',
  );
  await down.up();
  add(31);
  expect((await afterRun()).map(([health]) => health)).toEqual(["ok", "trouble rejecting"]);
});

test("a backlog that turns out to be missing is trouble, until it is back", async () => {
  const { directory, list, lines, add } = spoolOf(1);
  const config = configure(directory, { peer: await startPeer() }, LIST_SOURCE);
  put(
    list,
    lines[0] +
      range(30, 2)
        .map((number) => `spool/${number} ${idOf(number)}\n`)
        .join(""),
  );
  await run(config);
  expect(await healths(config)).toEqual({ peer: "trouble missing" });
  range(30, 2).forEach(add);
  await run(config);
  expect(await healths(config)).toEqual({ peer: "ok" });
});

test("a gap is trouble for its source", async () => {
  const { directory, list, lines } = spoolOf(2);
  const config = configure(directory, { peer: await startPeer() }, LIST_SOURCE);
  await run(config);
  rmSync(list);
  put(list, lines[1]);
  await run(config);
  expect(healthOf((await status(config)).sources[0])).toBe("trouble gap");
});

test("status -w on a small terminal starts with the trouble among sixty peers", async () => {
  const { directory } = spoolOf(1);
  const [well, down] = [await startPeer(), await absentPeer()];
  const peers = Object.fromEntries(range(60).map((number) => [`p${number}`, number > 55 ? down : well]));
  const config = configure(directory, peers, SPOOL_SOURCE);
  await run(config);
  const command = `stty rows 24 cols 80; exec ${NEWSPUMP.join(" ")} status -w -c ${config}`;
  const terminal = launch(["script", "-qec", command, "/dev/null"], { input: null });
  await until(() => terminal.stdout.includes("more lines"));
  terminal.child.stdin.write("\x03");
  const screen = terminal.stdout.slice(0, terminal.stdout.indexOf("more lines"));
  expect(screen.split("\n").length).toBeLessThan(24);
  expect(screen).toMatch(/60 peers: 5 in trouble, 55 ok.*p56, for .*p60, for /s);
  await terminal.ended;
});
