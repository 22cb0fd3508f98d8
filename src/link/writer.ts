// Writes slices to a socket in order, one write at a time, without copying them.
//
// Nothing can pass what has been written, so one write holds only what the link takes in a moment. The end of
// a write is also the only sign that a slow peer is reading.

import type { Writable } from "node:stream";
import Denque from "denque";
import type { Octets } from "../base/octets.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import type { Allowance } from "./allowance.ts";

/** One write holds this many milliseconds of the link's time. */
const WRITE_TIME = 30;
/** Bounds on that, in bytes. Long writes cost less, unless other connections could send the same bytes from the CPU's cache. */
const WRITE_BYTES = { least: 8 * KIB, first: 32 * KIB, most: MIB, alone: 4 * MIB };
/** The link's speed is judged once writes have taken this many milliseconds, or held so many times the limit. */
const SAMPLE = { time: 150, writes: 6 };

export type Slice = Buffer | Octets;

export class Writer {
  /** Bytes so far: accepted here, handed to the socket, and taken by it. */
  queued = 0;
  handed = 0;
  written = 0;
  allowance: Allowance | undefined;
  /** Whether no other connection is being fed. */
  alone = false;
  /** The present limit on one write. */
  limit = WRITE_BYTES.first;
  onLimit: ((limit: number) => void) | undefined;

  /** The bytes for which this connection comes first on a shared uplink. */
  private fresh = { from: 0, to: 0 };
  /** When the next write was first tried. */
  private startedAt: number | undefined;
  private readonly sample = { time: 0, bytes: 0 };
  private readonly slices = new Denque<Slice>();
  private readonly callbacks = new Denque<{ endOffset: number; done: () => void }>();

  constructor(public socket: Writable) {}

  /** `done` is called when the slices' memory is free again, whether or not they were sent. */
  send(slices: readonly Slice[], done?: () => void): void {
    for (const slice of slices) {
      this.slices.push(slice);
      this.queued += slice.length;
    }
    if (done) this.callbacks.push({ endOffset: this.queued, done });
    this.write();
  }

  /** Call this when there is fresh news to send, with where the backlog ahead of it ends and where it does. */
  hasFresh(from: number, to: number): void {
    // A little backlog may go with it. All of a large article would take the other peers' shares.
    const start = from - WRITE_BYTES.first;
    // Earlier fresh news that has not gone yet keeps its rank, and this gets its own at the next call.
    if (this.handed >= this.fresh.to || start <= this.fresh.to)
      this.fresh = { from: this.handed < this.fresh.to ? this.fresh.from : start, to };
    // If it is waiting for the uplink, it now waits in the first rank.
    this.write();
  }

  /** Call this after the socket has been destroyed. */
  abandon(): void {
    this.allowance?.forget(this.write);
    this.slices.clear();
    while (this.callbacks.length > 0) this.callbacks.shift()?.done();
  }

  private readonly write = (): void => {
    const { slices, socket } = this;
    if (this.handed > this.written || slices.length === 0) return;
    this.startedAt ??= performance.now();
    const allowed =
      this.allowance?.ask(this.write, this.fresh.from <= this.handed && this.handed < this.fresh.to) ??
      Infinity;
    if (allowed === 0) return;
    const end = this.handed + Math.min(this.limit, allowed);
    socket.cork();
    for (let last = false; !last; ) {
      const slice = this.shift(end - this.handed);
      this.handed += slice.length;
      last = this.handed === end || slices.length === 0;
      socket.write(slice, "latin1", last ? this.wrote : undefined);
    }
    this.allowance?.spend(this.handed - this.written);
    socket.uncork();
  };

  /** Takes off up to `most` bytes of the first slice. */
  private shift(most: number): Slice {
    const slice = this.slices.shift() as Slice;
    if (slice.length <= most) return slice;
    const isText = typeof slice === "string";
    this.slices.unshift(isText ? slice.slice(most) : slice.subarray(most));
    return isText ? slice.slice(0, most) : slice.subarray(0, most);
  }

  private readonly wrote = (error?: Error | null): void => {
    if (error) return;
    this.measure(this.handed - this.written, performance.now() - (this.startedAt as number));
    this.startedAt = undefined;
    this.written = this.handed;
    while ((this.callbacks.peekFront()?.endOffset ?? Infinity) <= this.written)
      this.callbacks.shift()?.done();
    this.write();
  };

  private measure(bytes: number, time: number): void {
    const { sample, limit } = this;
    sample.bytes += bytes;
    sample.time += time;
    if (sample.time < SAMPLE.time && sample.bytes < SAMPLE.writes * limit) return;
    const fitting = Math.min(4 * limit, (WRITE_TIME * sample.bytes) / sample.time);
    this.limit = Math.round(
      clamp(fitting, WRITE_BYTES.least, this.alone ? WRITE_BYTES.alone : WRITE_BYTES.most),
    );
    sample.bytes = sample.time = 0;
    if (this.limit !== limit) this.onLimit?.(this.limit);
  }
}
