// zstd, through libzstd as WebAssembly. Node has it built in only from 22.15 on. The package's own wrapper passes on
// no error and frees nothing if it is left early, so libzstd is called directly. package.json pins its version for that.

import { createRequire } from "node:module";
import type * as Zstd from "zstddec/stream";
import { KIB } from "../../../base/units.ts";
import { type ByteReader, eachStream } from "../byte-reader.ts";
import { cutOffData, damagedData, PackingError } from "./error.ts";

declare const WebAssembly: { Instance: new (module: object, imports: object) => { exports: Libzstd } };

interface Libzstd {
  memory: { buffer: ArrayBuffer };
  malloc(size: number): number;
  free(pointer: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  /** Returns 0 at the end of a frame, and the negative of an error's number. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const BUFFER = 128 * KIB;
/** ZSTD_outBuffer and ZSTD_inBuffer are each a pointer, a size and a position. */
const STRUCT = 12;
/** From zstd_errors.h. */
const ERROR = { windowTooLarge: -16, needsDictionary: -32 };

let loaded: Promise<Libzstd> | undefined;

async function load(): Promise<Libzstd> {
  const wrapper = new (createRequire(import.meta.url)("zstddec/stream") as typeof Zstd).ZSTDDecoder();
  const compiled = await Object.assign(wrapper, { _init: ({ module }: { module: object }) => module }).init();
  const imports = { env: { emscripten_notify_memory_growth: () => {} } };
  return new WebAssembly.Instance(compiled as unknown as object, imports).exports;
}

export function unzstd(chunks: AsyncIterable<Buffer>): AsyncIterable<Buffer> {
  return eachStream(chunks, decodeFrame);
}

async function* decodeFrame(input: ByteReader): AsyncGenerator<Buffer> {
  loaded ??= load();
  const zstd = await loaded;
  const context = zstd.ZSTD_createDCtx();
  const structs = zstd.malloc(2 * (STRUCT + BUFFER));
  const [to, from] = [structs + 2 * STRUCT, structs + 2 * STRUCT + BUFFER];
  // A view is made for each use, since the memory may have grown meanwhile.
  const fields = (): Uint32Array => new Uint32Array(zstd.memory.buffer, structs, 6);
  try {
    for (let result = 1, filled = 0; result > 0; ) {
      // After a full buffer there may be more output without more input.
      const piece = filled === BUFFER ? Buffer.alloc(0) : await input.some(BUFFER);
      if (piece.length === 0 && filled < BUFFER) throw cutOffData("zstd");
      new Uint8Array(zstd.memory.buffer).set(piece, from);
      fields().set([to, BUFFER, 0, from, piece.length, 0]);
      result = zstd.ZSTD_decompressStream(context, structs, structs + STRUCT);
      if (result < 0) throw errorOf(result);
      filled = fields()[2] as number;
      input.unread(piece.subarray(fields()[5]));
      if (filled > 0) yield Buffer.from(zstd.memory.buffer.slice(to, to + filled));
    }
  } finally {
    zstd.ZSTD_freeDCtx(context);
    zstd.free(structs);
  }
}

function errorOf(result: number): PackingError {
  if (result === ERROR.windowTooLarge)
    return new PackingError("its zstd window is over 128 MiB; decompress it first, with zstd -d --long=31");
  if (result === ERROR.needsDictionary)
    return new PackingError("its zstd data needs a dictionary; decompress it first");
  return damagedData("zstd", "it is corrupt");
}
