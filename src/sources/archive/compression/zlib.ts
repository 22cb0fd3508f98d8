// gzip (RFC 1952), and the bare DEFLATE of a zip's members. Node's own gunzip takes whatever follows a stream for
// another one, and drops what it has just decoded if that fails.

import { crc32, createInflateRaw } from "node:zlib";
import { errorCode } from "../../../base/errors.ts";
import { KIB } from "../../../base/units.ts";
import { ByteReader, eachStream } from "../byte-reader.ts";
import { cutOffData, damagedData } from "./error.ts";

/** DEFLATE expands at most a thousandfold, so this bounds what one step holds. */
const STEP = 8 * KIB;
const MAGIC = "\x1f\x8b\x08";
const FLAG = { headerCrc: 2, extra: 4, name: 8, comment: 16 };

export async function* inflate(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  yield* yield* inflateStream(new ByteReader(chunks), "deflate", () => {});
}

export function gunzip(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  return eachStream(chunks, async function* (input) {
    await skipHeader(input);
    let crc = 0;
    const last = yield* inflateStream(input, "gzip", (bytes) => {
      crc = crc32(bytes, crc);
    });
    const trailer = await input.read(8);
    if (trailer.length === 8 && trailer.readUInt32LE(0) !== crc)
      throw damagedData("gzip", "incorrect data check");
    yield* last;
    if (trailer.length < 8) throw cutOffData("gzip");
  });
}

async function skipHeader(input: ByteReader): Promise<void> {
  const header = await input.read(10);
  if (!MAGIC.startsWith(header.toString("latin1", 0, 3))) throw damagedData("gzip", "incorrect header check");
  const flags = header[3] ?? 0;
  if (flags & FLAG.extra) {
    const [low = 0, high = 0] = await input.read(2);
    await input.read(low + 256 * high);
  }
  for (const flag of [FLAG.name, FLAG.comment])
    if (flags & flag && (await input.skipWhile((byte) => byte !== 0))) await input.read(1);
  if (flags & FLAG.headerCrc) await input.read(2);
}

/** Returns the output of its last step, which the caller may hold back until it has checked it. */
async function* inflateStream(
  input: ByteReader,
  kind: string,
  onOutput: (bytes: Buffer) => void,
): AsyncGenerator<Buffer, Buffer[]> {
  const stream = createInflateRaw({ chunkSize: 64 * KIB });
  const output: Buffer[] = [];
  let failure: Error | undefined;
  let resume = (): void => {};
  // A pipeline would throw away what was decoded but not yet read when the damage was met.
  stream.on("data", (bytes: Buffer) => output.push(bytes) && onOutput(bytes));
  stream.on("close", () => resume());
  stream.on("error", (error) => {
    failure = error;
  });
  try {
    for (;;) {
      const [piece, before] = [await input.some(STEP), stream.bytesWritten];
      await new Promise<void>((resolve) => {
        resume = resolve;
        // On an error the stream closes, and only then is the cause known.
        if (piece.length > 0) stream.write(piece, (error) => error || resolve());
        else stream.end();
      });
      const taken = stream.bytesWritten - before;
      if (!failure && (taken < piece.length || piece.length === 0)) {
        input.unread(piece.subarray(taken));
        return output;
      }
      yield* output.splice(0);
      if (failure) throw damagedData(kind, failure.message, errorCode(failure) === "Z_BUF_ERROR");
    }
  } finally {
    stream.destroy();
  }
}
