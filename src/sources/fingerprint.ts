// Reads a file in chunks, and makes fingerprints of its first so many bytes. A source stores one with its
// offset, and so can tell a file that was appended to from one that was replaced.

import type { FileHandle } from "node:fs/promises";
import { digest } from "../base/digest.ts";
import { KIB } from "../base/units.ts";

/** A fingerprint covers this many bytes at each end. */
const SAMPLE = 4 * KIB;
/** The first read is small, so that sending starts early. */
const FIRST_CHUNK = 64 * KIB;
/** Later reads. V8 gives each string over 128 KiB fresh pages of its own, which is slow and takes memory. */
const CHUNK = 112 * KIB;

export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

/** Stands for the file's first `length` bytes, by their start and their end. */
export async function fingerprint(file: FileHandle, length: number): Promise<string> {
  const sample = Math.min(SAMPLE, length);
  return digest(
    Buffer.concat(await Promise.all([readAt(file, 0, sample), readAt(file, length - sample, sample)])),
  );
}

/** Fingerprints of the bytes as they were read, whatever has become of the file since. */
export class Fingerprinter {
  private constructor(
    private head: Buffer,
    /** The latest chunk, after a sample's worth of what came before it. */
    private window: Buffer,
    /** The offset of the next chunk. */
    public end: number,
  ) {}

  static atStart(): Fingerprinter {
    return new Fingerprinter(Buffer.alloc(0), Buffer.alloc(0), 0);
  }

  static async at(file: FileHandle, offset: number): Promise<Fingerprinter> {
    const sample = Math.min(SAMPLE, offset);
    const [head, window] = await Promise.all([
      readAt(file, 0, sample),
      readAt(file, offset - sample, sample),
    ]);
    return new Fingerprinter(head, window, offset);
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

/** From `start` to the end of the file. The first chunk is small, so that sending starts early. */
export async function* chunksOf(
  file: FileHandle,
  start: number,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  for (let at = start, length = FIRST_CHUNK; !signal.aborted; length = CHUNK) {
    const chunk = await readAt(file, at, length);
    if (chunk.length === 0) return;
    at += chunk.length;
    yield chunk;
  }
}
