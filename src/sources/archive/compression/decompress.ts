// Takes the compression off an archive, layer by layer.

import { abandon, peek, skipping } from "../../../base/peek.ts";
import { compressionOf, containerOf, showsItsKind } from "../formats.ts";
import { bunzip2 } from "./bzip2.ts";
import { PackingError } from "./error.ts";
import type { Expansion } from "./expansion.ts";
import { decompressLzw } from "./lzw.ts";
import { unxz } from "./xz.ts";
import { gunzip } from "./zlib.ts";
import { unzstd } from "./zstd.ts";

/** A gzip file may hold a batch that is compressed in its turn. */
const MOST_LAYERS = 2;

export type Decode = (chunks: AsyncIterable<Buffer>) => AsyncIterable<Buffer>;

/** By the names in formats.ts. */
const DECODERS: Record<string, Decode> = {
  gzip: gunzip,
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

/** The chunks must be read to their end, or abandoned. */
export async function decompress(input: AsyncIterable<Buffer>, expansion: Expansion): Promise<Decompressed> {
  let { head, chunks } = await peek(input, showsItsKind);
  for (let layers = 0; ; layers++) {
    // A tar starts with a file's name, which may be anything.
    const compression = containerOf(head) ? undefined : compressionOf(head);
    if (!compression) return { head, chunks, compressed: layers > 0 };
    const { name, skip } = compression;
    const decode = DECODERS[name];
    if (!decode || layers === MOST_LAYERS) await abandon(chunks);
    if (!decode)
      throw new PackingError(
        `it is compressed with ${name}, which newspump does not read; decompress it first`,
      );
    if (layers === MOST_LAYERS)
      throw new PackingError(`it is compressed more than ${MOST_LAYERS} times over`);
    ({ head, chunks } = await peek(expansion.limit(decode(skipping(chunks, skip))), showsItsKind));
  }
}
