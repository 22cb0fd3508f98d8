// bzip2, a block at a time. The library's own stream keeps a block as an array of numbers, which for a run of
// equal bytes is 370 MB, so its block decoder is called directly. package.json pins its version for that.

import { createRequire } from "node:module";
import { setImmediate } from "node:timers/promises";
import { KIB, MIB } from "../../../base/units.ts";
import { isPadding } from "../byte-reader.ts";
import { cutOffData, damagedData } from "./error.ts";

/** Gives so many bits. Without a count, it moves on to the start of a byte. */
type Bits = ((count: number | null) => number) & { bytesRead: number };

interface Decoder {
  /** Returns the size of the stream's blocks, in units of BLOCK_UNIT. */
  header(bits: Bits): number;
  /** Returns the stream's CRC so far, or null at its end. */
  decompress(
    bits: Bits,
    emit: (byte: number) => void,
    work: Int32Array,
    size: number,
    crc: number,
  ): number | null;
}

const BLOCK_UNIT = 100_000;
/** The decoder cannot wait for input, and no block that bzip2 writes is longer than this. */
const LOOKAHEAD = 1.25 * MIB;
/** Padding is held in memory, since a stream's own last bytes may look like it. */
const MOST_PADDING = 16 * MIB;
const OUTPUT = 64 * KIB;

export async function* bunzip2(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const load = createRequire(import.meta.url);
  const decoder = load("@openpgp/unbzip2-stream/lib/bzip2") as Decoder;
  const bitsOf = load("@openpgp/unbzip2-stream/lib/bit_iterator") as (next: () => Buffer) => Bits;
  const input: Buffer[] = [];
  let length = 0;
  /** Where the input ends, without what may be padding. */
  let dataEnd = 0;
  let bits: Bits | undefined;
  let work = new Int32Array(0);
  let crc: number | null = null;

  const nextInput = (): Buffer => {
    const chunk = input.shift();
    if (!chunk) throw cutOffData("bzip2");
    return chunk;
  };
  /** A block is given out only once its CRC has been found right. */
  const nextBlock = (): Buffer[] => {
    bits ??= bitsOf(nextInput);
    if (crc === null) {
      const size = BLOCK_UNIT * decoder.header(bits);
      if (size !== work.length) work = new Int32Array(size);
    }
    const full: Buffer[] = [];
    let output = Buffer.allocUnsafe(OUTPUT);
    let filled = 0;
    const emit = (byte: number): void => {
      output[filled++] = byte;
      if (filled < OUTPUT) return;
      full.push(output);
      [output, filled] = [Buffer.allocUnsafe(OUTPUT), 0];
    };
    crc = decoder.decompress(bits, emit, work, work.length, crc ?? 0);
    return filled > 0 ? [...full, output.subarray(0, filled)] : full;
  };
  async function* decode(reserve: number): AsyncGenerator<Buffer> {
    while ((crc === null ? dataEnd : length) - (bits?.bytesRead ?? 0) > reserve) {
      try {
        yield* nextBlock();
      } catch (error) {
        const { name, message } = error as Error;
        if (name !== "Bzip2Error") throw error;
        throw damagedData("bzip2", message.replace("Error in bzip2: ", "").toLowerCase());
      }
      // A block takes a tenth of a second, in which no peer is served.
      await setImmediate();
    }
  }

  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    input.push(chunk);
    const last = chunk.findLastIndex((byte) => !isPadding(byte));
    if (last >= 0) dataEnd = length + last + 1;
    else if (length - dataEnd > MOST_PADDING) break;
    length += chunk.length;
    yield* decode(LOOKAHEAD);
  }
  yield* decode(0);
  if (crc !== null) throw cutOffData("bzip2");
  if (length - dataEnd > MOST_PADDING) throw damagedData("bzip2", "it goes on with zeros");
}
