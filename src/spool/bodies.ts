// Encoded articles in shared memory: read when a peer first wants them, shared among peers, and
// bounded in bytes. Only a socket write pins memory. A body that a slow peer is merely waiting to
// send can be dropped, and is read again when its turn comes.
//
//   want ──> queued ──> job on a reader ──> ready, in a slab ──> release ──> slab freed
//                                       └─> faulty            └─> evicted: dropped

import { MAX_ARTICLE_BYTES } from "../article/headers.ts";
import { roomToEncode } from "../article/wire.ts";
import { Deque } from "../base/deque.ts";
import { cause } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { entryCount, idAt, type Packed, pack, pick, referenceAt } from "../base/packed.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import type { Fault } from "./fault.ts";
import { Pacer, type WatchLoad } from "./pacer.ts";
import { Arena, type Extent } from "./reader/arena.ts";
import type { Frames, Reader } from "./reader/jobs.ts";

/** Bodies that no peer is waiting for are kept for the other peers up to this much in all. */
const SHARED_BYTES = 16 * MIB;
const MOST_BYTES = 48 * MIB;
const JOB_BYTES = 3 * MIB;
const JOB_ARTICLES = 512;
/** Room beyond the guess, so that one larger article does not end a job early. */
const JOB_SLACK = 256 * KIB;
const LONGEST_COMMAND = 512;

/** Articles that were queued together. Equal ids mean equal lists. */
export interface ArticleList extends Packed {
  readonly id: number;
  readonly origin: string;
}

/** The bodies of one list that are in memory or on their way. */
interface Shelf {
  key: number;
  list: ArticleList;
  headersOnly: boolean;
  bodies: (Body | undefined)[];
  count: number;
}

/** The memory that one job filled. */
interface Slab extends Extent {
  bodies: Body[];
  wants: number;
  pins: number;
  /** How many releases are still to come if every peer wants every body. */
  usesLeft: number;
}

export class Body {
  state: "loading" | "ready" | "faulty" | "dropped" = "loading";
  /** When ready: the TAKETHIS line and the data block, in Bodies.bytes. */
  start = 0;
  end = 0;
  doubledDots: number[] | undefined = undefined;
  fault: Fault | undefined = undefined;
  slab: Slab | undefined = undefined;
  wants = 0;

  constructor(
    readonly shelf: Shelf,
    readonly index: number,
    /** Only if the list does not have it. */
    readonly id: Octets | undefined,
    /** A guess at its length, which sizes the job. */
    public guess: number,
  ) {}
}

export class Bodies {
  readonly bytes: Buffer;
  /** How many peers might want the same body. */
  peers = 1;
  /** How many sessions share the memory. */
  sessions = 0;

  private readonly arena: Arena;
  private readonly pacer: Pacer;
  private readonly shelves = new Map<number, Shelf>();
  /** Oldest first. */
  private readonly slabs = new Set<Slab>();
  private readonly queued = new Deque<Body>();
  private readonly leftOver = new Deque<Body>();
  private waiters = new Set<() => void>();
  private filled = 0;
  private jobs = 0;
  private scheduled = false;

  constructor(
    private readonly reader: Reader,
    watchLoad: WatchLoad,
  ) {
    this.pacer = new Pacer(watchLoad, () => this.schedule());
    this.bytes = reader.bytes;
    this.arena = new Arena(reader.bytes.length);
  }

  /** How far one session may read ahead of its socket, in bytes. */
  get readAhead(): number {
    return clamp(MOST_BYTES / 2 / Math.max(1, this.sessions), 64 * KIB, 8 * MIB);
  }

  /** Every want must be followed by one release. */
  want(list: ArticleList, index: number, id: Octets | undefined, headersOnly: boolean, guess: number): Body {
    const key = headersOnly ? -list.id : list.id;
    let shelf = this.shelves.get(key);
    if (!shelf) {
      shelf = { key, list, headersOnly, bodies: new Array(entryCount(list)), count: 0 };
      this.shelves.set(key, shelf);
    }
    let body = shelf.bodies[index];
    if (!body) {
      body = new Body(shelf, index, id, guess);
      shelf.bodies[index] = body;
      shelf.count++;
      this.queued.push(body);
      this.schedule();
    }
    body.wants++;
    if (body.slab) body.slab.wants++;
    return body;
  }

  release(body: Body): void {
    body.wants--;
    const { slab } = body;
    if (!slab) return;
    slab.usesLeft--;
    if (--slab.wants > 0 || slab.usesLeft > 0) return;
    this.free(slab);
    if (this.peers > 1) this.pacer.caughtUp();
  }

  /** Keeps a ready body where it is while a socket reads from it. */
  pin(body: Body): void {
    (body.slab as Slab).pins++;
  }

  unpinAndRelease(body: Body): void {
    (body.slab as Slab).pins--;
    this.release(body);
    if (this.jobs === 0) this.schedule();
  }

  /** Calls `waiter` once, when the next job ends. */
  whenLoaded(waiter: () => void): void {
    this.waiters.add(waiter);
  }

  /** Waits for the end of the tick, so that one job takes all that a session asks for. */
  private schedule(): void {
    if (this.scheduled || this.queued.length + this.leftOver.length === 0) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      while (this.jobs < this.reader.capacity && this.startJob());
    });
  }

  /** The next body to read that is still wanted, left at the front of its line. */
  private nextLine(): Deque<Body> | undefined {
    for (;;) {
      const line = this.leftOver.length > 0 ? this.leftOver : this.queued;
      const body = line.at(0);
      if (!body) return undefined;
      if (body.wants > 0) return line;
      this.forget(line.shift() as Body, "dropped");
    }
  }

  private startJob(): boolean {
    const first = this.nextLine()?.at(0);
    if (!first || (this.filled + first.guess > SHARED_BYTES && this.pacer.holds())) return false;
    const least = roomToEncode(first.guess) + LONGEST_COMMAND;
    this.evict(first.guess);
    const extent = this.arena.allocate(least + JOB_SLACK, least + JOB_BYTES + JOB_SLACK);
    // Then writes have pinned all there is. The end of one starts the job.
    if (!extent) return false;

    const { list, headersOnly } = first.shelf;
    const bodies = this.gather(first.shelf, extent.end - extent.start - least - JOB_SLACK + first.guess);
    this.jobs++;
    void this.reader
      .run("frame", { origin: list.origin, entries: entriesOf(list, bodies), headersOnly, ...extent })
      .catch((error) => allUnavailable(bodies.length, extent.start, cause(error)))
      .then((frames) => this.endJob(bodies, extent, frames));
    return true;
  }

  /** The next bodies in line, while they are from one list and should fit. */
  private gather(shelf: Shelf, room: number): Body[] {
    const bodies: Body[] = [];
    for (let line = this.nextLine(), left = room; line; line = this.nextLine()) {
      const body = line.at(0) as Body;
      left -= body.guess;
      if (left < 0 || body.shelf !== shelf || bodies.length === JOB_ARTICLES) break;
      bodies.push(line.shift() as Body);
    }
    return bodies;
  }

  private endJob(bodies: Body[], extent: Extent, frames: Frames): void {
    this.jobs--;
    const slab: Slab = { start: extent.start, end: extent.start, bodies: [], wants: 0, pins: 0, usesLeft: 0 };
    const { ends, faults, doubledDots } = frames;
    for (let index = 0; index < ends.length; index++) {
      const body = bodies[index] as Body;
      body.start = slab.end;
      body.end = slab.end = ends[index] as number;
      if (body.start === body.end) {
        body.fault = faults.get(index);
        this.forget(body, "faulty");
        continue;
      }
      if (doubledDots.size > 0) body.doubledDots = doubledDots.get(index);
      body.state = "ready";
      body.slab = slab;
      slab.wants += body.wants;
      slab.bodies.push(body);
    }
    this.arena.release(slab.end, extent.end);
    this.filled += slab.end - slab.start;
    slab.usesLeft = slab.bodies.length * this.peers;
    this.slabs.add(slab);
    this.requeue(bodies.slice(ends.length), frames.unfitLength, (slab.end - slab.start) / (ends.length || 1));
    if (slab.wants === 0) this.free(slab);

    const { waiters } = this;
    this.waiters = new Set();
    for (const waiter of waiters) waiter();
    this.schedule();
  }

  /**
   * Bodies that did not fit are read next, unless articles have proved far larger than guessed:
   * then sessions asked for more than they can hold, and must ask again.
   */
  private requeue(bodies: Body[], unfitLength: number, meanLength: number): void {
    bodies.forEach((body, place) => {
      if (place === 0) body.guess = clamp(unfitLength, body.guess, MAX_ARTICLE_BYTES);
      if (place === 0 || Math.max(meanLength, unfitLength / 16) <= 4 * body.guess) this.leftOver.push(body);
      else this.forget(body, "dropped");
    });
  }

  private evict(coming: number): void {
    for (const slab of this.slabs) {
      if (this.filled + coming <= SHARED_BYTES) return;
      if (slab.wants === 0) this.free(slab);
    }
    for (const slab of this.slabs) {
      if (this.filled + coming <= MOST_BYTES) return;
      if (slab.pins === 0) this.free(slab);
    }
  }

  private free(slab: Slab): void {
    for (const body of slab.bodies) this.forget(body, "dropped");
    // A dead slab in the old generation would otherwise get its bodies promoted too.
    slab.bodies.length = 0;
    this.slabs.delete(slab);
    this.filled -= slab.end - slab.start;
    this.arena.release(slab.start, slab.end);
  }

  private forget(body: Body, state: "faulty" | "dropped"): void {
    const { shelf } = body;
    body.state = state;
    body.slab = undefined;
    shelf.bodies[body.index] = undefined;
    if (--shelf.count === 0) this.shelves.delete(shelf.key);
  }
}

function entriesOf(list: ArticleList, bodies: Body[]): Packed {
  if (bodies.every(({ id }) => id === undefined))
    return pick(
      list,
      bodies.map(({ index }) => index),
    );
  return pack(
    bodies.map(({ id, index }) => id ?? idAt(list, index)),
    bodies.map(({ index }) => referenceAt(list, index)),
  );
}

function allUnavailable(count: number, at: number, why: string): Frames {
  const ends = new Int32Array(count).fill(at);
  const faults = new Map<number, Fault>(
    [...ends.keys()].map((index) => [index, { kind: "unavailable", cause: why }]),
  );
  return { ends, faults, doubledDots: new Map(), unfitLength: 0 };
}
