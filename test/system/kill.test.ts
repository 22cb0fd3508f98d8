import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { loadConfig } from "../../src/config/load.ts";
import { SavedLines } from "../../src/inn/channel/saved-lines.ts";
import { StateDirectory } from "../../src/runtime/state-directory.ts";
import { seededRandom } from "../../src/sink/sample-articles.ts";
import { configure, expectBalanced, LIST_SOURCE, newspump, start, status } from "../support/cli.ts";
import { range, spoolOf } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";
import { sleep, until } from "../support/wait.ts";

const KILLS = 67;
const BATCH = 60;
const LONG = 240_000;

/** Kills the process while it starts, soon after it has connected, or while articles flow. */
function killer(peer, seed) {
  const random = seededRandom(seed);
  let startUp = 200;
  return async (running) => {
    const began = Date.now();
    const signs = [undefined, peer.sessions, peer.bodies][Math.floor(3 * random())];
    const before = signs?.length;
    // There may be nothing left to send, so the wait for a sign is bounded.
    if (signs) await until(() => signs.length > before || Date.now() - began > 3000);
    if (signs === peer.sessions) startUp = Date.now() - began;
    await sleep(signs ? 150 * random() : startUp * (0.5 + random() / 2));
    return (await running.stop("SIGKILL")).code;
  };
}

async function expectAllThere(config, peer, expected) {
  expect((await newspump(["run", "-c", config])).code).toBe(0);
  expect(peer.articles).toEqual(expected);
  expectBalanced((await status(config)).peers.peer);
}

test(
  `send loses nothing to ${KILLS} kills`,
  async () => {
    const { directory, spool, expected } = spoolOf(KILLS * BATCH);
    const peer = await startPeer();
    const kill = killer(peer, 1);
    const args = ["send", "--to", peer.url, "--state", join(directory, "state"), spool];
    for (const _ of range(KILLS)) expect(await kill(start([...args, "--rate", "100kB/s"]))).toBe("SIGKILL");
    expect(peer.articles.size).toBeGreaterThan(BATCH);
    expect([(await newspump(args)).code, peer.articles]).toEqual([0, expected]);
  },
  LONG,
);

test(
  `the daemon loses nothing to ${KILLS} kills`,
  async () => {
    const { directory, list, add, expected } = spoolOf(0);
    const peer = await startPeer();
    const kill = killer(peer, 2);
    const config = configure(directory, { peer }, LIST_SOURCE);
    for (const round of range(KILLS, 0)) {
      appendFileSync(
        list,
        range(BATCH, round * BATCH)
          .map(add)
          .join(""),
      );
      expect(await kill(start(["daemon", "-c", config]))).toBe("SIGKILL");
    }
    await expectAllThere(config, peer, expected);
    expect((await status(config)).peers.peer.entries).toBe(KILLS * BATCH);
  },
  LONG,
);

test(
  `a channel loses nothing that it has committed to ${KILLS} kills`,
  async () => {
    const { directory, add, expected } = spoolOf(0);
    const peer = await startPeer();
    const kill = killer(peer, 3);
    const config = configure(directory, { peer });
    const lines = range(KILLS * BATCH).map(add);
    // A line that is still in the socket dies with the processes. So each run starts at the count on disk.
    const committed = async () => {
      const state = await StateDirectory.open(join(directory, "state"));
      const saved = new SavedLines(loadConfig(config), state.queue.marks, () => 0);
      const entries = saved.addedTo(await state.queue.accounts()).get("peer")?.entries ?? 0;
      await state.close();
      return entries;
    };
    for (const round of range(KILLS)) {
      const from = await committed();
      const channel = start(["channel", "-c", config], { input: null, cwd: directory, detached: true });
      // Both of its processes at once, by their group.
      const stop = (signal) => process.kill(-channel.child.pid, signal) && channel.ended;
      channel.child.stdin.write(lines.slice(from, round * BATCH).join(""));
      expect(await kill({ stop })).toBe("SIGKILL");
    }
    expect(await committed()).toBeGreaterThan(lines.length / 2);
    await newspump(["channel", "-c", config], {
      input: lines.slice(await committed()).join(""),
      cwd: directory,
    });
    await expectAllThere(config, peer, expected);
  },
  LONG,
);
