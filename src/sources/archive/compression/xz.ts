// xz, through XZ Embedded as WebAssembly.

import { createRequire } from "node:module";
import type { XzReadableStream } from "xz-decompress";
import { MIB } from "../../../base/units.ts";
import { isPadding } from "../byte-reader.ts";
import { cutOffData, damagedData, PackingError } from "./error.ts";

type Decoder = typeof XzReadableStream;

/** Bounds what is held back as padding. */
const MOST_PADDING = MIB;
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

/** A copy that is left in the middle of a stream is not used again, and is collected whole. */
export async function* unxz(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const input = withoutPadding(chunks);
  const Stream = idle.pop() ?? loadCopy();
  const source = new ReadableStream<Uint8Array>(
    {
      async pull(controller) {
        const { done, value } = await input.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      // Not awaited, since the decoder reads ahead and may be waiting for a pipe.
      cancel: () => void input.return(undefined).catch(() => {}),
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

/** A stream ends in "YZ", so padding at the very end is never part of one. */
async function* withoutPadding(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes = held.length === 0 ? chunk : Buffer.concat([held, chunk]);
    const end = Math.max(bytes.findLastIndex((byte) => !isPadding(byte)) + 1, bytes.length - MOST_PADDING);
    held = bytes.subarray(end);
    if (end > 0) yield bytes.subarray(0, end);
  }
}
