// How a queue tells the record of outcomes (src/outcomes) what has ended. It does so before it commits, so
// that a crash may put an outcome on record twice, but leaves none out.

import { entryCount, idAt, pack, referenceAt } from "../base/packed-entries.ts";
import type { Ending } from "./account.ts";
import { allIndexes, type Bundle, bundleEnd } from "./bundle.ts";
import { IndexSet } from "./index-set.ts";
import type { Changes } from "./lease.ts";
import type { RoutedPage } from "./queue.ts";

/** Entries of one bundle that have ended in the same way for one peer. */
export interface Ended {
  peer: string;
  bundle: Bundle;
  indexes: IndexSet;
  outcome: Ending;
  /** The peer's reply, the key of the rule or the limit, or why the article could not be read. */
  reason: string;
}

/** The mark that holds a listener's `position`. */
export const POSITION_MARK = "~record";

/** No method throws. */
export interface OutcomeListener {
  ended(ended: Ended): void;
  /** The queue is about to commit what it has told. */
  flush(): void;
  /** What the local queue is to store with that commit, in place of `stored`. */
  position(stored: string | undefined): string | undefined;
}

export function tellChanges(listener: OutcomeListener, peer: string, leased: Bundle, changes: Changes): void {
  const bundle = changes.foundIds.size > 0 ? withFoundIds(leased, changes) : leased;
  for (const [outcome, settled] of changes.settled) {
    const plain = settled.without();
    for (const [reason, indexes] of changes.reasons.get(outcome) ?? [])
      listener.ended({ peer, bundle, indexes: plain.extract(indexes), outcome, reason });
    if (plain.size > 0) listener.ended({ peer, bundle, indexes: plain, outcome, reason: "" });
  }
  for (const [reason, indexes] of changes.failed)
    listener.ended({ peer, bundle, indexes, outcome: "failed", reason });
}

/** Filtered entries are in no bundle of the queue, so bundles of their ids alone are made for them. */
export function tellFiltered(listener: OutcomeListener, { entries, routes }: RoutedPage, time: number): void {
  if (routes.every(({ filteredBy }) => !filteredBy?.size)) return;
  for (let from = 0, to = 0; from < entryCount(entries); from = to) {
    to = bundleEnd(entries, from);
    const ids = Array.from({ length: to - from }, (_, index) => idAt(entries, from + index));
    const packed = pack(ids, new Array(ids.length).fill(""));
    const bundle = { id: 0, time, origin: "", bytes: packed.text.length, ...packed };
    for (const { peer, filteredBy = [] } of routes) {
      for (const [reason, all] of filteredBy) {
        const indexes = IndexSet.of(
          all.filter((index) => from <= index && index < to).map((index) => index - from),
        );
        if (indexes.size > 0) listener.ended({ peer, bundle, indexes, outcome: "filtered", reason });
      }
    }
  }
}

/** A copy, in which the entries that were queued without an id have the one that was found later. */
function withFoundIds(bundle: Bundle, { foundIds }: Changes): Bundle {
  const indexes = [...allIndexes(bundle)];
  const ids = indexes.map((index) => foundIds.get(index) ?? idAt(bundle, index));
  const references = indexes.map((index) => referenceAt(bundle, index));
  return { ...bundle, id: 0, ...pack(ids, references) };
}
