// Undoes compress(1), which "#! cunbatch" batches traditionally use and zlib cannot read.

import { KIB } from "../../../base/units.ts";
import { damagedData } from "./error.ts";

const HEADER = 3;
const CLEAR = 256;
const FIRST_WIDTH = 9;
const WIDEST = 16;
/** The decoder hands over a chunk once it has this much. */
const OUTPUT = 256 * KIB;

/** `chunks` start with the magic number, and the first holds the whole header. */
export async function* decompressLzw(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let decoder: Decoder | undefined;
  let input: Buffer = Buffer.alloc(0);
  for await (const chunk of chunks) {
    input = Buffer.concat([input, decoder ? chunk : chunk.subarray(HEADER)]);
    decoder ??= new Decoder(chunk[2] ?? 0);
    input = input.subarray(yield* decoder.decode(input, false));
  }
  if (decoder) yield* decoder.decode(input, true);
}

class Decoder {
  /** Each code stands for the string of an earlier code and one more byte. */
  private readonly earlier = new Uint16Array(1 << WIDEST);
  private readonly last = new Uint8Array(1 << WIDEST).map((_, code) => code);
  private readonly lengths = new Uint32Array(1 << WIDEST).fill(1, 0, 256);
  private readonly widest: number;
  private readonly clears: boolean;
  private width = FIRST_WIDTH;
  private next: number;
  private previous = -1;
  private previousFirstByte = 0;

  constructor(flags: number) {
    this.widest = flags & 0x1f;
    this.clears = (flags & 0x80) !== 0;
    this.next = this.clears ? CLEAR + 1 : CLEAR;
    if (this.widest < FIRST_WIDTH || this.widest > WIDEST)
      throw damagedData("compressed", "its header is not that of compress");
  }

  /**
   * Codes come in groups of eight, which fill as many bytes as a code has bits. When the width
   * changes, the rest of the group is padding. Returns how many bytes were used.
   */
  *decode(input: Buffer, atEnd: boolean): Generator<Buffer, number> {
    let output = Buffer.allocUnsafe(2 * OUTPUT + (8 << WIDEST));
    let filled = 0;
    let at = 0;
    try {
      while (atEnd ? at < input.length : at + this.width <= input.length) {
        const { width } = this;
        const bits = 8 * Math.min(width, input.length - at);
        for (let bit = 0; bit + width <= bits && width === this.width; bit += width) {
          const byte = at + (bit >> 3);
          const word = (input[byte] ?? 0) | ((input[byte + 1] ?? 0) << 8) | ((input[byte + 2] ?? 0) << 16);
          const code = (word >> (bit & 7)) & ((1 << width) - 1);
          if (code === CLEAR && this.clears) {
            this.clear();
            break;
          }
          filled = this.expand(code, output, filled);
        }
        at += width;
        if (filled < OUTPUT) continue;
        const full = output.subarray(0, filled);
        output = Buffer.allocUnsafe(output.length);
        filled = 0;
        yield full;
      }
    } catch (error) {
      yield output.subarray(0, filled);
      throw error;
    }
    yield output.subarray(0, filled);
    return at;
  }

  private clear(): void {
    this.width = FIRST_WIDTH;
    this.next = CLEAR + 1;
    this.previous = -1;
  }

  private expand(code: number, output: Buffer, at: number): number {
    const { earlier, last, lengths, previous, next } = this;
    if (previous < 0 ? code >= CLEAR : code > next) throw damagedData("compressed", "a code is out of range");
    const defines = previous >= 0 && next < 1 << this.widest;
    if (defines) {
      earlier[next] = previous;
      lengths[next] = (lengths[previous] as number) + 1;
      // Right already if this very code is being used. Otherwise it is corrected below.
      last[next] = this.previousFirstByte;
    }
    const end = at + (lengths[code] as number);
    for (let link = code, to = end - 1; to >= at; link = earlier[link] as number)
      output[to--] = last[link] as number;
    this.previous = code;
    this.previousFirstByte = output[at] as number;
    if (defines) {
      last[next] = this.previousFirstByte;
      if (++this.next >= 1 << this.width && this.width < this.widest) this.width++;
    }
    return end;
  }
}
