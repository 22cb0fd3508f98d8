// Writes slices to a socket in order, one write at a time, without copying them.
//
// The end of a write is the only sign that a peer is reading, so a slow peer gets small writes. A fast one
// gets large ones, which end without coming back to the session.

import { readSync } from "node:fs";
import type { Writable } from "node:stream";
import Denque from "denque";
import { attempt } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { clamp, KIB, MIB } from "../base/units.ts";
import { descriptorOf, sendFile, sendText } from "../os/sendfile.ts";
import type { FileSlice, Slice } from "./slices.ts";
import { isFileSlice, Slices } from "./slices.ts";
import type { Throttle } from "./throttle.ts";

/** The least that a write is limited to. */
const SMALLEST_PIECE = 64 * KIB;
/** The most that one write holds. */
const LARGEST_PIECE = 8 * MIB;
/** A write that ends within this many milliseconds raises the limit, and a slower one lowers it. */
const QUICK_WRITE = 50;

export class Writer {
  /** Bytes so far: accepted here, handed to the socket, and taken by it. */
  queued = 0;
  handed = 0;
  written = 0;
  /** How many of them went past Node, and so are not in the socket's own count. */
  direct = 0;
  throttle: Throttle | undefined;
  /** The present limit on one write. */
  piece = SMALLEST_PIECE;

  private writing = false;
  private startedAt = 0;
  private readonly slices = new Slices();
  private readonly callbacks = new Denque<{ endOffset: number; done: () => void }>();

  constructor(public socket: Writable) {}

  /** `done` is called when the slices' memory is free again, whether or not they were sent. */
  send(slices: readonly (Slice | FileSlice)[], done?: () => void): void {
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
    if (this.writing || this.slices.first === undefined) return;
    if (!this.slices.atFile) this.write();
    else {
      // Files often go with no wait at all, so the rest of the event loop gets its turn first.
      this.writing = true;
      setImmediate(this.write);
    }
  };

  private readonly write = (): void => {
    const most = Math.min(this.piece, this.throttle?.allowance(this.advance) ?? Infinity);
    this.writing = most > 0 && this.slices.first !== undefined;
    if (!this.writing) return;
    this.startedAt = performance.now();
    const limit = this.handed + most;
    let over = false;
    if (this.slices.atFile) over = this.writeFiles(limit);
    else this.writeMemory(limit);
    this.throttle?.spend(this.handed - this.written);
    if (over) this.wrote();
  };

  private writeMemory(limit: number): void {
    const { slices, socket } = this;
    socket.cork();
    for (let last = false; !last; ) {
      const piece = slices.peek(limit - this.handed);
      this.hand(piece.length);
      last = this.handed === limit || slices.first === undefined || isFileSlice(slices.first);
      socket.write(piece, "latin1", last ? this.wrote : undefined);
    }
    socket.uncork();
  }

  /** Writes files and the lines around them, until the socket is full. Returns whether the write is over. */
  private writeFiles(limit: number): boolean {
    const { slices } = this;
    const socket = descriptorOf(this.socket) ?? -1;
    for (let slice = slices.first; this.handed < limit; slice = slices.first) {
      if (isFileSlice(slice)) {
        if (!this.writeFile(socket, slice, limit)) return false;
      } else if (typeof slice === "string") {
        const text = slices.peek(limit - this.handed) as Octets;
        const sent = sendText(socket, text, slices.atFile);
        this.direct += sent;
        this.hand(text.length);
        if (sent === text.length) continue;
        this.socket.write(text.slice(sent), "latin1", this.wrote);
        return false;
      } else break;
    }
    return true;
  }

  /** Returns whether more can be written at once. */
  private writeFile(socket: number, slice: FileSlice, limit: number): boolean {
    // Other bytes than the scan saw could hold a terminator, so it is too late to ask after sending them.
    if (!slice.isIntact()) {
      slice.onFailure();
      return false;
    }
    const { offset } = this.slices;
    const wanted = Math.min(limit - this.handed, slice.length - offset);
    const result = sendFile(socket, slice.fd, slice.position + offset, wanted);
    const sent = result ?? 0;
    this.direct += sent;
    // Only Node can wait for room in the socket, so it is given the next byte. If sendfile has failed, it is
    // given a copy of more, which either works or shows whether the file or the socket is at fault.
    const length = Math.min(wanted - sent, result === undefined ? SMALLEST_PIECE : 1);
    const copy = length > 0 ? Buffer.allocUnsafe(length) : undefined;
    const whole =
      !copy || attempt(() => readSync(slice.fd, copy, 0, length, slice.position + offset + sent)) === length;
    if (!whole || (this.hand(sent + length) && !slice.isIntact())) {
      slice.onFailure();
      return false;
    }
    if (copy) this.socket.write(copy, this.wrote);
    return !copy;
  }

  /** Returns whether that ends a slice. */
  private hand(count: number): boolean {
    this.handed += count;
    return this.slices.skip(count);
  }

  private readonly wrote = (error?: Error | null): void => {
    if (error) return;
    const quick = performance.now() - this.startedAt < QUICK_WRITE;
    const length = this.handed - this.written;
    this.piece = clamp(quick ? Math.max(this.piece, 3 * length) : length >> 1, SMALLEST_PIECE, LARGEST_PIECE);
    this.written = this.handed;
    this.writing = false;
    while ((this.callbacks.peekFront()?.endOffset ?? Infinity) <= this.written)
      this.callbacks.shift()?.done();
    this.advance();
  };
}
