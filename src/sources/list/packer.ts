// Builds PackedEntries from the text of a list by copying its bytes, so that an entry costs no string of
// its own.

import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import { copyBytes, viewOf } from "../../base/short-bytes.ts";

export class Packer {
  /** The text, and behind it the entries. One buffer serves every text, to spare the garbage collector. */
  private bytes = Buffer.alloc(0);
  private view = viewOf(this.bytes);
  private bounds: number[] = [];
  private base = 0;
  private length = 0;

  start(text: Octets): void {
    // At worst each line is an "@" and an LF, and becomes "./@".
    const size = Math.ceil(2.5 * text.length);
    if (size > this.bytes.length) {
      this.bytes = Buffer.allocUnsafeSlow(size + (size >> 2));
      this.view = viewOf(this.bytes);
    }
    this.base = this.bytes.write(text, "latin1");
    this.bounds = [];
    this.length = 0;
  }

  /** By where they start in the text, and their lengths. */
  copy(id: number, idLength: number, reference: number, referenceLength: number): void {
    const start = this.length;
    copyBytes(this.view, id, this.view, this.base + start, idLength);
    copyBytes(this.view, reference, this.view, this.base + start + idLength, referenceLength);
    this.length += idLength + referenceLength;
    this.bounds.push(start, start + idLength, this.length);
  }

  add(id: Octets, reference: Octets): void {
    const start = this.length;
    this.length += this.bytes.write(id + reference, this.base + start, "latin1");
    this.bounds.push(start, start + id.length, this.length);
  }

  finish(): PackedEntries {
    return {
      text: this.bytes.toString("latin1", this.base, this.base + this.length),
      bounds: new Uint32Array(this.bounds),
    };
  }
}
