// Looks for the articles of missing and failed entries, and queues again those that can now be read.
// Nothing proves that an article is gone for good, so an entry is looked for as long as the queue keeps it.
//
// A search goes through all peers' entries side by side, and looks for each article once. It starts with the
// newest, which are likeliest to be back. Then it sweeps on through the others, from where the last one stopped.

import { Alarm } from "../base/alarm.ts";
import { cause, UserError } from "../base/errors.ts";
import { idAt, referenceAt } from "../base/packed-entries.ts";
import { clamp, DAY, HOUR, MINUTE, plural, SECOND } from "../base/units.ts";
import { IndexSet } from "../queue/index-set.ts";
import { type Kept, type MarkChange, marksOnly } from "../queue/queue.ts";
import { storeAt } from "../spool/stores/table.ts";
import { findArticles, requeue, type Sought } from "./article-finder.ts";
import type { Environment } from "./context.ts";
import { type Counters, uncount } from "./counters.ts";
import { KEPT_REJECTIONS } from "./rejections.ts";

/** How long a missing entry is kept for a peer without max_age. */
const KEPT_FOR = 10 * DAY;
/** A search stops once it has looked in vain for this many of the newest articles, and then of the others. */
const MOST_FRUITLESS = { newest: 2000, sweep: 50_000, all: Infinity };
/** Beside looking for an article, what it costs to meet it again for another peer, and to load a claim. */
const COST = { entry: 1 / 50, claim: 1 };
/** Each of the two parts of a search takes at most one part in this many of a daemon's time. */
const SHARE = 50;
/** Bounds how often in an hour one article is queued again: its headers may be readable and its body not. */
const MOST_TIMES_FOUND = 5;
/** Bounds the articles for which that is counted, and those whose verdicts are remembered. */
const MOST_COUNTED = 100_000;

export interface SearchedPeer {
  name: string;
  maxAge: number;
  counters: Counters;
}

/** One peer's entries that are kept for one reason. */
interface Lane {
  peer: SearchedPeer;
  as: "missing" | "failed";
  found: number;
}

/** By origin, and then by id and reference: where an article is, that it is back, or null if it is neither. */
type Verdicts = Map<string, Map<string, Sought | "back" | null>>;

export class MissingSearch {
  private readonly alarm: Alarm;
  private allDue = false;
  private readonly timesFound = new Map<string, number>();
  private countedSince = performance.now();

  constructor(
    private readonly environment: Environment,
    private readonly peers: () => SearchedPeer[],
    private readonly signal: AbortSignal,
  ) {
    this.alarm = new Alarm(signal);
  }

  /** Has `keepSearching` search at once. With `all`, it leaves out no entry, as after a restore from a backup. */
  hurry(all: boolean): void {
    this.allDue ||= all;
    this.alarm.ring();
  }

  /** For a daemon. It searches often just after something has gone missing, and then less and less. */
  async keepSearching(allowed: () => boolean): Promise<void> {
    const due = { newest: 0, sweep: 0 };
    let [count, changedAt, searchedAt] = [0, performance.now(), -Infinity];
    for (let rung = false; !this.signal.aborted; rung = await this.alarm.wait(SECOND)) {
      const now = performance.now();
      const latest = this.peers().reduce(
        (sum, { counters: { articles } }) => sum + articles.missing + articles.failed,
        0,
      );
      if (latest !== count) [count, changedAt] = [latest, now];
      if (!allowed() || (!rung && now - searchedAt < clamp((now - changedAt) / 10, 0, MINUTE))) continue;
      const verdicts: Verdicts = new Map();
      const { allDue } = this;
      this.allDue = false;
      if (allDue) await this.search("all", verdicts);
      for (const part of ["newest", "sweep"] as const) {
        const start = performance.now();
        if (!rung && start < due[part]) continue;
        await this.search(part, verdicts);
        searchedAt = performance.now();
        due[part] = searchedAt + Math.min(10 * MINUTE, SHARE * (searchedAt - start));
      }
    }
  }

  async run(): Promise<void> {
    const verdicts: Verdicts = new Map();
    await this.search("newest", verdicts);
    await this.search("sweep", verdicts);
  }

  private async search(part: keyof typeof MOST_FRUITLESS, verdicts: Verdicts): Promise<void> {
    const { queue, log, continuous } = this.environment;
    const peers = this.peers();
    const lanes = peers.flatMap((peer) =>
      (["missing", "failed"] as const).map((as): Lane => ({ peer, as, found: 0 })),
    );
    const marks = new Map<string, string | undefined>();
    try {
      if (part === "newest") await Promise.all(peers.map((peer) => this.forgetOld(peer)));
      let walks = lanes.map((lane) => ({
        lane,
        walk:
          part === "newest"
            ? queue.newestKept(lane.peer.name, lane.as)
            : this.sweep(lane, part === "sweep" ? marks : undefined),
      }));
      for (let cost = 0; walks.length > 0 && cost < MOST_FRUITLESS[part] && !this.signal.aborted; ) {
        const round = await Promise.all(walks.map(({ walk }) => walk.next()));
        const claims = walks.flatMap(({ lane }, at) =>
          round[at]?.done ? [] : { lane, kept: round[at]?.value as Kept },
        );
        walks = walks.filter((_, at) => !round[at]?.done);
        cost += await this.lookFor(claims, verdicts);
        for (const known of verdicts.values()) if (known.size > MOST_COUNTED) known.clear();
      }
      const changes: MarkChange[] = [...marks].filter(([key, cursor]) => queue.marks.get(key) !== cursor);
      if (changes.length > 0) await queue.append(marksOnly(changes));
    } catch (error) {
      // The queue reports its own trouble, and the entries are still there for the next search.
      if (!(error instanceof UserError)) throw error;
      log.debug(cause(error));
    }
    for (const { peer, as, found } of lanes.filter(({ found }) => found > 0)) {
      if (!continuous) uncount(peer.counters, as, found);
      const message = `${plural(found, `${as} article`)} can be read again, and will be offered`;
      log.info(message, { peer: peer.name, found });
    }
  }

  private async forgetOld({ name, maxAge }: SearchedPeer): Promise<void> {
    const { queue, clock } = this.environment;
    const now = clock.earliest();
    await queue.forget(name, "missing", {
      before: now - (maxAge < Infinity ? maxAge : KEPT_FOR),
      keep: Infinity,
    });
    await queue.forget(name, "rejected", { before: now - KEPT_REJECTIONS.time, keep: KEPT_REJECTIONS.count });
  }

  /** Goes on from the lane's mark to its end, and notes in `marks` how far it has come. Without them it starts at the start. */
  private async *sweep(
    { peer, as }: Lane,
    marks: Map<string, string | undefined> | undefined,
  ): AsyncGenerator<Kept> {
    const { queue } = this.environment;
    const mark = `~search ${as} ${encodeURIComponent(peer.name)}`;
    for (let cursor = marks && queue.marks.get(mark); ; ) {
      const kept = await queue.kept(peer.name, as, cursor);
      cursor = kept?.cursor;
      marks?.set(mark, cursor);
      if (!kept) return;
      yield kept;
    }
  }

  /** Resolves to the cost of what it did in vain. */
  private async lookFor(claims: { lane: Lane; kept: Kept }[], verdicts: Verdicts): Promise<number> {
    const unknown: Sought[] = [];
    let cost = 0;
    for (const { bundle, indexes } of claims.map(({ kept }) => kept)) {
      const { origin } = bundle;
      const known = verdicts.get(origin) ?? new Map();
      verdicts.set(origin, known);
      cost += COST.claim + COST.entry * indexes.size;
      for (const index of indexes) {
        // An article that its entry holds cannot have changed.
        if (known.has(keyAt(bundle, index)) || storeAt(bundle, index).medium === "entry") continue;
        const [id, reference] = [copyOf(idAt(bundle, index)), copyOf(referenceAt(bundle, index))];
        known.set(id + reference, null);
        unknown.push({ id, reference, origin });
      }
    }
    for (const [position, place] of (await findArticles(this.environment, unknown)).entries()) {
      const entry = unknown[position] as Sought;
      if (!place) cost++;
      else verdicts.get(entry.origin)?.set(entry.id + entry.reference, place === entry ? "back" : place);
    }
    const counts = await Promise.all(claims.map(({ lane, kept }) => this.reopen(lane, kept, verdicts)));
    return counts.reduce((left, count) => left - (count > 0 ? COST.claim + COST.entry * count : 0), cost);
  }

  /** Resolves to how many of the entries are pending again. */
  private async reopen(lane: Lane, kept: Kept, verdicts: Verdicts): Promise<number> {
    const { name } = lane.peer;
    const known = verdicts.get(kept.bundle.origin);
    const back: number[] = [];
    const moved = new Map<number, Sought>();
    for (const index of kept.indexes) {
      const key = keyAt(kept.bundle, index);
      const verdict = known?.get(key);
      if (!verdict || !this.mayReopen(name + key)) continue;
      if (verdict === "back") back.push(index);
      else moved.set(index, verdict);
    }
    if (back.length + moved.size === 0) return 0;
    await requeue(this.environment, name, [...moved.values()]);
    const count = await this.environment.queue.reopen(
      name,
      kept,
      IndexSet.of(back),
      IndexSet.of([...moved.keys()]),
    );
    lane.found += count;
    return count;
  }

  private mayReopen(key: string): boolean {
    const { timesFound } = this;
    if (timesFound.size > MOST_COUNTED || performance.now() - this.countedSince > HOUR) {
      timesFound.clear();
      this.countedSince = performance.now();
    }
    const times = (timesFound.get(key) ?? 0) + 1;
    timesFound.set(copyOf(key), times);
    return times <= MOST_TIMES_FOUND;
  }
}

/** An entry's id and reference. */
function keyAt({ text, bounds }: Kept["bundle"], index: number): string {
  return text.slice(bounds[3 * index], bounds[3 * index + 2]);
}

/** A slice would keep its whole bundle in memory. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}
