// gzip, and the bare DEFLATE of a zip's members.

import { createGunzip, createInflateRaw } from "node:zlib";
import { errorCode } from "../../../base/errors.ts";
import { KIB } from "../../../base/units.ts";
import { damagedData } from "./error.ts";

/** DEFLATE expands at most a thousandfold, so this bounds what one step holds. */
const STEP = 8 * KIB;

/** A pipeline would throw away what was decoded but not yet read when the damage was met. */
export async function* inflate(
  chunks: AsyncIterable<Buffer>,
  kind: "gzip" | "deflate",
): AsyncGenerator<Buffer> {
  const stream = (kind === "gzip" ? createGunzip : createInflateRaw)({ chunkSize: 64 * KIB });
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
    if (failure) throw damagedData(kind, failure.message, errorCode(failure) === "Z_BUF_ERROR");
  }
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; at += STEP) {
        // On an error the stream closes, and only then is the cause known.
        yield* step((done) => stream.write(chunk.subarray(at, at + STEP), (error) => error || done()));
      }
    }
    yield* step(() => stream.end());
  } finally {
    stream.destroy();
  }
}
