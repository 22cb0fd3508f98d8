// Reads a file in chunks, and makes fingerprints of its first so many bytes. A source stores one with its
// offset, and so can tell a file that was appended to from one that was replaced.

import type { FileHandle } from "node:fs/promises";
import { digest } from "../base/digest.ts";
import { KIB } from "../base/units.ts";

/** A fingerprint covers this many bytes at each end. */
const SAMPLE = 4 * KIB;
/** V8 gives each string over 128 KiB fresh pages of its own, which is slow and takes memory. */
const CHUNK = 112 * KIB;

export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

function readEnds(file: FileHandle, from: number, to: number, sample: number): Promise<[Buffer, Buffer]> {
  const length = Math.max(0, Math.min(sample, to - from));
  return Promise.all([readAt(file, from, length), readAt(file, to - length, length)]);
}

/** Stands for the file's bytes before `to`, by their start and their end. */
export async function fingerprint(
  file: FileHandle,
  to: number,
  from: number = 0,
  sample: number = SAMPLE,
): Promise<string> {
  return digest(Buffer.concat(await readEnds(file, from, to, sample)));
}

/** Fingerprints of the bytes as they were read, whatever has become of the file since. */
export class Fingerprinter {
  constructor(
    /** The offset of the next chunk. */
    public end: number = 0,
    private head: Buffer = Buffer.alloc(0),
    /** The latest chunk, after a sample's worth of what came before it. */
    private window: Buffer = Buffer.alloc(0),
  ) {}

  static async at(file: FileHandle, offset: number): Promise<Fingerprinter> {
    return new Fingerprinter(offset, ...(await readEnds(file, 0, offset, SAMPLE)));
  }

  push(chunk: Buffer): void {
    if (this.head.length < SAMPLE)
      this.head = Buffer.concat([this.head, chunk.subarray(0, SAMPLE - this.head.length)]);
    this.window = Buffer.concat([this.window.subarray(-SAMPLE), chunk]);
    this.end += chunk.length;
  }

  /** What `fingerprint` gives for a length that ends within the latest chunk. */
  print(length: number = this.end): string {
    const sample = Math.min(SAMPLE, length);
    const end = this.window.length - (this.end - length);
    return digest(Buffer.concat([this.head.subarray(0, sample), this.window.subarray(end - sample, end)]));
  }
}

/** Stops early at the end of the file, or when `signal` aborts. */
export async function* chunksOf(
  file: FileHandle,
  from: number,
  to: number,
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  for (let at = from; at < to && !signal?.aborted; ) {
    const chunk = await readAt(file, at, Math.min(CHUNK, to - at));
    if (chunk.length === 0) return;
    at += chunk.length;
    yield chunk;
  }
}
