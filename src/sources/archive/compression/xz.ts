// xz, through XZ Embedded as WebAssembly. That stops at the end of the first stream, and a file may have several.

import { createRequire } from "node:module";
import type { XzReadableStream } from "xz-decompress";
import { cutOffData, damagedData, PackingError } from "./error.ts";

type Decoder = typeof XzReadableStream;

/** The last two bytes of every stream. */
const FOOTER_MAGIC = "YZ";
/** By the number of XZ Embedded's result. */
const NOT_READ: Record<string, string> = {
  2: "a SHA-256 check or a filter",
  3: "too large a dictionary",
  4: "too large a dictionary",
  6: "a SHA-256 check or a filter",
};
const NEEDS_MORE_INPUT = "8";

/** A copy of the library decodes one stream at a time, so nested files and other sources each need their own. */
const idle: Decoder[] = [];

function loadCopy(): Decoder {
  const load = createRequire(import.meta.url);
  delete load.cache[load.resolve("xz-decompress")];
  return (load("xz-decompress") as { XzReadableStream: Decoder }).XzReadableStream;
}

export async function* unxz(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const input = cutAtFooters(chunks);
  for (let next = await input.next(); !next.done; next = await input.next()) {
    // Zeros may pad a stream.
    const start = next.value.findIndex((byte) => byte !== 0);
    if (start >= 0) yield* decodeStream(next.value.subarray(start), input);
  }
}

async function* decodeStream(first: Buffer, input: AsyncIterator<Buffer>): AsyncGenerator<Buffer> {
  const Stream = idle.pop() ?? loadCopy();
  const source = new ReadableStream<Uint8Array>(
    {
      start: (controller) => controller.enqueue(first),
      async pull(controller) {
        const { done, value } = await input.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
    },
    { highWaterMark: 0 },
  );
  try {
    for await (const bytes of new Stream(source) as AsyncIterable<Uint8Array>)
      if (bytes.length > 0) yield Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    idle.push(Stream);
  } catch (error) {
    const result = /error code (\d+)$/.exec((error as Error).message)?.[1];
    if (result === undefined) throw error;
    if (result === NEEDS_MORE_INPUT) throw cutOffData("xz");
    throw NOT_READ[result]
      ? new PackingError(
          `its xz data has ${NOT_READ[result]} that newspump does not read; decompress it first`,
        )
      : damagedData("xz", "it is corrupt");
  }
}

/** The decoder drops what is left of its last chunk, so a chunk must end wherever a stream may. */
async function* cutAtFooters(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; ) {
      const found = chunk.indexOf(FOOTER_MAGIC, at, "latin1");
      // The magic may have begun in the last chunk.
      const end =
        at === 0 && chunk.toString("latin1", 0, 1) === "Z" ? 1 : found < 0 ? chunk.length : found + 2;
      yield chunk.subarray(at, end);
      at = end;
    }
  }
}
