// The cache of encoded articles, in memory that is shared with the reader threads. An article is read when
// a peer first wants it, and other peers that want it soon after use the same bytes. The cache is bounded
// in bytes. Only a socket write pins memory: an article that a slow peer is merely waiting to send can be
// evicted, and is read again when its turn comes.
//
//   absent ──load──> loading: queued, then in a job ──> ready, in a region ──freed or evicted──> absent
//                                                    ├─> large: located and scanned, to go in pieces
//                                                    └─> faulty
//
// Each peer has a read queue for each source, and every such queue may have a job running, so a source that
// hangs holds up only those who wait for it. When slow peers have pinned the memory, or very many jobs are
// running, memory is short: reads become small, and all but small articles go in pieces.

import { roomToEncode } from "../../article/wire.ts";
import type { EntryRange } from "../../base/entry-range.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { clamp, KIB, MIB } from "../../base/units.ts";
import type { Bundle } from "../../queue/bundle.ts";
import type { Fault } from "../fault.ts";
import { faultOf, isFault } from "../fault.ts";
import { allFaulty, type Frames, LONGEST_JOB, type SpoolReader } from "../threads/jobs.ts";
import { Allocator, type MemoryRange } from "./allocator.ts";
import { CacheContents } from "./cache-contents.ts";
import {
  ABSENT,
  beyondShares,
  type CachedBundle,
  CacheHandle,
  emptyRegion,
  FAULTY,
  LARGE,
  LOADING,
  type Region,
} from "./cached-bundle.ts";
import { EarlyFrames } from "./early-frames.ts";
import type { LargeArticle } from "./large-article.ts";
import { divide, PendingRead, packEntries, ReadQueue } from "./read-queue.ts";

/** Articles that no peer is waiting for are kept for the other peers, up to this much in all. */
const SHARED_BYTES = 16 * MIB;
/**
 * Unless memory is short, jobs stay within this many bytes from the start of the cache, which bounds the
 * pages that are ever touched. Each session takes `perSession` off it, as room for its pieces when memory
 * is short.
 */
const USUAL_AREA = { most: 40 * MIB, least: 12 * MIB, perSession: 224 * KIB };
/** What all sessions together may read ahead. */
const READ_AHEAD = 24 * MIB;
/** The longest article that is held whole, as a rule and when memory is short. */
const LONGEST_WHOLE = { usual: MIB, memoryShort: 64 * KIB };
/** Bounds what one job reads, so that its first articles do not wait long for its last. */
const JOB_BYTES = 4 * MIB;
/** Room beyond the guess, so that one larger article does not end a job early. */
const JOB_SLACK = 256 * KIB;
/** Room for the TAKETHIS line before an article. */
const LONGEST_COMMAND = 512;

export class ArticleCache {
  readonly bytes: Buffer;

  /** How many sessions share the memory. */
  sessions = 0;

  readonly early = new EarlyFrames(
    (bytes) => {
      if (this.sessions === 0) return undefined;
      this.contents.evictUnwanted(SHARED_BYTES - bytes);
      return this.allocator.allocate(bytes, bytes, this.usualArea);
    },
    (memory) => this.freePieces(memory),
  );

  private readonly allocator: Allocator;
  private readonly contents: CacheContents;
  /** By peer and origin. Each lasts while it has reads or jobs. */
  private readonly readQueues = new Map<string, ReadQueue>();

  private waiters = new Set<() => void>();

  /** Whether memory was short for the last job. */
  private memoryShort = false;
  /**
   * Whether a job found no free memory, since socket writes have pinned it all. unpinAndRelease then tries
   * again.
   */
  private exhausted = false;
  private scheduled = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly spoolReader: SpoolReader) {
    this.bytes = spoolReader.bytes;
    this.allocator = new Allocator(spoolReader.bytes.length);
    this.contents = new CacheContents(spoolReader, this.allocator);
  }

  /** How many peers might want the same article. */
  set peers(count: number) {
    this.contents.peers = count;
  }

  /** How far a session may read ahead of its socket, in bytes, if its peer has so many connections. */
  readAheadBytes(connections: number): number {
    const own = Math.max(1, connections);
    const peers = clamp(this.sessions - own + 1, 1, Math.max(1, this.contents.peers));
    return clamp((this.memoryShort ? READ_AHEAD / 4 : READ_AHEAD) / peers / own, 64 * KIB, 8 * MIB);
  }

  /** Call this when a peer has leased entries of the bundle, so that its early frames can be used. */
  leased(bundle: Bundle, peer: string): void {
    const frames = this.early.take(bundle);
    if (frames) this.contents.adopt(bundle, frames, peer);
  }

  /**
   * Declares that a peer wants these articles. Each must be released once. `id` is for a single entry whose
   * bundle lacks it.
   */
  want(bundle: Bundle, { from, to }: EntryRange, id: Octets | undefined, headersOnly: boolean): CacheHandle {
    const cached = this.contents.cachedBundle(bundle, headersOnly);
    if (id !== undefined) cached.ids.set(from, id);
    cached.uses += to - from;
    const { wants, regions, states } = cached;
    for (let index = from; index < to; index++) {
      (wants[index] as number)++;
      const region = regions[index];
      if (region) region.wants++;
      // The fault that another peer was told of may have passed.
      else if (states[index] === FAULTY) this.contents.forget(cached, index);
      else if (states[index] === LARGE && wants[index] === 1) this.contents.reuseScan(cached, index);
    }
    return new CacheHandle(cached, from, to);
  }

  /**
   * Queues reads for those of the handle's articles that are absent. `guess` is the expected length of
   * each.
   */
  load({ cached, from, to }: CacheHandle, guess: number, peer: string): void {
    const { states } = cached;
    for (let index = from; index < to; index++) {
      const start = index;
      while (index < to && states[index] === ABSENT) states[index++] = LOADING;
      if (index === start) continue;
      cached.uses += index - start;
      this.readQueueOf(peer, cached).add(
        new PendingRead(cached, start, index, Math.min(guess, LONGEST_WHOLE.usual)),
      );
    }
    this.schedule();
  }

  release({ cached, from, to }: CacheHandle): void {
    const { wants, regions, states } = cached;
    for (let index = from; index < to; index++) {
      const left = --(wants[index] as number);
      const region = regions[index];
      if (!region) {
        if (left > 0 || (states[index] === LARGE && this.contents.keepScan(cached, index))) continue;
        if (states[index] === FAULTY || states[index] === LARGE) this.contents.forget(cached, index);
        continue;
      }
      region.releasesLeft--;
      if (--region.wants === 0 && region.releasesLeft <= 0) this.contents.free(region);
    }
    this.contents.unuse(cached, to - from);
  }

  /** Keeps articles where they are while a socket reads from them. They must all be in one region. */
  pin({ cached, from }: CacheHandle): void {
    (cached.regions[from] as Region).pins++;
  }

  unpinAndRelease(handle: CacheHandle): void {
    (handle.cached.regions[handle.from] as Region).pins--;
    this.release(handle);
    if (this.exhausted) this.schedule();
  }

  /** Has a large article scanned. That waits until it is next to be sent, since it reads all of it. */
  scan({ cached, from, large }: CacheHandle): void {
    if (!large || large.scanStarted) return;
    const entry = { origin: cached.bundle.origin, entries: packEntries(cached, [{ from, to: from + 1 }]) };
    void large.runScan(entry, cached.headersOnly).then((fault) => {
      if (fault && cached.large.get(from) === large) {
        this.contents.dropLarge(cached, from);
        cached.states[from] = FAULTY;
        cached.faults.set(from, fault);
      }
      this.wake();
    });
  }

  /** The article is no longer as it was scanned. Whoever wants it next has it read afresh. */
  distrust({ cached, from }: CacheHandle, article: LargeArticle): void {
    if (cached.large.get(from) !== article) return;
    this.contents.forget(cached, from);
    this.wake();
  }

  /**
   * Allocates memory for pieces of a large article, and resolves to the part that `work` filled. Free that
   * with `freePieces`.
   */
  async fill(
    room: number,
    work: (to: number) => Promise<{ end: number } | Fault>,
  ): Promise<MemoryRange | Fault> {
    const memory = this.allocator.allocate(room, room);
    if (!memory) return { kind: "unavailable", cause: "there is no memory left for articles" };
    const result = await work(memory.start);
    this.allocator.release(isFault(result) ? memory.start : result.end, memory.end);
    return isFault(result) ? result : { start: memory.start, end: result.end };
  }

  freePieces({ start, end }: MemoryRange): void {
    this.allocator.release(start, end);
  }

  /** Starts the reads that have been asked for, which otherwise wait for the end of the tick. */
  startJobs(): void {
    if (!this.scheduled) return;
    this.scheduled = this.exhausted = false;
    const share = Math.ceil(this.spoolReader.capacity / this.readQueues.size);
    for (const [key, readQueue] of this.readQueues) {
      while (readQueue.jobs < share && !this.waitsForOthers(readQueue) && this.startJob(readQueue));
      if (readQueue.jobs === 0 && readQueue.empty) this.readQueues.delete(key);
    }
  }

  /** Calls `waiter` once, when the next job or scan ends. */
  whenLoaded(waiter: () => void): void {
    this.waiters.add(waiter);
  }

  private get usualArea(): number {
    return Math.max(USUAL_AREA.least, USUAL_AREA.most - this.sessions * USUAL_AREA.perSession);
  }

  private wake(): void {
    const { waiters } = this;
    this.waiters = new Set();
    for (const waiter of waiters) waiter();
  }

  private readQueueOf(peer: string, { bundle }: CachedBundle): ReadQueue {
    const key = `${peer} ${bundle.origin}`;
    let readQueue = this.readQueues.get(key);
    if (!readQueue) {
      readQueue = new ReadQueue(peer, (cached, index) => this.contents.forget(cached, index));
      this.readQueues.set(key, readQueue);
    }
    return readQueue;
  }

  /** Waits for the end of the tick, so that one job takes all that a session asks for. */
  private schedule(): void {
    if (this.scheduled || this.readQueues.size === 0) return;
    this.scheduled = true;
    queueMicrotask(() => this.startJobs());
  }

  /**
   * Peers that have drifted apart in a bundle have each article read once for each of them. So one that is ahead
   * lets another's job end first, and they come together again.
   */
  private waitsForOthers(readQueue: ReadQueue): boolean {
    const next = readQueue.peek();
    const reading = next?.cached.reading;
    if (!next || !reading || reading.from >= next.from || reading.readQueue === readQueue) return false;
    const wait = reading.since + LONGEST_JOB - performance.now();
    if (wait > 0)
      this.timer ??= setTimeout(() => {
        this.timer = undefined;
        this.schedule();
      }, wait).unref();
    return wait > 0;
  }

  private startJob(readQueue: ReadQueue): boolean {
    const first = readQueue.peek();
    if (!first) return false;
    this.contents.evictUnwanted(SHARED_BYTES - first.guess);
    // An article that the queue itself holds cannot go in pieces, and gets the room it has asked for.
    const needed = (longest: number): number =>
      roomToEncode(first.unfit ? Math.max(first.guess, longest) : longest) + LONGEST_COMMAND;
    let least = needed(first.guess) + JOB_SLACK;
    let memory = this.allocateUsual(readQueue, least, (first.to - first.from - 1) * first.guess);
    // No room now. This is tried again when the queue's running job ends.
    if (!memory && readQueue.jobs > 0) return false;
    this.memoryShort = !memory;
    if (!memory) {
      least = needed(LONGEST_WHOLE.memoryShort);
      memory = this.allocator.allocate(least, least);
    }
    this.exhausted ||= !memory;
    if (!memory) return false;

    const { cached } = first;
    const { headersOnly, bundle } = cached;
    const longestWhole = this.memoryShort ? LONGEST_WHOLE.memoryShort : LONGEST_WHOLE.usual;
    const reads = readQueue.gather(
      cached,
      first.guess + (this.memoryShort ? longestWhole : memory.end - memory.start - least),
    );
    const entries = packEntries(cached, reads);
    readQueue.jobs++;
    const from = (reads[0] as PendingRead).from;
    if (!cached.reading || from < cached.reading.from)
      cached.reading = { from, readQueue, since: performance.now() };
    void this.spoolReader
      .run("frame", { origin: bundle.origin, entries, headersOnly, longestWhole, ...memory })
      .catch((error) => allFaulty(entryCount(entries), memory.start, faultOf(error)))
      .then((frames) => this.endJob(readQueue, cached, reads, memory, frames));
    return true;
  }

  /**
   * `wished` is what the job could use beyond the least. If the read queue has no job running, other
   * articles are evicted to make room.
   */
  private allocateUsual(readQueue: ReadQueue, least: number, wished: number): MemoryRange | undefined {
    const { allocator, usualArea: area } = this;
    const more = Math.floor(JOB_BYTES / Math.ceil(this.readQueues.size / this.spoolReader.capacity));
    const enough = least + Math.min(more, wished);
    const allocate = (): MemoryRange | undefined =>
      allocator.allocate(enough, least + more, area) ?? allocator.allocate(least, enough, area);
    let memory = allocate();
    if (memory || readQueue.jobs > 0) return memory;
    this.contents.evictUnwanted(0);
    memory = allocate();
    for (const region of memory ? [] : beyondShares(this.contents.regions, area)) {
      this.contents.free(region);
      memory = allocate();
      if (memory) break;
    }
    return memory;
  }

  private endJob(
    readQueue: ReadQueue,
    cached: CachedBundle,
    reads: PendingRead[],
    { start, end }: MemoryRange,
    frames: Frames,
  ): void {
    readQueue.jobs--;
    if (cached.reading?.readQueue === readQueue) cached.reading = undefined;
    const done = frames.ends.length;
    const [ranges, unfit] = divide(reads, done);
    const region = emptyRegion({ start, end: start }, cached, readQueue.peer, ranges);
    this.contents.record(region, frames);
    this.allocator.release(region.end, end);
    this.contents.add(region);
    readQueue.requeue(unfit, frames.unfitLength, (region.end - start) / (done || 1));
    if (region.wants === 0) this.contents.free(region);
    this.wake();
    this.schedule();
  }
}
