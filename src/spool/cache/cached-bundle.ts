// The cache's records: which articles of a bundle are where in memory (CachedBundle), the memory that one
// job filled (Region), and a peer's hold on some of the articles (CacheHandle).

import { sliceBlock } from "../../article/wire.ts";
import type { EntryRange } from "../../base/entry-range.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount, idLengthAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import type { Bundle } from "../../queue/bundle.ts";
import type { Fault } from "../fault.ts";
import { commandLength } from "../threads/frame.ts";
import type { MemoryRange } from "./allocator.ts";
import type { LargeArticle } from "./large-article.ts";

/** The memory that one job filled. */
export interface Region extends MemoryRange {
  cached: CachedBundle;
  /** The peer that it was read for. */
  peer: string;
  /** The entries that it was asked for. */
  ranges: readonly EntryRange[];
  wants: number;
  pins: number;
  /** How many releases are still to come if every peer wants every article. */
  releasesLeft: number;
}

export function emptyRegion(
  { start, end }: MemoryRange,
  cached: CachedBundle,
  peer: string,
  ranges: readonly EntryRange[],
): Region {
  return { start, end, cached, peer, ranges, wants: 0, pins: 0, releasesLeft: 0 };
}

/** The regions that peers hold beyond equal shares of `bytes`, newest first, since those are needed last. */
export function* beyondShares(regions: ReadonlySet<Region>, bytes: number): Generator<Region> {
  const held = new Map<string, number>();
  for (const { peer, start, end } of regions) held.set(peer, (held.get(peer) ?? 0) + end - start);
  // One more share is for the peer that is asking, which may hold nothing.
  const share = bytes / (held.size + 1);
  for (const region of [...regions].reverse()) {
    const own = held.get(region.peer) as number;
    if (region.pins > 0 || own <= share) continue;
    held.set(region.peer, own - (region.end - region.start));
    yield region;
  }
}

/** The states of an entry's article. article-cache.ts has their diagram. */
export const ABSENT = 0;
export const LOADING = 1;
export const READY = 2;
export const FAULTY = 3;
export const LARGE = 4;

/** The state of one bundle's articles. Each array is indexed by entry. */
export class CachedBundle {
  readonly states: Uint8Array;
  readonly wants: Int32Array;
  /** When ready: the TAKETHIS line and the data block, in ArticleCache.bytes. */
  readonly starts: Int32Array;
  readonly ends: Int32Array;
  readonly regions: (Region | undefined)[];
  readonly doubledDots = new Map<number, number[]>();
  readonly faults = new Map<number, Fault>();
  readonly large = new Map<number, LargeArticle>();
  /** The message-ids that the bundle lacks. */
  readonly ids = new Map<number, Octets>();
  /** The number of wants, plus that of entries which are not absent. At zero the record is dropped. */
  uses = 0;
  /** Of the jobs that are running, the one that is furthest behind. */
  reading: { from: number; readQueue: object; since: number } | undefined;

  constructor(
    readonly key: number,
    readonly bundle: Bundle,
    readonly headersOnly: boolean,
  ) {
    const count = entryCount(bundle);
    const memory = new ArrayBuffer(13 * count);
    this.wants = new Int32Array(memory, 0, count);
    this.starts = new Int32Array(memory, 4 * count, count);
    this.ends = new Int32Array(memory, 8 * count, count);
    this.states = new Uint8Array(memory, 12 * count, count);
    this.regions = new Array(count).fill(undefined);
  }

  /** Roughly the memory that it and its bundle take. */
  get bytes(): number {
    return 2 * KIB + this.bundle.text.length + 33 * this.states.length;
  }
}

/** A peer's hold on the articles of consecutive entries. Members that take no index describe the first. */
export class CacheHandle implements EntryRange {
  constructor(
    readonly cached: CachedBundle,
    public from: number,
    readonly to: number,
  ) {}

  /** Whether it must be loaded again. */
  get dropped(): boolean {
    return this.cached.states[this.from] === ABSENT;
  }

  get loading(): boolean {
    const state = this.cached.states[this.from];
    return state === LOADING || (state === LARGE && !this.large?.scan);
  }

  /** If the article is sent in pieces. Then it has no place in shared memory. */
  get large(): LargeArticle | undefined {
    return this.cached.states[this.from] === LARGE ? this.cached.large.get(this.from) : undefined;
  }

  get fault(): Fault | undefined {
    return this.cached.states[this.from] === FAULTY ? this.cached.faults.get(this.from) : undefined;
  }

  get start(): number {
    return this.cached.starts[this.from] as number;
  }

  /** Where the last article ends. */
  get end(): number {
    return this.cached.ends[this.to - 1] as number;
  }

  get doubledDots(): number[] | undefined {
    return this.dotsAt(this.from);
  }

  /** Whether an article is ready, and can go in one slice with the one before it. */
  continuesAt(index: number): boolean {
    const { regions, starts, ends } = this.cached;
    return (
      index < this.to &&
      regions[index] === regions[index - 1] &&
      starts[index] === ends[index - 1] &&
      !this.dotsAt(index) &&
      !this.dotsAt(index - 1)
    );
  }

  /** An article's length as sent, with its TAKETHIS line. */
  frameLength(index: number): number {
    const { starts, ends } = this.cached;
    return (ends[index] as number) - (starts[index] as number) + (this.dotsAt(index)?.length ?? 0);
  }

  blockLength(index: number = this.from): number {
    const { ids, bundle, states, large } = this.cached;
    if (states[index] === LARGE) return (large.get(index) as LargeArticle).blockLength;
    const id = ids.size > 0 ? ids.get(index) : undefined;
    return this.frameLength(index) - commandLength(id ? id.length : idLengthAt(bundle, index));
  }

  /** Takes off the first `count` entries. */
  split(count: number): CacheHandle {
    this.from += count;
    return new CacheHandle(this.cached, this.from - count, this.from);
  }

  private dotsAt(index: number): number[] | undefined {
    const { doubledDots } = this.cached;
    return doubledDots.size > 0 ? doubledDots.get(index) : undefined;
  }
}

/** What to write for pinned articles. Those that follow each other in memory are one slice. */
export function slicesOf(bytes: Buffer, handles: readonly CacheHandle[]): Buffer[] {
  const slices: Buffer[] = [];
  for (let at = 0; at < handles.length; ) {
    const { start, doubledDots } = handles[at] as CacheHandle;
    let { end } = handles[at++] as CacheHandle;
    while (!doubledDots && at < handles.length) {
      const next = handles[at] as CacheHandle;
      if (next.start !== end || next.doubledDots) break;
      end = next.end;
      at++;
    }
    sliceBlock(bytes, start, end, doubledDots, slices);
  }
  return slices;
}
