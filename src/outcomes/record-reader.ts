// Reads the outcomes on record, oldest first, under the names that the peers have now.

import { join } from "node:path";
import type { Octets } from "../base/octets.ts";
import { idAt } from "../base/packed-entries.ts";
import { SECOND } from "../base/units.ts";
import { type Bundle, bundleTime, indexesOf, plainId } from "../queue/bundle.ts";
import type { IndexSet } from "../queue/index-set.ts";
import type { RecordDirectory } from "./record-directory.ts";
import { type Recorded, readSegment } from "./segment.ts";
import type { Period } from "./totals-files.ts";

/** With more ids than this, decoding every bundle is faster than searching the bytes for each id. */
const MOST_SEARCHED = 32;

export class RecordReader {
  /** Where bytes had to be skipped, for people. */
  readonly damage: string[] = [];

  constructor(private readonly directory: RecordDirectory) {}

  /** The outcomes of these articles, each with its id. */
  *ofArticles(ids: ReadonlySet<Octets>): Generator<[Octets, Recorded]> {
    const patterns = [...ids].map((id) => Buffer.from(id, "latin1"));
    const mayHold = (bytes: Buffer): boolean =>
      ids.size > MOST_SEARCHED || patterns.some((id) => bytes.includes(id));
    const found = new WeakMap<Bundle, IndexSet>();
    for (const recorded of this.read(0, mayHold, mayHold)) {
      const { bundle, indexes } = recorded;
      if (!found.has(bundle)) found.set(bundle, indexesOf(bundle, ids));
      for (const index of indexes.without().extract(found.get(bundle) as IndexSet))
        yield [plainId(idAt(bundle, index)), recorded];
    }
  }

  /** Its outcomes for the entries that were queued in the period. Those before `endedSince` may be left out. */
  ofPeer(peer: string, { since, until }: Period, endedSince: number = since): Generator<Recorded> {
    const inPeriod = (bundle: Buffer): boolean => since <= bundleTime(bundle) && bundleTime(bundle) < until;
    return this.read(endedSince, () => true, inPeriod, peer);
  }

  private *read(
    since: number,
    wantsSegment: (bytes: Buffer) => boolean,
    wantsBundle: (bytes: Buffer) => boolean,
    only?: string,
  ): Generator<Recorded> {
    const { directory } = this;
    const currentName = directory.currentNames();
    const ofPeer = (peer: string, time: number): boolean =>
      only === undefined || currentName(peer, time) === only;
    // The kernel dates files by a coarse clock.
    for (const { name } of directory.segments().filter(({ ended }) => ended + SECOND >= since)) {
      const bytes = directory.read(name);
      if (!bytes || !wantsSegment(bytes)) continue;
      const before = this.damage.length;
      const onDamage = (offset: number): void => {
        const problem = `${join(directory.path, name)} is damaged at byte ${offset}, and lacks some outcomes`;
        if (this.damage.length === before) this.damage.push(problem);
      };
      for (const recorded of readSegment(bytes, wantsBundle, ofPeer, onDamage))
        yield { ...recorded, peer: currentName(recorded.peer, recorded.time) };
    }
  }
}
