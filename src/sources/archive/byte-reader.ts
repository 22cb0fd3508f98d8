// Reads a stream by counts of bytes, for formats that are made of headers and data.

import { abandon } from "../../base/peek.ts";

const NOTHING = Buffer.alloc(0);

/** Tapes and bsdtar fill a last block with NULs, XMODEM and CP/M do so with ^Z, and mail adds line ends. */
export function isPadding(byte: number): boolean {
  return byte === 0 || byte === 0x1a || byte === 0x0d || byte === 0x0a || byte === 0x20;
}

export class ByteReader {
  position = 0;
  private readonly chunks: AsyncIterator<Buffer>;
  private held: Buffer = NOTHING;

  constructor(chunks: AsyncIterable<Buffer>) {
    this.chunks = chunks[Symbol.asyncIterator]();
  }

  /** Whatever is at hand, up to `most` bytes. It is empty only at the end. */
  async some(most: number = Infinity): Promise<Buffer> {
    while (this.held.length === 0) {
      const { done, value } = await this.chunks.next();
      if (done) return NOTHING;
      this.held = value;
    }
    const bytes = this.held.subarray(0, Math.min(most, this.held.length));
    this.held = this.held.subarray(bytes.length);
    this.position += bytes.length;
    return bytes;
  }

  /** It is shorter only at the end. */
  async read(count: number): Promise<Buffer> {
    let bytes = await this.some(count);
    while (bytes.length < count) {
      const more = await this.some(count - bytes.length);
      if (more.length === 0) break;
      bytes = Buffer.concat([bytes, more]);
    }
    return bytes;
  }

  unread(bytes: Buffer): void {
    this.held = this.held.length === 0 ? bytes : Buffer.concat([bytes, this.held]);
    this.position -= bytes.length;
  }

  /** Resolves to whether a byte follows those that it has skipped. */
  async skipWhile(skipped: (byte: number) => boolean): Promise<boolean> {
    for (let bytes = await this.some(); bytes.length > 0; bytes = await this.some()) {
      const at = bytes.findIndex((byte) => !skipped(byte));
      if (at < 0) continue;
      this.unread(bytes.subarray(at));
      return true;
    }
    return false;
  }
}

/** For a compressed file of one or more streams. `decode` takes one of them, and padding may follow each. */
export async function* eachStream(
  chunks: AsyncIterable<Buffer>,
  decode: (input: ByteReader) => AsyncIterable<Buffer>,
): AsyncGenerator<Buffer> {
  const input = new ByteReader(chunks);
  try {
    do yield* decode(input);
    while (await input.skipWhile(isPadding));
  } finally {
    await abandon(chunks);
  }
}
