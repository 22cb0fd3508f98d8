// Encoded articles in shared memory: read when a peer first wants them, shared among peers, and
// bounded in bytes. Only a socket write pins memory. A body that a slow peer is merely waiting to
// send can be dropped, and is read again when its turn comes.
//
//   absent ──load──> loading: in line, then in a job ──> ready, in a slab ──freed or evicted──> absent
//                                                    └─> faulty

import { roomToEncode } from "../article/wire.ts";
import { cause } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { entryCount } from "../base/packed.ts";
import type { Run } from "../base/run.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import { ABSENT, type ArticleList, Body, FAULTY, LOADING, READY, Shelf, type Slab } from "./body.ts";
import type { Fault } from "./fault.ts";
import { Arena, type Extent } from "./reader/arena.ts";
import type { Frames, Reader } from "./reader/jobs.ts";
import { divide, entriesOf, Read, Reads } from "./reads.ts";

/** Bodies that no peer is waiting for are kept for the other peers up to this much in all. */
const SHARED_BYTES = 16 * MIB;
/** And while their lists take this much: one small body can keep a thousand entries in memory. */
const SHELF_BYTES = 8 * MIB;
const MOST_BYTES = 48 * MIB;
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
  private readonly reads = new Reads((shelf, index) => this.forget(shelf, index));
  private waiters = new Set<() => void>();
  private filled = 0;
  private shelfBytes = 0;
  private jobs = 0;
  private scheduled = false;

  constructor(private readonly reader: Reader) {
    this.bytes = reader.bytes;
    this.arena = new Arena(reader.bytes.length);
  }

  /** How far one session may read ahead of its socket, in bytes. */
  get readAhead(): number {
    return clamp(MOST_BYTES / 2 / Math.max(1, this.sessions), 64 * KIB, 8 * MIB);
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
  load({ shelf, from, to }: Body, guess: number): void {
    const { states } = shelf;
    for (let index = from; index < to; index++) {
      const start = index;
      while (index < to && states[index] === ABSENT) states[index++] = LOADING;
      if (index === start) continue;
      shelf.uses += index - start;
      this.reads.add(new Read(shelf, start, index, guess));
    }
    this.schedule();
  }

  release({ shelf, from, to }: Body): void {
    const { wants, slabs, states } = shelf;
    for (let index = from; index < to; index++) {
      const left = --(wants[index] as number);
      const slab = slabs[index];
      if (!slab) {
        if (left === 0 && states[index] === FAULTY) this.forget(shelf, index);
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
    if (this.jobs === 0) this.schedule();
  }

  /** Calls `waiter` once, when the next job ends. */
  whenLoaded(waiter: () => void): void {
    this.waiters.add(waiter);
  }

  /** Waits for the end of the tick, so that one job takes all that a session asks for. */
  private schedule(): void {
    if (this.scheduled || this.reads.empty) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      while (this.jobs < this.reader.capacity && this.startJob());
    });
  }

  private startJob(): boolean {
    const first = this.reads.peek();
    if (!first) return false;
    const least = roomToEncode(first.guess) + LONGEST_COMMAND + JOB_SLACK;
    const enough = least + Math.min(JOB_BYTES, (first.to - first.from - 1) * first.guess);
    this.evict(first.guess);
    const extent = this.arena.allocate(enough, least + JOB_BYTES) ?? this.arena.allocate(least, enough);
    // Then writes have pinned all there is. The end of one starts the job.
    if (!extent) return false;

    const { shelf } = first;
    const reads = this.reads.gather(shelf, extent.end - extent.start - least + first.guess);
    const entries = entriesOf(shelf, reads);
    this.jobs++;
    void this.reader
      .run("frame", { origin: shelf.list.origin, entries, headersOnly: shelf.headersOnly, ...extent })
      .catch((error) => allUnavailable(entryCount(entries), extent.start, cause(error)))
      .then((frames) => this.endJob(shelf, reads, extent, frames));
    return true;
  }

  private endJob(shelf: Shelf, reads: Read[], { start, end }: Extent, frames: Frames): void {
    this.jobs--;
    const done = frames.ends.length;
    const [runs, unfit] = divide(reads, done);
    const slab: Slab = { start, end: start, shelf, runs, wants: 0, pins: 0, usesLeft: 0 };
    this.shelve(slab, frames);
    this.arena.release(slab.end, end);
    this.filled += slab.end - start;
    this.slabs.add(slab);
    this.reads.requeue(unfit, frames.unfitLength, (slab.end - start) / (done || 1));
    if (slab.wants === 0) this.free(slab);

    const { waiters } = this;
    this.waiters = new Set();
    for (const waiter of waiters) waiter();
    this.schedule();
  }

  private shelve(slab: Slab, { ends, faults, doubledDots }: Frames): void {
    const { shelf } = slab;
    let place = 0;
    for (const { from, to } of slab.runs) {
      for (let index = from; index < to; index++, place++) {
        const wants = shelf.wants[index] as number;
        if (ends[place] === slab.end) {
          shelf.states[index] = FAULTY;
          shelf.faults.set(index, faults.get(place) as Fault);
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

  private evict(coming: number): void {
    for (const slab of this.slabs) {
      if (this.filled + coming <= SHARED_BYTES && this.shelfBytes <= SHELF_BYTES) return;
      if (slab.wants === 0) this.free(slab);
    }
    for (const slab of this.slabs) {
      if (this.filled + coming <= MOST_BYTES) return;
      if (slab.pins === 0) this.free(slab);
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
    this.unuse(shelf, 1);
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
  return { ends, faults, doubledDots: new Map(), unfitLength: 0 };
}
