// Turns an article as stored into a multi-line data block (RFC 3977, 3.1.1).
//
//   wire format   checked, and sent as it is (encoding.ts has the one exception)
//   CRLF text     sent in slices that overlap on each leading dot, which doubles it
//   anything else copied by the kernel

import { CR, DOT, LF } from "../base/octets.ts";
import {
  ENCODING,
  type Encoding,
  encodingOf,
  endsInWireFormat,
  isStuffed,
  type StoredFormat,
  terminatorLength,
} from "./encoding.ts";
import { type Kernel, loadKernel, type SharedMemory } from "./kernel.ts";

/** A slice costs about as much as copying this many bytes. */
const SHORTEST_AVERAGE_SLICE = 2048;
/** Covers the kernel's overshoot, a last line end and the terminator. */
const MARGIN = 96;

/** The memory needed to encode `length` bytes: at worst, every byte doubles. */
export function roomToEncode(length: number): number {
  return 2 * (length + MARGIN);
}

/** The inverse of roomToEncode. */
export function lengthThatFits(room: number): number {
  return Math.floor(room / 2) - MARGIN;
}

export class WireEncoder {
  /** After `encode`: where the dots are that must be sent twice, if there are any. */
  doubledDots: number[] | undefined;
  /** After `encode`: whether the kernel had to copy the article. */
  copied = false;

  readonly bytes: Buffer;
  readonly kernel: Kernel;

  constructor(memory: SharedMemory, compiledKernel: object) {
    this.bytes = Buffer.from(memory.buffer);
    this.kernel = loadKernel(compiledKernel, memory);
  }

  /**
   * Encodes `start`..`end` to `to`, and returns the block's end, after the terminating line. The
   * article lies either at `to`, or outside the `roomToEncode` that there must be from `to` on.
   * The bytes before `start` and `to` must be LFs.
   */
  encode(start: number, end: number, to: number, format: StoredFormat): number {
    const { bytes, kernel } = this;
    const shift = to - start;
    this.doubledDots = undefined;
    this.copied = false;
    if (format === "native") return this.copy(start, end, to, format);
    const lastLine = format === "text" ? end : end - terminatorLength(bytes, start, end);
    // What innd has stored goes as it is, bare LFs too, so only the dots need a look.
    if (format === "inn-wire" && endsInWireFormat(bytes, end) && !kernel.hasSingleDot(start, lastLine))
      return this.copyPart(start, lastLine, to, true);

    let dots: number[] | undefined;
    let stuffed = true;
    for (let at = kernel.seek(start, lastLine); at < lastLine; at = kernel.seek(at + 1, lastLine)) {
      if (bytes[at] === LF) return this.copy(start, end, to, format);
      stuffed &&= at + 1 < lastLine && bytes[at + 1] === DOT;
      dots ??= [];
      if (dots.length * SHORTEST_AVERAGE_SLICE <= end - start) dots.push(at + shift);
    }

    if (format === "wire" || format === "inn-wire" || (end - lastLine === 3 && lastLine > start))
      return stuffed ? this.copyPart(start, lastLine, to, true) : this.copy(start, end, to, format);
    // A last line of one dot is text after all. It is rare enough to leave to the kernel.
    if (lastLine < end || (dots && dots.length * SHORTEST_AVERAGE_SLICE > end - start)) {
      return this.copy(start, end, to, format);
    }
    this.doubledDots = dots;
    return this.copyPart(start, end, to, true);
  }

  /**
   * Encodes a part of an article to `to`, where there must be `roomToEncode`, and returns the end. The
   * article's byte before the part, or an LF, and its two bytes after it must lie there too.
   */
  encodePart(start: number, end: number, to: number, encoding: Encoding, last: boolean): number {
    const encoded = this.kernel.encode(start, end, to, encoding);
    return last ? this.terminate(encoded) : encoded;
  }

  /** As `encodePart`, for a part that needs no change. */
  copyPart(start: number, end: number, to: number, last: boolean): number {
    if (start !== to) this.kernel.move(start, to, end - start);
    return last ? this.terminate(to + end - start) : to + end - start;
  }

  /** Whether a line after a CRLF starts with one dot, as none does in wire format. It looks two bytes to each side. */
  hasUnstuffedLine(start: number, end: number): boolean {
    const { bytes, kernel } = this;
    for (let at = kernel.seek(start, end); at < end; at = kernel.seek(at + 1, end)) {
      // A dot before a bare LF proves nothing, since innd stores one as it came.
      if (bytes[at] === DOT && bytes[at - 2] === CR && bytes[at + 1] !== DOT && bytes[at + 1] !== LF)
        return true;
    }
    return false;
  }

  private copy(start: number, end: number, to: number, format: StoredFormat): number {
    const { bytes } = this;
    let encoding = encodingOf(format, bytes, start, end, end - start >= 5 && endsInWireFormat(bytes, end));
    if (format === "auto" && encoding === ENCODING.verbatim && this.hasUnstuffedLine(start + 1, end - 3))
      encoding = ENCODING.text;
    const length = end - start - (isStuffed(encoding) ? terminatorLength(bytes, start, end) : 0);
    // To encode in place, the source is first moved so far ahead that the output can never catch up with it.
    const from = start === to ? end + MARGIN : start;
    if (from !== start) this.kernel.move(start - 1, from - 1, length + 1);
    this.copied = true;
    return this.encodePart(from, from + length, to, encoding, true);
  }

  private terminate(end: number): number {
    const { bytes } = this;
    let at = end;
    if (bytes[at - 1] !== LF) {
      bytes[at++] = CR;
      bytes[at++] = LF;
    }
    bytes[at++] = DOT;
    bytes[at++] = CR;
    bytes[at++] = LF;
    return at;
  }
}

/** Appends to `slices` the bytes to send for `start`..`end`, with `doubledDots` sent twice. */
export function sliceBlock(
  bytes: Buffer,
  start: number,
  end: number,
  doubledDots: readonly number[] | undefined,
  slices: (Buffer | string)[],
): void {
  let from = start;
  for (const dot of doubledDots ?? []) {
    slices.push(bytes.subarray(from, dot + 1));
    from = dot;
  }
  slices.push(bytes.subarray(from, end));
}
