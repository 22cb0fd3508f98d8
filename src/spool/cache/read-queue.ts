// The articles that one peer waits for from one source. They are gathered into jobs for the reader threads.

import Denque from "denque";
import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import type { EntryRange } from "../../base/entry-range.ts";
import { idAt, type PackedEntries, pack, pick, referenceAt } from "../../base/packed-entries.ts";
import { clamp } from "../../base/units.ts";
import type { CachedBundle } from "./cached-bundle.ts";

/** Bounds the articles in one job. */
const JOB_ARTICLES = 1024;

export class PendingRead implements EntryRange {
  constructor(
    readonly cached: CachedBundle,
    public from: number,
    readonly to: number,
    /** A guess at the length of each article, which sizes the job. */
    readonly guess: number,
    /** Whether the article has proved too long for a job. Then `guess` is at least its length. */
    readonly unfit: boolean = false,
  ) {}

  part(from: number, to: number): PendingRead {
    return new PendingRead(this.cached, from, to, this.guess);
  }
}

export class ReadQueue {
  /** How many of its jobs are running. */
  jobs = 0;
  private readonly queued = new Denque<PendingRead>();
  private readonly leftOver = new Denque<PendingRead>();

  constructor(
    readonly peer: string,
    /** Called for an entry that will not be read after all. */
    private readonly onDropped: (cached: CachedBundle, index: number) => void,
  ) {}

  get empty(): boolean {
    return this.queued.length + this.leftOver.length === 0;
  }

  add(read: PendingRead): void {
    this.queued.push(read);
  }

  /** The next read, whose first article is still wanted. */
  peek(): PendingRead | undefined {
    for (;;) {
      const reads = this.leftOver.length > 0 ? this.leftOver : this.queued;
      const read = reads.peekFront();
      if (!read) return undefined;
      if (read.from === read.to) reads.shift();
      else if (read.cached.wants[read.from] === 0) this.onDropped(read.cached, read.from++);
      else return read;
    }
  }

  /** Takes the next reads, as long as they are from one bundle and should fit in `room`. */
  gather(cached: CachedBundle, room: number): PendingRead[] {
    const reads: PendingRead[] = [];
    let left = room;
    let count = 0;
    for (let read = this.peek(); read?.cached === cached; read = this.peek()) {
      const { from, guess } = read;
      const end = Math.min(read.to, from + JOB_ARTICLES - count, from + Math.floor(left / guess));
      if (end <= from) break;
      const unwanted = cached.wants.subarray(from, end).indexOf(0);
      const to = unwanted < 0 ? end : from + unwanted;
      reads.push(read.part(from, to));
      read.from = to;
      count += to - from;
      left -= (to - from) * guess;
    }
    return reads;
  }

  /**
   * Articles that did not fit their job are read next, unless they have proved far larger than guessed:
   * then sessions asked for more than they can hold, and must ask again.
   */
  requeue([first, ...others]: PendingRead[], unfitLength: number, meanLength: number): void {
    if (!first) return;
    const { cached, from, guess } = first;
    this.leftOver.push(
      new PendingRead(cached, from, from + 1, clamp(unfitLength, guess, MAX_ARTICLE_BYTES), unfitLength > 0),
    );
    for (const read of [first.part(from + 1, first.to), ...others]) {
      if (Math.max(meanLength, unfitLength / 16) <= 4 * read.guess) this.leftOver.push(read);
      else for (let index = read.from; index < read.to; index++) this.onDropped(read.cached, index);
    }
  }
}

/** The first `count` entries, and the rest. */
export function divide(reads: readonly PendingRead[], count: number): [PendingRead[], PendingRead[]] {
  const parts: [PendingRead[], PendingRead[]] = [[], []];
  let left = count;
  for (const read of reads) {
    const middle = Math.min(read.to, read.from + left);
    left -= middle - read.from;
    if (middle > read.from) parts[0].push(middle === read.to ? read : read.part(read.from, middle));
    if (middle < read.to) parts[1].push(read.part(middle, read.to));
  }
  return parts;
}

export function packEntries({ bundle, ids }: CachedBundle, ranges: readonly EntryRange[]): PackedEntries {
  if (ids.size === 0) return pick(bundle, ranges);
  const indexes = ranges.flatMap(({ from, to }) => Array.from({ length: to - from }, (_, at) => from + at));
  return pack(
    indexes.map((index) => ids.get(index) ?? idAt(bundle, index)),
    indexes.map((index) => referenceAt(bundle, index)),
  );
}
