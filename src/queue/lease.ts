import type { Batch, Outcome } from "./queue.ts";

/** What a lease has been told since it was last committed. */
export class Changes {
  readonly settled: number[] = [];
  /** The outcome of each settled entry. */
  readonly outcomes: Outcome[] = [];
  readonly deferred: number[] = [];
  /** How long the deferred entries wait. */
  wait = 0;
  /** By reason. */
  readonly failed = new Map<string, number[]>();
  readonly removed: number[] = [];
  readonly released: number[] = [];
}

/**
 * Some entries of a batch, lent to one peer. Each must be ended once, by one of the methods here.
 * They only take notes, which the queue commits many at a time.
 */
export class Lease {
  /** How many entries have not been ended. */
  open: number;
  private changes: Changes | undefined;

  constructor(
    readonly batch: Batch,
    readonly indexes: readonly number[],
    /** How often these entries have been deferred. */
    readonly attempts: number,
    /** Whether they were queued as fresh news. */
    readonly fresh: boolean,
    /** Called at the first change after a commit. */
    private readonly onChange: (lease: Lease) => void,
  ) {
    this.open = indexes.length;
  }

  settle(index: number, outcome: Outcome): void {
    const changes = this.end();
    changes.settled.push(index);
    changes.outcomes.push(outcome);
  }

  defer(index: number, wait: number): void {
    const changes = this.end();
    changes.deferred.push(index);
    changes.wait = wait;
  }

  fail(index: number, reason: string): void {
    const { failed } = this.end();
    const same = failed.get(reason);
    if (same) same.push(index);
    else failed.set(reason, [index]);
  }

  /** Takes the entry off the books: it is durable in another queue, or was counted before. */
  remove(index: number): void {
    this.end().removed.push(index);
  }

  /** Gives the entry back untouched. */
  release(index: number): void {
    this.end().released.push(index);
  }

  /** For the queue. */
  takeChanges(): Changes {
    const changes = this.changes ?? new Changes();
    this.changes = undefined;
    return changes;
  }

  private end(): Changes {
    if (--this.open < 0) throw new Error("an entry was ended twice");
    if (!this.changes) {
      this.changes = new Changes();
      this.onChange(this);
    }
    return this.changes;
  }
}
