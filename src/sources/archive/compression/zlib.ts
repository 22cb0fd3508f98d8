// gzip, and the bare DEFLATE of a zip's members.

import { createGunzip, createInflateRaw, type Gunzip, type InflateRaw } from "node:zlib";
import { errorCode } from "../../../base/errors.ts";
import { KIB } from "../../../base/units.ts";
import { damagedData } from "./error.ts";

/** DEFLATE expands at most a thousandfold, so this bounds what one step holds. */
const STEP = 8 * KIB;

type Kind = "gzip" | "deflate";

export async function* inflate(chunks: AsyncIterable<Buffer>, kind: Kind): AsyncGenerator<Buffer> {
  let inflater: Inflater | undefined = new Inflater(kind);
  try {
    for await (const chunk of chunks) {
      for (let at = 0; at < chunk.length; ) {
        // zlib stops at a NUL after a member, but padding may be followed by another.
        if (!inflater && chunk[at] === 0) {
          at++;
          continue;
        }
        inflater ??= new Inflater(kind);
        const piece = chunk.subarray(at, at + STEP);
        const taken: number = yield* inflater.write(piece);
        at += taken;
        if (taken === piece.length) continue;
        if (kind === "deflate") return;
        inflater.close();
        inflater = undefined;
      }
    }
    if (inflater) yield* inflater.end();
  } finally {
    inflater?.close();
  }
}

/** A pipeline would throw away what was decoded but not yet read when the damage was met. */
class Inflater {
  private readonly stream: Gunzip | InflateRaw;
  private readonly output: Buffer[] = [];
  private failure: Error | undefined;
  private resume = (): void => {};

  constructor(private readonly kind: Kind) {
    this.stream = (kind === "gzip" ? createGunzip : createInflateRaw)({ chunkSize: 64 * KIB });
    this.stream.on("data", (chunk: Buffer) => this.output.push(chunk));
    this.stream.on("error", (error) => {
      this.failure = error;
    });
    this.stream.on("close", () => this.resume());
  }

  /** Returns how many of the bytes it took. That is fewer than all once the data has ended. */
  async *write(bytes: Buffer): AsyncGenerator<Buffer, number> {
    const { stream } = this;
    const before = stream.bytesWritten;
    // On an error the stream closes, and only then is the cause known.
    yield* this.step((done) => stream.write(bytes, (error) => error || done()));
    return stream.bytesWritten - before;
  }

  end(): AsyncGenerator<Buffer> {
    return this.step(() => this.stream.end());
  }

  close(): void {
    this.stream.destroy();
  }

  private async *step(act: (done: () => void) => void): AsyncGenerator<Buffer> {
    if (!this.stream.closed) {
      await new Promise<void>((resolve) => {
        this.resume = resolve;
        act(resolve);
      });
    }
    yield* this.output.splice(0);
    const { failure } = this;
    if (failure) throw damagedData(this.kind, failure.message, errorCode(failure) === "Z_BUF_ERROR");
  }
}
