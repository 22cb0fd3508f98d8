// Writes slices to a socket in order, one write at a time, without copying them.
//
// The end of a write is the only sign that a peer is reading, so a slow peer gets small writes. A fast one
// gets large ones, which end without coming back to the session.

import type { Writable } from "node:stream";
import Denque from "denque";
import type { Octets } from "../base/octets.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import type { Throttle } from "./throttle.ts";

/** The least that a write is limited to. */
const SMALLEST_WRITE = 64 * KIB;
/** The most that one write holds. */
const LARGEST_WRITE = 8 * MIB;
/** A write that ends within this many milliseconds raises the limit, and a slower one lowers it. */
const QUICK_WRITE = 50;

export type Slice = Buffer | Octets;

export class Writer {
  /** Bytes so far: accepted here, handed to the socket, and taken by it. */
  queued = 0;
  handed = 0;
  written = 0;
  throttle: Throttle | undefined;
  /** The present limit on one write. */
  limit = SMALLEST_WRITE;

  private startedAt = 0;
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

  /** Call this after the socket has been destroyed. */
  abandon(): void {
    this.throttle?.forget(this.write);
    this.slices.clear();
    while (this.callbacks.length > 0) this.callbacks.shift()?.done();
  }

  private readonly write = (): void => {
    const { slices, socket } = this;
    if (this.handed > this.written || slices.length === 0) return;
    const end = this.handed + Math.min(this.limit, this.throttle?.allowance(this.write) ?? Infinity);
    if (end === this.handed) return;
    this.startedAt = performance.now();
    socket.cork();
    for (let last = false; !last; ) {
      const slice = this.shift(end - this.handed);
      this.handed += slice.length;
      last = this.handed === end || slices.length === 0;
      socket.write(slice, "latin1", last ? this.wrote : undefined);
    }
    this.throttle?.spend(this.handed - this.written);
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
    const quick = performance.now() - this.startedAt < QUICK_WRITE;
    const length = this.handed - this.written;
    this.limit = clamp(quick ? Math.max(this.limit, 3 * length) : length >> 1, SMALLEST_WRITE, LARGEST_WRITE);
    this.written = this.handed;
    while ((this.callbacks.peekFront()?.endOffset ?? Infinity) <= this.written)
      this.callbacks.shift()?.done();
    this.write();
  };
}
