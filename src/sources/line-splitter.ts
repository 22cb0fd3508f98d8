// Bytes of a text file in, whole lines out, however the file was saved.

import { type Octets, toOctets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";

/** A longer line is invalid, which bounds what a file without line ends can take. */
export const MAX_LINE = 64 * KIB;

export interface TextEncoding {
  name: "bytes" | "utf16le" | "utf16be";
  /** The length of its byte-order mark. */
  bom: number;
}

export function detectEncoding(head: Buffer): TextEncoding {
  const [a, b, c, d] = head;
  if (a === 0xef && b === 0xbb && c === 0xbf) return { name: "bytes", bom: 3 };
  if (a === 0xff && b === 0xfe) return { name: "utf16le", bom: 2 };
  if (a === 0xfe && b === 0xff) return { name: "utf16be", bom: 2 };
  if (a && b === 0 && c && d === 0) return { name: "utf16le", bom: 0 };
  if (a === 0 && b && c === 0 && d) return { name: "utf16be", bom: 0 };
  return { name: "bytes", bom: 0 };
}

/** UTF-16 becomes UTF-8; anything else stays the bytes it is. */
export function decodeText(bytes: Buffer, { name }: TextEncoding): Octets {
  if (name === "bytes") return bytes.toString("latin1");
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return toOctets((name === "utf16be" ? units.swap16() : units).toString("utf16le"));
}

export class LineSplitter {
  private partial: Buffer = Buffer.alloc(0);
  /** Bytes cut out of a line that is too long. Enough of it is kept to show that it is. */
  private dropped = 0;
  private readonly lineFeed: Buffer;

  constructor(
    private readonly encoding: TextEncoding,
    /** Where in the input the first line that has not been returned starts. */
    public offset: number,
  ) {
    this.lineFeed = Buffer.from({ bytes: [10], utf16le: [10, 0], utf16be: [0, 10] }[encoding.name]);
  }

  /** Returns the lines that are now complete, each with its LF. The chunk may be reused. */
  push(chunk: Buffer): Octets {
    const bytes = this.partial.length === 0 ? chunk : Buffer.concat([this.partial, chunk]);
    const unit = this.lineFeed.length;
    let at = bytes.lastIndexOf(this.lineFeed);
    while (at > 0 && at % unit !== 0) at = bytes.lastIndexOf(this.lineFeed, at - 1);
    const end = at < 0 ? 0 : at + unit;
    if (end > 0) {
      this.offset += end + this.dropped;
      this.dropped = 0;
    }
    const excess = Math.max(0, bytes.length - end - 4 * MAX_LINE) & ~1;
    this.dropped += excess;
    this.partial = Buffer.from(bytes.subarray(end + excess));
    return decodeText(bytes.subarray(0, end), this.encoding);
  }

  /** A last line that has no line end. */
  tail(): Octets {
    return decodeText(this.partial, this.encoding);
  }
}
