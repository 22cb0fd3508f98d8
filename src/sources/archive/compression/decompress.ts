// Takes the compression off an archive, layer by layer.

import { createGunzip } from "node:zlib";
import { errorCode } from "../../base/errors.ts";
import { peek } from "../../base/peek.ts";
import { KIB } from "../../base/units.ts";
import { compressionOf } from "./formats.ts";
import { decompressLzw, LzwError } from "./lzw.ts";

/** A gzip file may hold a batch that is compressed in its turn. */
const MOST_LAYERS = 2;
/** DEFLATE expands at most a thousandfold, so this bounds what one step holds. */
const GZIP_STEP = 8 * KIB;

/** The compressed data is damaged, or of a kind that is not read. What came before it is good. */
export class CompressionError extends Error {
  constructor(
    message: string,
    /** Whether all that is wrong may be that the rest has not been written yet. */
    readonly cutOff: boolean = false,
  ) {
    super(message);
  }
}

export interface Decompressed {
  head: Buffer;
  chunks: AsyncIterable<Buffer>;
  compressed: boolean;
}

export async function decompress(input: AsyncIterable<Buffer>, headLength: number): Promise<Decompressed> {
  let { head, chunks } = await peek(input, (bytes) => bytes.length >= headLength);
  for (let layers = 0; ; layers++) {
    const compression = compressionOf(head);
    if (!compression) return { head, chunks, compressed: layers > 0 };
    const { name, skip } = compression;
    if (name !== "gzip" && name !== "compress") {
      throw new CompressionError(
        `it is compressed with ${name}, which newspump does not read; decompress it first`,
      );
    }
    if (layers === MOST_LAYERS)
      throw new CompressionError(`it is compressed more than ${MOST_LAYERS} times over`);
    const decode = name === "gzip" ? gunzip : uncompress;
    ({ head, chunks } = await peek(decode(skipping(chunks, skip)), (bytes) => bytes.length >= headLength));
  }
}

export async function* skipping(chunks: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  let left = count;
  for await (const chunk of chunks) {
    if (left < chunk.length) yield chunk.subarray(left);
    left = Math.max(0, left - chunk.length);
  }
}

async function* uncompress(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  try {
    yield* decompressLzw(chunks);
  } catch (error) {
    throw error instanceof LzwError
      ? new CompressionError(`its compressed data is damaged: ${error.message}`)
      : error;
  }
}

/** A pipeline would throw away what was decoded but not yet read when the damage was met. */
async function* gunzip(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const stream = createGunzip({ chunkSize: 64 * KIB });
  const output: Buffer[] = [];
  let failure: Error | undefined;
  let resume = (): void => {};
  stream.on("data", (chunk: Buffer) => output.push(chunk));
  stream.on("error", (error) => {
    failure = error;
  });
  stream.on("close", () => resume());
  async function* step(act: (done: () => void) => void): AsyncGenerator<Buffer> {
    if (!stream.closed) {
      await new Promise<void>((resolve) => {
        resume = resolve;
        act(resolve);
      });
    }
    yield* output.splice(0);
    if (failure)
      throw new CompressionError(
        `its gzip data is damaged: ${failure.message}`,
        errorCode(failure) === "Z_BUF_ERROR",
      );
  }
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += GZIP_STEP) {
        // On an error the stream closes, and only then is the cause known.
        yield* step((done) => stream.write(chunk.subarray(at, at + GZIP_STEP), (error) => error || done()));
      }
    }
    yield* step(() => stream.end());
  } finally {
    stream.destroy();
  }
}
