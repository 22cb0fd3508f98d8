// Looks for the articles of missing and failed entries, and queues again those that can now be read.
// Nothing proves that an article is gone for good, so an entry is looked for as long as the queue keeps it.

import type { Octets } from "../base/octets.ts";
import { pack, unpack } from "../base/packed-entries.ts";
import { DAY, HOUR, plural } from "../base/units.ts";
import { plainId } from "../queue/bundle.ts";
import { IndexSet } from "../queue/index-set.ts";
import { type Kept, marksOnly } from "../queue/queue.ts";
import { isFault } from "../spool/fault.ts";
import { kindOf } from "../spool/reference.ts";
import type { Inspection } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import type { Environment } from "./context.ts";
import { type Counters, uncount } from "./counters.ts";
import { KEPT_REJECTIONS } from "./rejections.ts";
import { otherPaths, relocate } from "./relocation.ts";

/** How long a missing entry is kept for a peer without max_age. */
const KEPT_FOR = 10 * DAY;
/** One search gives up after this many articles that are still away, and the next goes on from there. */
const MOST_FRUITLESS = 50_000;
/** Bounds how often in an hour one article is queued again: its headers may be readable and its body not. */
const MOST_TIMES_FOUND = 5;
/** Bounds the articles for which that is counted. */
const MOST_COUNTED = 100_000;

export class MissingSearch {
  private readonly timesFound = new Map<string, number>();
  private countedSince = performance.now();

  constructor(
    private readonly environment: Environment,
    private readonly signal: AbortSignal,
  ) {}

  async run(peer: string, maxAge: number, counters: Counters): Promise<void> {
    const { queue, clock, log, continuous } = this.environment;
    const now = clock.earliest();
    const before = now - (maxAge < Infinity ? maxAge : KEPT_FOR);
    await queue.forget(peer, "missing", { before, keep: Infinity });
    await queue.forget(peer, "rejected", { before: now - KEPT_REJECTIONS.time, keep: KEPT_REJECTIONS.count });
    for (const as of ["missing", "failed"] as const) {
      const found = await this.search(peer, as);
      if (found === 0) continue;
      if (!continuous) uncount(counters, as, found);
      log.info(`${plural(found, `${as} article`)} can be read again, and will be offered`, { peer, found });
    }
  }

  private async search(peer: string, as: Kept["as"]): Promise<number> {
    const { queue } = this.environment;
    const mark = `~search ${as} ${encodeURIComponent(peer)}`;
    const start = queue.marks.get(mark);
    let cursor = start;
    let found = 0;
    for (let fruitless = 0; fruitless < MOST_FRUITLESS && !this.signal.aborted; ) {
      const kept = await queue.kept(peer, as, cursor);
      cursor = kept?.cursor;
      if (!kept) break;
      const count = await this.lookFor(peer, kept);
      found += count;
      fruitless += kept.indexes.size - count;
    }
    if (cursor !== start) await queue.append(marksOnly([[mark, cursor]]));
    return found;
  }

  /** Resolves to how many were found. */
  private async lookFor(peer: string, kept: Kept): Promise<number> {
    const { environment } = this;
    const { queue, spoolReader } = environment;
    const { origin } = kept.bundle;
    const indexes = [...kept.indexes];
    const { ids, references } = unpack(kept.bundle, indexes);
    const entries = indexes
      .map((index, position) => ({
        index,
        id: ids[position] as Octets,
        reference: references[position] as Octets,
      }))
      // An article that the queue itself holds cannot have changed.
      .filter(({ id, reference }) => kindOf(reference) !== "inline" && !this.foundTooOften(peer, id));
    const results = await runInSlices(spoolReader, entries.length, (from, to) => {
      const part = entries.slice(from, to);
      const packed = pack(
        part.map(({ id }) => plainId(id)),
        part.map(({ reference }) => reference),
      );
      return spoolReader.run("inspect", { origin, entries: packed, fields: false });
    });
    const back = entries.filter((_, position) => isThere(results[position] as Inspection));
    const away = entries
      .filter((_, position) => !isThere(results[position] as Inspection))
      .map((entry) => ({ ...entry, paths: otherPaths(environment, origin, entry.id, entry.reference) }));
    const moved = [...(await relocate(environment, peer, origin, away))];
    if (back.length + moved.length === 0) return 0;
    for (const { id } of [...back, ...moved]) this.countFound(peer, id);
    const [again, requeued] = [back, moved].map((some) => IndexSet.of(some.map(({ index }) => index)));
    return queue.reopen(peer, kept, again as IndexSet, requeued as IndexSet);
  }

  private foundTooOften(peer: string, id: Octets): boolean {
    if (this.timesFound.size > MOST_COUNTED || performance.now() - this.countedSince > HOUR) {
      this.timesFound.clear();
      this.countedSince = performance.now();
    }
    return (this.timesFound.get(peer + id) ?? 0) >= MOST_TIMES_FOUND;
  }

  private countFound(peer: string, id: Octets): void {
    if (plainId(id) === "") return;
    // A copy, since a slice would keep its whole bundle in memory.
    const key = Buffer.from(peer + id).toString();
    this.timesFound.set(key, (this.timesFound.get(key) ?? 0) + 1);
  }
}

/** A file that has only just been written counts as there. It rests while its entry is pending. */
function isThere(result: Inspection): boolean {
  return !isFault(result) || result.wait !== undefined;
}
