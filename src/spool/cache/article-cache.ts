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

import { roomToEncode } from "../../article/wire.ts";
import type { Run } from "../../base/entry-range.ts";
import { cause } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { clamp, KIB, MIB } from "../../base/units.ts";
import type { Batch } from "../../queue/bundle.ts";
import type { Fault } from "../fault.ts";
import { isFault } from "../fault.ts";
import { allUnavailable, type Frames, type Reader } from "../threads/jobs.ts";
import { Arena, type Extent } from "./allocator.ts";
import {
  ABSENT,
  Body,
  beyondShares,
  FAULTY,
  LARGE,
  LOADING,
  READY,
  Shelf,
  type Slab,
} from "./cached-bundle.ts";
import { LargeArticle } from "./large-article.ts";
import { divide, entriesOf, Read, Reads } from "./read-queue.ts";

/** Bodies that no peer is waiting for are kept for the other peers up to this much in all. */
const SHARED_BYTES = 16 * MIB;
/** And while their lists take this much: one small body can keep a thousand entries in memory. */
const SHELF_BYTES = 8 * MIB;
/**
 * Usual jobs stay within this much from the start of the arena, which bounds the pages that are ever
 * touched. Each session takes something off it, for the pieces that it may have when memory is short.
 */
const USUAL_AREA = { most: 40 * MIB, least: 12 * MIB, perSession: 224 * KIB };
/** What all sessions together may read ahead. */
const READ_AHEAD = 24 * MIB;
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
  /** Whether memory was short for the last job. */
  private short = false;
  /** Whether a job found no memory at all. The end of a write tries again. */
  private exhausted = false;
  private scheduled = false;

  constructor(private readonly reader: Reader) {
    this.bytes = reader.bytes;
    this.arena = new Arena(reader.bytes.length);
  }

  /** How far a session may read ahead of its socket, in bytes, if its peer has so many connections. */
  readAhead(connections: number): number {
    const own = Math.max(1, connections);
    const peers = clamp(this.sessions - own + 1, 1, Math.max(1, this.peers));
    return clamp((this.short ? READ_AHEAD / 4 : READ_AHEAD) / peers / own, 64 * KIB, 8 * MIB);
  }

  /** Every wanted entry must be released once. `id` is for a single entry whose list lacks it. */
  want(list: Batch, { from, to }: Run, id: Octets | undefined, headersOnly: boolean): Body {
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
    if (this.exhausted) this.schedule();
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
      this.scheduled = this.exhausted = false;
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
    this.evictUnwanted(SHARED_BYTES - first.guess);
    // An article that the queue itself holds cannot go in pieces, and gets the room it has asked for.
    const needed = (longest: number): number =>
      roomToEncode(first.unfit ? Math.max(first.guess, longest) : longest) + LONGEST_COMMAND;
    let least = needed(first.guess) + JOB_SLACK;
    let extent = this.allocateUsual(line, least, (first.to - first.from - 1) * first.guess);
    // The end of the line's running job tries again.
    if (!extent && line.jobs > 0) return false;
    this.short = !extent;
    if (!extent) {
      least = needed(LONGEST_WHOLE.short);
      extent = this.arena.allocate(least, least);
    }
    this.exhausted ||= !extent;
    if (!extent) return false;

    const { shelf } = first;
    const { headersOnly, list } = shelf;
    const longestWhole = this.short ? LONGEST_WHOLE.short : LONGEST_WHOLE.usual;
    const reads = line.gather(
      shelf,
      first.guess + (this.short ? longestWhole : extent.end - extent.start - least),
    );
    const entries = entriesOf(shelf, reads);
    line.jobs++;
    void this.reader
      .run("frame", { origin: list.origin, entries, headersOnly, longestWhole, ...extent })
      .catch((error) => allUnavailable(entryCount(entries), extent.start, cause(error)))
      .then((frames) => this.endJob(line, shelf, reads, extent, frames));
    return true;
  }

  /** `wished` is what the job could use beyond the least. Room is made if the line would otherwise stand still. */
  private allocateUsual(line: Reads, least: number, wished: number): Extent | undefined {
    const { arena } = this;
    const area = Math.max(USUAL_AREA.least, USUAL_AREA.most - this.sessions * USUAL_AREA.perSession);
    const more = Math.floor(JOB_BYTES / Math.ceil(this.lines.size / this.reader.capacity));
    const enough = least + Math.min(more, wished);
    const allocate = (): Extent | undefined =>
      arena.allocate(enough, least + more, area) ?? arena.allocate(least, enough, area);
    let extent = allocate();
    if (extent || line.jobs > 0) return extent;
    this.evictUnwanted(0);
    extent = allocate();
    for (const slab of extent ? [] : beyondShares(this.slabs, area)) {
      this.free(slab);
      extent = allocate();
      if (extent) break;
    }
    return extent;
  }

  private endJob(line: Reads, shelf: Shelf, reads: Read[], { start, end }: Extent, frames: Frames): void {
    line.jobs--;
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

  private evictUnwanted(keep: number): void {
    for (const slab of this.slabs) {
      if (this.filled <= keep && this.shelfBytes <= SHELF_BYTES) return;
      if (slab.wants === 0) this.free(slab);
    }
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
