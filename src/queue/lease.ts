// How entries leave the queue for a peer, and how their outcomes get back. An entry stays in the queue
// while it is leased, so a crash loses only outcomes, and those entries are offered again.

import type { EntryRange } from "../base/entry-range.ts";
import { getOrSet } from "../base/maps.ts";
import type { Octets } from "../base/octets.ts";
import type { Outcome } from "./account.ts";
import type { Bundle } from "./bundle.ts";
import { IndexSet } from "./index-set.ts";

/** What has become of a lease's entries since its last commit. */
export class Changes {
  readonly settled = new Map<Outcome, IndexSet>();
  /** Those of the settled entries that have a reason, by outcome and reason. */
  readonly reasons = new Map<Outcome, Map<string, IndexSet>>();
  /** By index: the ids of entries that were queued without one. */
  readonly foundIds = new Map<number, Octets>();
  /** Those of the settled entries that are to be kept. */
  readonly kept = new Map<"missing" | "rejected", IndexSet>();
  readonly deferred = new IndexSet();
  /** How long the deferred entries wait. */
  wait = 0;
  /** By reason. */
  readonly failed = new Map<string, IndexSet>();
  readonly removed = new IndexSet();
  readonly relayed = new IndexSet();
  readonly released = new IndexSet();
}

/**
 * Some entries of a bundle, held by one peer. Each must be ended once, by one of the methods here. Those
 * only take notes, which the queue commits many at a time.
 */
export class Lease {
  /** How many entries have not been ended. */
  open: number;
  private changes: Changes | undefined;

  constructor(
    readonly bundle: Bundle,
    readonly indexes: IndexSet,
    /** How often these entries have been tried. Above 0, they are checked before they are sent. */
    readonly attempts: number,
    /** Whether they were queued as fresh news. */
    readonly fresh: boolean,
    /** Called at the first change after a commit. */
    private readonly onChange: (lease: Lease) => void,
    /** For entries that wait to be verified: the answer that they had. */
    readonly answer: string = "",
  ) {
    this.open = indexes.size;
  }

  settle(range: EntryRange, outcome: Outcome, reason: string = ""): void {
    const changes = this.end(range);
    setAt(changes.settled, outcome).add(range);
    if (outcome === "missing") setAt(changes.kept, outcome).add(range);
    if (reason !== "")
      setAt(
        getOrSet(changes.reasons, outcome, () => new Map()),
        reason,
      ).add(range);
  }

  /** Settles the entries as rejected, and keeps them in case the peer turns out to have been at fault. */
  rejectForNow(range: EntryRange, reason: string = ""): void {
    this.settle(range, "rejected", reason);
    setAt((this.changes as Changes).kept, "rejected").add(range);
  }

  /** Call this just after an entry has been ended, if it was queued without its id. */
  identify(index: number, id: Octets): void {
    this.changes?.foundIds.set(index, id);
  }

  defer(range: EntryRange, wait: number): void {
    const changes = this.end(range);
    changes.deferred.add(range);
    changes.wait = wait;
  }

  fail(range: EntryRange, reason: string): void {
    setAt(this.end(range).failed, reason).add(range);
  }

  /** Removes the entries without an outcome: they have been queued anew, or were counted before. */
  remove(range: EntryRange): void {
    this.end(range).removed.add(range);
  }

  /** For the local queue: the entries are on the brokers now. It stops counting them, and keeps a copy. */
  relay(range: EntryRange): void {
    this.end(range).relayed.add(range);
  }

  /** Gives the entries back untouched. */
  release(range: EntryRange): void {
    this.end(range).released.add(range);
  }

  /** Only the queue calls this, when it commits. */
  takeChanges(): Changes {
    const changes = this.changes ?? new Changes();
    this.changes = undefined;
    return changes;
  }

  private end({ from, to }: EntryRange): Changes {
    this.open -= to - from;
    if (this.open < 0) throw new Error("an entry was ended twice");
    if (!this.changes) {
      this.changes = new Changes();
      this.onChange(this);
    }
    return this.changes;
  }
}

function setAt<Key>(sets: Map<Key, IndexSet>, key: NoInfer<Key>): IndexSet {
  return getOrSet(sets, key, () => new IndexSet());
}
