// The bytes that wait to be written to a connection, in order: in memory, or in files.

import Denque from "denque";
import type { Octets } from "../base/octets.ts";

export type Slice = Buffer | Octets;

/** Bytes that go from a file to the socket by sendfile. */
export interface FileSlice {
  fd: number;
  position: number;
  length: number;
  /** Asked before each part is handed to the socket, and after the last. If it says no, nothing more is written. */
  isIntact(): boolean;
  /** Called after that no, or if the file does not give them all. It must close the connection. */
  onFailure(): void;
}

export function isFileSlice(slice: Slice | FileSlice | undefined): slice is FileSlice {
  return typeof slice === "object" && "fd" in slice;
}

export class Slices {
  /** How much of the first has gone. */
  offset = 0;
  private readonly slices = new Denque<Slice | FileSlice>();

  get first(): Slice | FileSlice | undefined {
    return this.slices.peekFront();
  }

  /** Whether a file comes first, or after one text. */
  get atFile(): boolean {
    const { first } = this;
    return isFileSlice(typeof first === "string" ? this.slices.peekAt(1) : first);
  }

  push(slice: Slice | FileSlice): void {
    this.slices.push(slice);
  }

  /** Up to `most` bytes of the first slice, which must be in memory. */
  peek(most: number): Slice {
    const slice = this.first as Slice;
    const start = this.offset;
    const end = Math.min(slice.length, start + most);
    if (end - start === slice.length) return slice;
    return typeof slice === "string" ? slice.slice(start, end) : slice.subarray(start, end);
  }

  /** Takes off so many bytes of the first slice. Returns whether they were its last. */
  skip(count: number): boolean {
    this.offset += count;
    if (this.offset < (this.first?.length ?? 0)) return false;
    this.offset = 0;
    this.slices.shift();
    return true;
  }

  clear(): void {
    this.slices.clear();
  }
}
