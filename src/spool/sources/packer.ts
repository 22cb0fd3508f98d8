import type { Octets } from "../../base/octets.ts";
import type { Packed } from "../../base/packed.ts";
import { copyBytes, viewOf, viewOfText } from "../../base/words.ts";

/** Packs the entries of a text by copying its bytes, so that an entry costs no string of its own. */
export class Packer {
  private readonly source: DataView;
  private readonly bytes: Buffer;
  private readonly target: DataView;
  private readonly bounds: number[] = [];
  private length = 0;

  constructor(text: Octets) {
    this.source = viewOfText(text);
    // At worst each line is an "@" and an LF, and becomes "./@".
    this.bytes = Buffer.allocUnsafe(Math.ceil(1.5 * text.length));
    this.target = viewOf(this.bytes);
  }

  /** By where they start in the text, and their lengths. */
  copy(id: number, idLength: number, reference: number, referenceLength: number): void {
    const start = this.length;
    copyBytes(this.source, id, this.target, start, idLength);
    copyBytes(this.source, reference, this.target, start + idLength, referenceLength);
    this.length += idLength + referenceLength;
    this.bounds.push(start, start + idLength, this.length);
  }

  add(id: Octets, reference: Octets): void {
    const start = this.length;
    this.length += this.bytes.write(id + reference, start, "latin1");
    this.bounds.push(start, start + id.length, this.length);
  }

  finish(): Packed {
    return { text: this.bytes.toString("latin1", 0, this.length), bounds: new Uint32Array(this.bounds) };
  }
}
