// What the article cache holds: its regions, the bundles that they belong to, and the scans of large
// articles. article-cache.ts decides what is read into it.

import { entryCount } from "../../base/packed-entries.ts";
import { MIB } from "../../base/units.ts";
import type { Bundle } from "../../queue/bundle.ts";
import type { Fault } from "../fault.ts";
import type { Frames, SpoolReader } from "../threads/jobs.ts";
import type { Allocator } from "./allocator.ts";
import type { Region } from "./cached-bundle.ts";
import { ABSENT, CachedBundle, emptyRegion, FAULTY, LARGE, READY } from "./cached-bundle.ts";
import type { PageFrames } from "./early-frames.ts";
import { EARLY_FRAMES_KEPT } from "./early-frames.ts";
import { LargeArticle } from "./large-article.ts";

/** Bounds the scans that are kept for the other peers. */
const IDLE_SCANS = 1024;

/** Bounds the bundles that unwanted articles keep in memory: one small article can keep a thousand entries. */
const BUNDLE_BYTES = 8 * MIB;

export class CacheContents {
  /** How many peers might want the same article. */
  peers = 1;
  /** The filled regions, oldest first. */
  readonly regions = new Set<Region>();
  private readonly cachedBundles = new Map<number, CachedBundle>();
  /** Large articles that no peer wants now, and whose scans are kept for the other peers. Oldest first. */
  private readonly idleScans = new Map<LargeArticle, [CachedBundle, number]>();
  private filled = 0;
  private bundleBytes = 0;

  constructor(
    private readonly spoolReader: SpoolReader,
    private readonly allocator: Allocator,
  ) {}

  add(region: Region): void {
    this.filled += region.end - region.start;
    this.regions.add(region);
  }

  /** Makes a bundle's early frames its ready articles. */
  adopt(bundle: Bundle, frames: PageFrames, peer: string): void {
    const cached = this.cachedBundle(bundle, false);
    const region = emptyRegion(frames, cached, peer, [{ from: 0, to: entryCount(bundle) }]);
    for (let index = 0; index < frames.ends.length; index++) {
      const [start, end] = [frames.starts[index] as number, frames.ends[index] as number];
      if (end === start || cached.states[index] !== ABSENT) continue;
      cached.uses++;
      this.place(region, index, start, end, frames.doubledDots.get(index));
    }
    this.add(region);
    // This drops the record if none of the frames could be used.
    this.unuse(cached, 0);
    const expire = (): void => {
      if (region.wants > 0) timer.refresh();
      else if (this.regions.has(region)) this.free(region);
    };
    const timer = setTimeout(expire, EARLY_FRAMES_KEPT).unref();
  }

  cachedBundle(bundle: Bundle, headersOnly: boolean): CachedBundle {
    const key = headersOnly ? -bundle.id : bundle.id;
    let cached = this.cachedBundles.get(key);
    if (!cached) {
      cached = new CachedBundle(key, bundle, headersOnly);
      this.cachedBundles.set(key, cached);
      this.bundleBytes += cached.bytes;
    }
    return cached;
  }

  /** Enters what a job has read, and moves the end of its region past that. */
  record(region: Region, { ends, faults, large, doubledDots }: Frames): void {
    const { cached } = region;
    let position = 0;
    for (const { from, to } of region.ranges) {
      for (let index = from; index < to; index++, position++) {
        const wants = cached.wants[index] as number;
        if (ends[position] === region.end) {
          const located = large.get(position);
          cached.states[index] = located ? LARGE : FAULTY;
          if (located) cached.large.set(index, new LargeArticle(this.spoolReader, located));
          else cached.faults.set(index, faults.get(position) as Fault);
          if (wants === 0) this.forget(cached, index);
          continue;
        }
        const start = region.end;
        region.end = ends[position] as number;
        this.place(
          region,
          index,
          start,
          region.end,
          doubledDots.size > 0 ? doubledDots.get(position) : undefined,
        );
      }
    }
  }

  /** Returns whether it is kept. Those that are stale, or hold too many bundles, go. */
  keepScan(cached: CachedBundle, index: number): boolean {
    for (const [idle, entry] of this.idleScans) {
      if (idle.fresh && this.idleScans.size < IDLE_SCANS && this.bundleBytes <= BUNDLE_BYTES) break;
      this.forget(...entry);
    }
    const article = cached.large.get(index) as LargeArticle;
    if (this.peers === 1 || !article.fresh || typeof article.located.location.file === "number") return false;
    this.idleScans.set(article, [cached, index]);
    return true;
  }

  /** For a large article that is wanted again: its kept scan is used only if it is fresh. */
  reuseScan(cached: CachedBundle, index: number): void {
    const article = cached.large.get(index) as LargeArticle;
    if (article.fresh) this.idleScans.delete(article);
    else this.forget(cached, index);
  }

  evictUnwanted(keep: number): void {
    for (const region of this.regions) {
      if (this.filled <= keep && this.bundleBytes <= BUNDLE_BYTES) return;
      if (region.wants === 0) this.free(region);
    }
  }

  free(region: Region): void {
    const { cached } = region;
    for (const { from, to } of region.ranges) {
      for (let index = from; index < to; index++)
        if (cached.regions[index] === region) this.forget(cached, index);
    }
    this.regions.delete(region);
    this.filled -= region.end - region.start;
    this.allocator.release(region.start, region.end);
  }

  forget(cached: CachedBundle, index: number): void {
    cached.states[index] = ABSENT;
    cached.regions[index] = undefined;
    if (cached.doubledDots.size > 0) cached.doubledDots.delete(index);
    if (cached.large.size > 0) this.dropLarge(cached, index);
    this.unuse(cached, 1);
  }

  dropLarge(cached: CachedBundle, index: number): void {
    const article = cached.large.get(index);
    if (!article) return;
    article.release();
    this.idleScans.delete(article);
    cached.large.delete(index);
  }

  unuse(cached: CachedBundle, count: number): void {
    cached.uses -= count;
    if (cached.uses > 0) return;
    this.cachedBundles.delete(cached.key);
    this.bundleBytes -= cached.bytes;
  }

  private place(region: Region, index: number, start: number, end: number, dots: number[] | undefined): void {
    const { cached } = region;
    if (dots) cached.doubledDots.set(index, dots);
    cached.states[index] = READY;
    cached.regions[index] = region;
    cached.starts[index] = start;
    cached.ends[index] = end;
    region.wants += cached.wants[index] as number;
    region.releasesLeft += this.peers;
  }
}
