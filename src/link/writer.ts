import type { Writable } from "node:stream";
import { Deque } from "../base/deque.ts";
import type { Octets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import type { Throttle } from "./throttle.ts";

/** The most in one write. The end of each is the sign that a slow peer is still reading. */
const PIECE = 512 * KIB;

export type Slice = Buffer | Octets;

/** Sends slices in order, in few large writes, one at a time. It copies nothing. */
export class Writer {
  /** Bytes so far: accepted here, handed to the socket, and taken by it. */
  queued = 0;
  handed = 0;
  written = 0;
  throttle: Throttle | undefined;

  private readonly slices = new Deque<Slice>();
  private readonly callbacks = new Deque<{ mark: number; done: () => void }>();
  /** How much of the first slice has gone. */
  private offset = 0;

  constructor(public socket: Writable) {}

  /** `done` is called when the slices' memory is free again, whether or not they were sent. */
  send(slices: readonly Slice[], done?: () => void): void {
    for (const slice of slices) {
      this.slices.push(slice);
      this.queued += slice.length;
    }
    if (done) this.callbacks.push({ mark: this.queued, done });
    this.advance();
  }

  /** After the socket has been destroyed. */
  abandon(): void {
    this.throttle?.forget(this.advance);
    this.slices.drain();
    for (const { done } of this.callbacks.drain()) done();
  }

  private readonly advance = (): void => {
    const { slices, socket } = this;
    if (this.handed > this.written || slices.length === 0) return;
    const limit = this.handed + Math.min(PIECE, this.throttle?.allowance(this.advance) ?? PIECE);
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
    const slice = this.slices.at(0) as Slice;
    const start = this.offset;
    const end = Math.min(slice.length, start + most);
    this.offset = end === slice.length ? 0 : end;
    if (end === slice.length) this.slices.shift();
    if (end - start === slice.length) return slice;
    return typeof slice === "string" ? slice.slice(start, end) : slice.subarray(start, end);
  }

  private readonly wrote = (error?: Error | null): void => {
    if (error) return;
    this.written = this.handed;
    while ((this.callbacks.at(0)?.mark ?? Infinity) <= this.written) this.callbacks.shift()?.done();
    this.advance();
  };
}
