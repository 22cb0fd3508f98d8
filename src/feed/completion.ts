// Decides when `send`, `run` and `innxmit` are over: the sources have been read, and every peer is done or
// has gone too long without progress.

import { formatDuration, MINUTE, SECOND } from "../base/units.ts";
import { answered } from "./counters.ts";
import type { Engine } from "./engine.ts";
import type { PeerSnapshot } from "./peer-snapshot.ts";

/** How long a peer that keeps failing or deferring may go without progress. */
export interface Patience {
  /** If it has never let us in. */
  unreached: number;
  /** If it has, and is down now. */
  down: number;
  /** If it is up. */
  stalled: number;
  /** Whether to wait for articles that a peer's `delay` holds back. */
  delays: boolean;
}

export const BACKFILL_PATIENCE: Patience = {
  unreached: 30 * SECOND,
  down: 5 * MINUTE,
  stalled: 5 * MINUTE,
  delays: true,
};
export const CRON_PATIENCE: Patience = { unreached: 0, down: 0, stalled: 10 * SECOND, delays: false };

/** How often that is checked, besides whenever a peer changes. */
const LOOK_INTERVAL = SECOND / 4;

type Progress = "done" | "working" | "hopeless";

/** Follows one peer's progress. */
class ProgressWatch {
  private progressAt = performance.now();
  private busyAt = performance.now();
  private ended = 0;
  private failures = 0;

  constructor(
    readonly name: string,
    private readonly engine: Engine,
    private readonly patience: Patience,
  ) {}

  get peer(): PeerSnapshot {
    return this.engine.snapshot(this.name) as PeerSnapshot;
  }

  get waited(): number {
    return performance.now() - this.progressAt;
  }

  progress(): Progress {
    const { peer, patience } = this;
    const { queue } = this.engine.environment;
    const { name, delay } = peer.settings;
    const { articles, errors, deferrals } = peer.counters;
    const wait = peer.busy ? 0 : queue.waitFor(name, delay);
    const ended =
      answered(peer.counters) + articles.missing + articles.failed + (peer.wouldTake?.articles ?? 0);
    const failures = sum(errors) + deferrals;
    if (wait !== undefined || peer.outage) this.busyAt = performance.now();
    // Idle time counts as progress, but only after a second: a deferred entry is not seen until it is
    // committed.
    if (ended > this.ended || performance.now() - this.busyAt > SECOND) {
      this.ended = ended;
      this.failures = failures;
      this.progressAt = performance.now();
    }
    if (wait === undefined) return "done";
    if (peer.state === "paused" || peer.opensAt !== undefined || peer.outage?.lasting) return "hopeless";
    if (!patience.delays && wait > 0 && (queue.waitFor(name, Infinity) ?? Infinity) > patience.stalled)
      return "hopeless";
    // Without an error or a deferral it is only slow, and its connection's deadline will end a real stall.
    if (failures === this.failures && !peer.outage) return "working";
    const limit = !peer.outage ? patience.stalled : peer.reached ? patience.down : patience.unreached;
    return this.waited < limit ? "working" : "hopeless";
  }
}

function sum(counts: Record<string, number>): number {
  return Object.values(counts).reduce((total, count) => total + count, 0);
}

export interface Completion {
  /** Whether every source was read to its end. */
  scanned: boolean;
  /** Resolves when the sources have stopped. */
  sourcesStopped: Promise<void>;
}

/** Feeds until all is settled, the rest is hopeless, the queue fails or `stop` aborts. The scans run side by side. */
export async function feedToEnd(
  engine: Engine,
  scans: readonly (() => Promise<void>)[],
  patience: Patience,
  stop: AbortSignal,
): Promise<Completion> {
  const { intake } = engine;
  const { queue, log } = engine.environment;
  let wake = (): void => {};
  let failure: { error: unknown } | undefined;
  let scanning = scans.length;
  let searching = true;
  const search = async (): Promise<void> => {
    searching = true;
    await engine.missingSearch.run();
    searching = false;
  };
  const scanAll = async (): Promise<void> => {
    await Promise.all([search(), ...scans.map((scan) => scan().finally(() => scanning--))]);
    // The scans may have found missing articles under new paths.
    if (scans.length > 0 && !stop.aborted) await queue.flush().then(search);
    completion.scanned = !intake.signal.aborted || intake.limitReached;
  };
  const completion: Completion = { scanned: false, sourcesStopped: Promise.resolve() };
  completion.sourcesStopped = scanAll()
    .catch((error) => {
      failure = { error };
    })
    .finally(() => wake());

  const watches = engine
    .snapshots()
    .map(({ settings }) => new ProgressWatch(settings.name, engine, patience));
  const timer = setInterval(() => wake(), LOOK_INTERVAL);
  // While the sources are at work, nothing that a peer does can end the feed.
  engine.onChange = () => {
    if (completion.scanned || intake.blocked.size > 0 || stop.aborted || engine.queueError) wake();
  };
  stop.addEventListener("abort", engine.onChange);
  const over = (): boolean => {
    const progresses = new Map(watches.map((watch) => [watch.name, watch.progress()]));
    if ([...progresses.values()].includes("working")) return false;
    const stuck = [...intake.blocked].filter((backpressure) =>
      backpressure.peers().every((peer) => progresses.get(peer) === "hopeless"),
    );
    return completion.scanned || (!searching && stuck.length > 0 && stuck.length >= scanning);
  };
  try {
    // Deferred and released entries show in the queue only after a commit.
    for (let flushed = false; !stop.aborted && !engine.queueError; ) {
      if (failure) throw failure.error;
      const seemsOver = over();
      if (seemsOver && flushed) break;
      flushed = await new Promise<boolean>((resolve) => {
        wake = () => {
          if (!seemsOver || stop.aborted || engine.queueError) resolve(false);
        };
        if (seemsOver) void queue.flush().then(() => resolve(true));
      });
    }
  } finally {
    clearInterval(timer);
  }
  for (const watch of stop.aborted || !patience.delays ? [] : watches) {
    const { peer } = watch;
    if (watch.progress() !== "hopeless" || peer.outage?.lasting || peer.state === "paused") continue;
    const why =
      peer.opensAt === undefined
        ? `giving up after ${formatDuration(watch.waited)} without progress`
        : `its hours begin in ${formatDuration(peer.opensAt - Date.now())}`;
    log.warn(why, { peer: peer.settings.name });
  }
  return completion;
}
