// Takes the compression off an archive, layer by layer.

import { peek, skipping } from "../../../base/peek.ts";
import { compressionOf, containerOf, HEAD_BYTES } from "../formats.ts";
import { bunzip2 } from "./bzip2.ts";
import { PackingError } from "./error.ts";
import { decompressLzw } from "./lzw.ts";
import { unxz } from "./xz.ts";
import { inflate } from "./zlib.ts";
import { unzstd } from "./zstd.ts";

/** A gzip file may hold a batch that is compressed in its turn. */
const MOST_LAYERS = 2;

export type Decode = (chunks: AsyncIterable<Buffer>) => AsyncIterable<Buffer>;

/** By the names in formats.ts. */
const DECODERS: Record<string, Decode> = {
  gzip: (chunks) => inflate(chunks, "gzip"),
  compress: decompressLzw,
  bzip2: bunzip2,
  xz: unxz,
  zstd: unzstd,
};

export interface Decompressed {
  head: Buffer;
  chunks: AsyncIterable<Buffer>;
  compressed: boolean;
}

export async function decompress(input: AsyncIterable<Buffer>): Promise<Decompressed> {
  const enough = (bytes: Buffer): boolean => bytes.length >= HEAD_BYTES;
  let { head, chunks } = await peek(input, enough);
  for (let layers = 0; ; layers++) {
    // A tar starts with a file's name, which may be anything.
    const compression = containerOf(head) ? undefined : compressionOf(head);
    if (!compression) return { head, chunks, compressed: layers > 0 };
    const { name, skip } = compression;
    const decode = DECODERS[name];
    if (!decode)
      throw new PackingError(
        `it is compressed with ${name}, which newspump does not read; decompress it first`,
      );
    if (layers === MOST_LAYERS)
      throw new PackingError(`it is compressed more than ${MOST_LAYERS} times over`);
    ({ head, chunks } = await peek(decode(skipping(chunks, skip)), enough));
  }
}
