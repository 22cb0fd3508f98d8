// Looks at pages of paths, several at a time, and takes their new files in in the order of the pages.

import type { Octets } from "../../base/octets.ts";
import type { ExaminedPage, NewFileFinder, TakenPage } from "./new-files.ts";

/** Bounds the pages that are being examined, and those that are being committed. */
const PAGES_AT_A_TIME = 4;

/** `fitting` grows by this many with each job that finishes its paths. */
const GROWTH = 16;

export class ScanPipeline {
  /** How many files it has seen. */
  files = 0;
  /** How many paths one job gets through. More would be left over, and the jobs after it would wait for those. */
  private fitting = Infinity;
  private readonly examining: Promise<ExaminedPage>[] = [];
  private readonly committing: Promise<void>[] = [];

  constructor(
    private readonly finder: NewFileFinder,
    private readonly fresh: boolean,
    private readonly onTaken: (taken: TakenPage) => Promise<void> | void,
  ) {}

  /** Resolves when another page may be added. */
  async add(paths: readonly Octets[]): Promise<void> {
    for (let at = 0; at < paths.length; ) {
      const part = paths.slice(at, at + this.fitting);
      at += part.length;
      const examined = this.finder.examine(part);
      // It is awaited in its turn.
      examined.catch(() => {});
      if (this.examining.push(examined) >= PAGES_AT_A_TIME) await this.takeOldest();
    }
  }

  /** Resolves when `onTaken` has been told of every path. */
  async drain(): Promise<void> {
    while (this.examining.length > 0) await this.takeOldest();
  }

  /** Resolves when the new files are in the queue. */
  async finish(): Promise<void> {
    await this.drain();
    await Promise.all(this.committing.splice(0));
  }

  private async takeOldest(): Promise<void> {
    for (let next = this.examining.shift(); next; ) {
      const examined = await next;
      const taken = this.finder.take(examined, this.fresh);
      this.fitting = taken.leftOver.length > 0 ? examined.count : this.fitting + GROWTH;
      this.files += taken.files;
      if (this.committing.push(taken.queued) > PAGES_AT_A_TIME) await this.committing.shift();
      await this.onTaken(taken);
      next = taken.leftOver.length > 0 ? this.finder.examine(taken.leftOver) : undefined;
    }
  }
}
