// Encoded articles in shared memory: read when a peer first wants them, shared among peers, and
// bounded in bytes. Only a socket write pins memory. A body that a slow peer is merely waiting to
// send can be dropped, and is read again when its turn comes.
//
//   absent ──load──> loading: in line, then in a job ──> ready, in a slab ──freed or evicted──> absent
//                                                    ├─> large: located, then scanned, and sent in pieces
//                                                    └─> faulty
//
// Each peer has a line of reads for each source, and every line may have a job running, so a source
// that hangs holds up only those who wait for it. When slow peers have pinned the memory, or very many
// jobs are running, memory is short: reads become small, and all but small articles go in pieces.

import { roomToEncode } from "../article/wire.ts";
import { cause } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { entryCount } from "../base/packed.ts";
import type { Run } from "../base/run.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import { ABSENT, type ArticleList, Body, FAULTY, LARGE, LOADING, READY, Shelf, type Slab } from "./body.ts";
import type { Fault } from "./fault.ts";
import { LargeArticle } from "./large-article.ts";
import { Arena, type Extent } from "./reader/arena.ts";
import { type Frames, isFault, noFrames, type Reader } from "./reader/jobs.ts";
import { divide, entriesOf, Read, Reads } from "./reads.ts";

/** Bodies that no peer is waiting for are kept for the other peers up to this much in all. */
const SHARED_BYTES = 16 * MIB;
/** And while their lists take this much: one small body can keep a thousand entries in memory. */
const SHELF_BYTES = 8 * MIB;
const MOST_BYTES = 40 * MIB;
/** Of that, what all sessions together may read ahead. */
const READ_AHEAD = 24 * MIB;
/** Memory is short while running jobs have this much to write to. Most of it is never touched. */
const MOST_RESERVED = 32 * MIB;
/** The longest article that is held whole, as a rule and when memory is short. */
const LONGEST_WHOLE = { usual: MIB, short: 64 * KIB };
const JOB_BYTES = 4 * MIB;
/** Room beyond the guess, so that one larger article does not end a job early. */
const JOB_SLACK = 256 * KIB;
const LONGEST_COMMAND = 512;

export class Bodies {
  readonly bytes: Buffer;
  /** How many peers might want the same body. */
  peers = 1;
  /** How many sessions share the memory. */
  sessions = 0;

  private readonly arena: Arena;
  private readonly shelves = new Map<number, Shelf>();
  /** Oldest first. */
  private readonly slabs = new Set<Slab>();
  /** By peer and origin, while they have reads or jobs. */
  private readonly lines = new Map<string, Reads>();
  private waiters = new Set<() => void>();
  private filled = 0;
  private shelfBytes = 0;
  private reserved = 0;
  /** Whether the last eviction could not make room. */
  private full = false;
  private scheduled = false;

  constructor(private readonly reader: Reader) {
    this.bytes = reader.bytes;
    this.arena = new Arena(reader.bytes.length);
  }

  /** How far a session may read ahead of its socket, in bytes, if its peer has so many connections. */
  readAhead(connections: number): number {
    const own = Math.max(1, connections);
    const peers = clamp(this.sessions - own + 1, 1, Math.max(1, this.peers));
    return clamp((this.full ? READ_AHEAD / 4 : READ_AHEAD) / peers / own, 64 * KIB, 8 * MIB);
  }

  /** Every wanted entry must be released once. `id` is for a single entry whose list lacks it. */
  want(list: ArticleList, { from, to }: Run, id: Octets | undefined, headersOnly: boolean): Body {
    const key = headersOnly ? -list.id : list.id;
    let shelf = this.shelves.get(key);
    if (!shelf) {
      shelf = new Shelf(key, list, headersOnly);
      this.shelves.set(key, shelf);
      this.shelfBytes += shelf.bytes;
    }
    if (id !== undefined) shelf.ids.set(from, id);
    shelf.uses += to - from;
    const { wants, slabs, states } = shelf;
    for (let index = from; index < to; index++) {
      (wants[index] as number)++;
      const slab = slabs[index];
      if (slab) slab.wants++;
      // The fault that another peer was told of may have passed.
      else if (states[index] === FAULTY) this.forget(shelf, index);
    }
    return new Body(shelf, from, to);
  }

  /** Has those of its articles read that are absent. `guess` is at the length of each. */
  load({ shelf, from, to }: Body, guess: number, peer: string): void {
    const { states } = shelf;
    for (let index = from; index < to; index++) {
      const start = index;
      while (index < to && states[index] === ABSENT) states[index++] = LOADING;
      if (index === start) continue;
      shelf.uses += index - start;
      this.lineOf(peer, shelf).add(new Read(shelf, start, index, Math.min(guess, LONGEST_WHOLE.usual)));
    }
    this.schedule();
  }

  release({ shelf, from, to }: Body): void {
    const { wants, slabs, states } = shelf;
    for (let index = from; index < to; index++) {
      const left = --(wants[index] as number);
      const slab = slabs[index];
      if (!slab) {
        if (left === 0 && (states[index] === FAULTY || states[index] === LARGE)) this.forget(shelf, index);
        continue;
      }
      slab.usesLeft--;
      if (--slab.wants === 0 && slab.usesLeft <= 0) this.free(slab);
    }
    this.unuse(shelf, to - from);
  }

  /** Keeps a body where it is while a socket reads from it. Each of its articles must continue the last. */
  pin({ shelf, from }: Body): void {
    (shelf.slabs[from] as Slab).pins++;
  }

  unpinAndRelease(body: Body): void {
    (body.shelf.slabs[body.from] as Slab).pins--;
    this.release(body);
    if (this.reserved === 0) this.schedule();
  }

  /** Has a large article scanned. That waits until it is next to be sent, since it reads all of it. */
  scan({ shelf, from, large }: Body): void {
    if (!large || large.scanning) return;
    const entry = { origin: shelf.list.origin, entries: entriesOf(shelf, [{ from, to: from + 1 }]) };
    void large.runScan(entry, shelf.headersOnly).then((fault) => {
      if (fault && shelf.large.get(from) === large) {
        this.dropLarge(shelf, from);
        shelf.states[from] = FAULTY;
        shelf.faults.set(from, fault);
      }
      this.wake();
    });
  }

  /** The article is no longer as it was scanned. Whoever wants it next has it read afresh. */
  distrust({ shelf, from }: Body, article: LargeArticle): void {
    if (shelf.large.get(from) !== article) return;
    this.forget(shelf, from);
    this.wake();
  }

  /** Lends memory for pieces of a large article, and resolves to what `work` filled, which must be given back. */
  async fill(room: number, work: (to: number) => Promise<{ end: number } | Fault>): Promise<Extent | Fault> {
    const extent = this.arena.allocate(room, room);
    if (!extent) return { kind: "unavailable", cause: "there is no memory left for articles" };
    const result = await work(extent.start);
    this.arena.release(isFault(result) ? extent.start : result.end, extent.end);
    return isFault(result) ? result : { start: extent.start, end: result.end };
  }

  giveBack({ start, end }: Extent): void {
    this.arena.release(start, end);
  }

  /** Calls `waiter` once, when the next job or scan ends. */
  whenLoaded(waiter: () => void): void {
    this.waiters.add(waiter);
  }

  private wake(): void {
    const { waiters } = this;
    this.waiters = new Set();
    for (const waiter of waiters) waiter();
  }

  private lineOf(peer: string, { list }: Shelf): Reads {
    const key = `${peer} ${list.origin}`;
    let line = this.lines.get(key);
    if (!line) {
      line = new Reads(peer, (shelf, index) => this.forget(shelf, index));
      this.lines.set(key, line);
    }
    return line;
  }

  /** Waits for the end of the tick, so that one job takes all that a session asks for. */
  private schedule(): void {
    if (this.scheduled || this.lines.size === 0) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      const share = Math.ceil(this.reader.capacity / this.lines.size);
      for (const [key, line] of this.lines) {
        while (line.jobs < share && this.startJob(line));
        if (line.jobs === 0 && line.empty) this.lines.delete(key);
      }
    });
  }

  private startJob(line: Reads): boolean {
    const first = line.peek();
    if (!first) return false;
    this.evict(first.guess);
    const short = this.full || this.reserved >= MOST_RESERVED;
    // One job at a time will do for a line, and the end of that one starts the next.
    if (short && line.jobs > 0) return false;
    const longestWhole = LONGEST_WHOLE[short ? "short" : "usual"];
    // An article that the queue itself holds cannot go in pieces, and gets the room it has asked for.
    const guess = first.unfit ? first.guess : Math.min(first.guess, longestWhole);
    const least =
      roomToEncode(short ? Math.max(guess, longestWhole) : guess) + LONGEST_COMMAND + (short ? 0 : JOB_SLACK);
    const more = short ? 0 : Math.floor(JOB_BYTES / Math.ceil(this.lines.size / this.reader.capacity));
    const enough = least + Math.min(more, (first.to - first.from - 1) * guess);
    const extent = this.arena.allocate(enough, least + more) ?? this.arena.allocate(least, enough);
    // Then writes have pinned all there is. The end of one starts the job.
    if (!extent) return false;

    const { shelf } = first;
    const { headersOnly, list } = shelf;
    const room = extent.end - extent.start;
    const reads = line.gather(shelf, Math.max(room - least, short ? longestWhole : 0) + first.guess);
    const entries = entriesOf(shelf, reads);
    line.jobs++;
    this.reserved += room;
    void this.reader
      .run("frame", { origin: list.origin, entries, headersOnly, longestWhole, ...extent })
      .catch((error) => allUnavailable(entryCount(entries), extent.start, cause(error)))
      .then((frames) => this.endJob(line, shelf, reads, extent, frames));
    return true;
  }

  private endJob(line: Reads, shelf: Shelf, reads: Read[], { start, end }: Extent, frames: Frames): void {
    line.jobs--;
    this.reserved -= end - start;
    const done = frames.ends.length;
    const [runs, unfit] = divide(reads, done);
    const slab: Slab = { start, end: start, shelf, peer: line.peer, runs, wants: 0, pins: 0, usesLeft: 0 };
    this.shelve(slab, frames);
    this.arena.release(slab.end, end);
    this.filled += slab.end - start;
    this.slabs.add(slab);
    line.requeue(unfit, frames.unfitLength, (slab.end - start) / (done || 1));
    if (slab.wants === 0) this.free(slab);
    this.wake();
    this.schedule();
  }

  private shelve(slab: Slab, { ends, faults, large, doubledDots }: Frames): void {
    const { shelf } = slab;
    let place = 0;
    for (const { from, to } of slab.runs) {
      for (let index = from; index < to; index++, place++) {
        const wants = shelf.wants[index] as number;
        if (ends[place] === slab.end) {
          const located = large.get(place);
          shelf.states[index] = located ? LARGE : FAULTY;
          if (located) shelf.large.set(index, new LargeArticle(this.reader, located));
          else shelf.faults.set(index, faults.get(place) as Fault);
          if (wants === 0) this.forget(shelf, index);
          continue;
        }
        const dots = doubledDots.size > 0 ? doubledDots.get(place) : undefined;
        if (dots) shelf.doubledDots.set(index, dots);
        shelf.states[index] = READY;
        shelf.slabs[index] = slab;
        shelf.starts[index] = slab.end;
        shelf.ends[index] = slab.end = ends[place] as number;
        slab.wants += wants;
        slab.usesLeft += this.peers;
      }
    }
  }

  /** First what nobody waits for. Then what peers have read beyond their share, from the far end. */
  private evict(coming: number): void {
    const fits = (limit: number): boolean => this.filled + coming <= limit;
    this.full = false;
    for (const slab of this.slabs) {
      if (fits(SHARED_BYTES) && this.shelfBytes <= SHELF_BYTES) return;
      if (slab.wants === 0) this.free(slab);
    }
    if (fits(MOST_BYTES)) return;
    const held = new Map<string, number>();
    for (const { peer, start, end } of this.slabs) held.set(peer, (held.get(peer) ?? 0) + end - start);
    const share = READ_AHEAD / 4 / held.size;
    for (const slab of [...this.slabs].reverse()) {
      const bytes = held.get(slab.peer) as number;
      if (slab.pins > 0 || bytes <= share) continue;
      held.set(slab.peer, bytes - (slab.end - slab.start));
      this.free(slab);
      if (fits(MOST_BYTES)) return;
    }
    this.full = true;
  }

  private free(slab: Slab): void {
    const { shelf } = slab;
    for (const { from, to } of slab.runs) {
      for (let index = from; index < to; index++) if (shelf.slabs[index] === slab) this.forget(shelf, index);
    }
    this.slabs.delete(slab);
    this.filled -= slab.end - slab.start;
    this.arena.release(slab.start, slab.end);
  }

  private forget(shelf: Shelf, index: number): void {
    shelf.states[index] = ABSENT;
    shelf.slabs[index] = undefined;
    if (shelf.doubledDots.size > 0) shelf.doubledDots.delete(index);
    if (shelf.large.size > 0) this.dropLarge(shelf, index);
    this.unuse(shelf, 1);
  }

  private dropLarge(shelf: Shelf, index: number): void {
    shelf.large.get(index)?.release();
    shelf.large.delete(index);
  }

  private unuse(shelf: Shelf, count: number): void {
    shelf.uses -= count;
    if (shelf.uses > 0) return;
    this.shelves.delete(shelf.key);
    this.shelfBytes -= shelf.bytes;
  }
}

function allUnavailable(count: number, at: number, why: string): Frames {
  const ends = new Int32Array(count).fill(at);
  const faults = new Map<number, Fault>(
    [...ends.keys()].map((index) => [index, { kind: "unavailable", cause: why }]),
  );
  return { ...noFrames(ends), faults };
}
