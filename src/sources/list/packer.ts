// Builds PackedEntries from the text of a list by copying its bytes, so that an entry costs no string of
// its own.

import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import { copyBytes, viewOf } from "../../base/short-bytes.ts";

const SPACE = 32;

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
    this.take();
  }

  /** By where they start in the text, and their lengths. */
  copy(id: number, idLength: number, reference: number, referenceLength: number): void {
    const start = this.length;
    copyBytes(this.view, id, this.view, this.base + start, idLength);
    copyBytes(this.view, reference, this.view, this.base + start + idLength, referenceLength);
    this.length += idLength + referenceLength;
    this.bounds.push(start, start + idLength, this.length);
  }

  /** As `copy`, for a reference that is `tag`, one part of the text, a space and another part. */
  copyJoined(
    id: number,
    idLength: number,
    tag: Octets,
    first: number,
    firstLength: number,
    second: number,
    secondLength: number,
  ): void {
    const { view, bytes, base, length: start } = this;
    let at = base + start;
    copyBytes(view, id, view, at, idLength);
    at += idLength;
    for (let index = 0; index < tag.length; index++) bytes[at++] = tag.charCodeAt(index);
    copyBytes(view, first, view, at, firstLength);
    at += firstLength;
    bytes[at++] = SPACE;
    copyBytes(view, second, view, at, secondLength);
    this.length = at + secondLength - base;
    this.bounds.push(start, start + idLength, this.length);
  }

  add(id: Octets, reference: Octets): void {
    const start = this.length;
    this.length += this.bytes.write(id + reference, this.base + start, "latin1");
    this.bounds.push(start, start + id.length, this.length);
  }

  /** The entries since the start, or since this was last called. */
  take(): PackedEntries {
    const text = this.bytes.toString("latin1", this.base, this.base + this.length);
    const bounds = new Uint32Array(this.bounds);
    this.bounds = [];
    this.length = 0;
    return { text, bounds };
  }
}
