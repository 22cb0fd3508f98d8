// What may be out unchecked follows the measured round trip, so its bounds are tested on fake time.

import { expect, test, vi } from "vitest";
import { Clock } from "../../../src/base/clock.ts";
import { createLog } from "../../../src/base/log.ts";
import { pack } from "../../../src/base/packed-entries.ts";
import { Engine } from "../../../src/feed/engine.ts";
import { defaultPeer } from "../../../src/feed/settings.ts";
import { LocalQueue } from "../../../src/queue/local/local-queue.ts";
import { spoolOrigin } from "../../../src/spool/reference.ts";
import { diceOf } from "../../support/dice.ts";
import { idOf, range, spoolOf } from "../../support/files.ts";
import { NntpServer, wantsUpTo } from "../../support/nntp-server.ts";
import { finish, useFakeTime } from "./fake-time.ts";
import { MemoryTable } from "./memory-table.ts";
import { steadyPipe } from "./pipe.ts";
import { readerOf } from "./reader.ts";

const ARTICLES = 4000;
const WANTED = 1500;

/** The bodies that a peer gets in vain, when it stops wanting any. */
async function wasted(spool, roundTrip, seed) {
  useFakeTime();
  const dice = diceOf(seed);
  const peer = new NntpServer(wantsUpTo(WANTED));
  const clock = new Clock();
  const queue = await finish(LocalQueue.open(new MemoryTable(dice), clock));
  const engine = new Engine({
    queue,
    clock,
    spoolReader: readerOf(dice),
    continuous: true,
    watchLoad: () => () => 0,
    log: createLog(() => "error", expect.unreachable),
    async dial() {
      const [ours, theirs] = steadyPipe(roundTrip);
      peer.attach(theirs);
      return ours;
    },
  });
  await engine.configure([{ ...defaultPeer("a", { host: "a", port: 119, tls: false }), maxConnections: 1 }]);
  await finish(engine.start(true));
  const entries = pack(range(ARTICLES).map(idOf), range(ARTICLES).map(String));
  await finish(
    engine.intake.forSource().add({ origin: spoolOrigin(spool, "auto"), entries, marks: [], fresh: false }),
  );
  for (let waited = 0; (await queue.accounts()).get("a").pending > 0; waited++) {
    expect(waited).toBeLessThan(600);
    await vi.advanceTimersByTimeAsync(100);
  }
  await finish(engine.drain());
  expect(peer.articles.size).toBe(WANTED);
  return peer.bodies.length - WANTED;
}

test.each([
  [1, 128],
  [2, 128],
  [4, 200],
  [10, 500],
  [50, WANTED],
])("with a round trip of %i ms, at most %i bodies are wasted", async (roundTrip, most) => {
  const { spool } = spoolOf(ARTICLES);
  for (const seed of range(4)) {
    const bodies = await wasted(spool, roundTrip, seed);
    expect(bodies).toBeLessThanOrEqual(most);
    // With much less out, the link would stand idle.
    expect(bodies).toBeGreaterThan(most / 2);
  }
});
