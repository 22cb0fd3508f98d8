// Writes slices to a socket in order, one write at a time, without copying them.
//
// The end of a write is the only sign that a peer is reading, so a slow peer gets small writes. A fast one
// gets large ones, which Node finishes without coming back to JavaScript.

import type { Writable } from "node:stream";
import Denque from "denque";
import type { Octets } from "../base/octets.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import type { Throttle } from "./throttle.ts";

/** The least that a write is limited to. */
const SMALLEST_PIECE = 64 * KIB;
/** The most that one write holds. */
const LARGEST_PIECE = 8 * MIB;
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
  piece = SMALLEST_PIECE;

  private startedAt = 0;
  private readonly slices = new Denque<Slice>();
  private readonly callbacks = new Denque<{ endOffset: number; done: () => void }>();
  /** How much of the first slice has gone. */
  private offset = 0;

  constructor(public socket: Writable) {}

  /** `done` is called when the slices' memory is free again, whether or not they were sent. */
  send(slices: readonly Slice[], done?: () => void): void {
    for (const slice of slices) {
      this.slices.push(slice);
      this.queued += slice.length;
    }
    if (done) this.callbacks.push({ endOffset: this.queued, done });
    this.advance();
  }

  /** After the socket has been destroyed. */
  abandon(): void {
    this.throttle?.forget(this.advance);
    this.slices.clear();
    while (this.callbacks.length > 0) this.callbacks.shift()?.done();
  }

  private readonly advance = (): void => {
    const { slices, socket } = this;
    if (this.handed > this.written || slices.length === 0) return;
    const limit = this.handed + Math.min(this.piece, this.throttle?.allowance(this.advance) ?? Infinity);
    this.startedAt = performance.now();
    socket.cork();
    while (this.handed < limit && slices.length > 0) {
      const piece = this.cut(limit - this.handed);
      this.handed += piece.length;
      socket.write(piece, "latin1", this.handed === limit || slices.length === 0 ? this.wrote : undefined);
    }
    this.throttle?.spend(this.handed - this.written);
    socket.uncork();
  };

  private cut(most: number): Slice {
    const slice = this.slices.peekFront() as Slice;
    const start = this.offset;
    const end = Math.min(slice.length, start + most);
    this.offset = end === slice.length ? 0 : end;
    if (end === slice.length) this.slices.shift();
    if (end - start === slice.length) return slice;
    return typeof slice === "string" ? slice.slice(start, end) : slice.subarray(start, end);
  }

  private readonly wrote = (error?: Error | null): void => {
    if (error) return;
    const quick = performance.now() - this.startedAt < QUICK_WRITE;
    const length = this.handed - this.written;
    this.piece = clamp(quick ? Math.max(this.piece, 3 * length) : length >> 1, SMALLEST_PIECE, LARGEST_PIECE);
    this.written = this.handed;
    while ((this.callbacks.peekFront()?.endOffset ?? Infinity) <= this.written)
      this.callbacks.shift()?.done();
    this.advance();
  };
}
