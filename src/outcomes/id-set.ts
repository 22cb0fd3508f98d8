// A set of millions of message-ids, in 16 to 32 bytes each. It holds 64 bits of each id's MD5, so the
// chance that two of five million are taken for one is under one in a million.

import { md5 } from "../base/digest.ts";
import type { Octets } from "../base/octets.ts";

export class IdSet {
  /** Two words to a slot. A first word of 0 marks a free one. */
  private slots = new Uint32Array(2048);
  private size = 0;

  /** Returns whether it is new. */
  add(id: Octets): boolean {
    const [first, second] = wordsOf(id);
    if (!this.insert(first, second)) return false;
    if (4 * ++this.size > this.slots.length) this.grow();
    return true;
  }

  has(id: Octets): boolean {
    return this.slots[this.slotOf(...wordsOf(id))] !== 0;
  }

  /** Its own, or else the free one that it would get. */
  private slotOf(first: number, second: number): number {
    const { slots } = this;
    const mask = slots.length - 2;
    let at = second & mask;
    while (slots[at] !== 0 && (slots[at] !== first || slots[at + 1] !== second)) at = (at + 2) & mask;
    return at;
  }

  private insert(first: number, second: number): boolean {
    const at = this.slotOf(first, second);
    if (this.slots[at] !== 0) return false;
    this.slots[at] = first;
    this.slots[at + 1] = second;
    return true;
  }

  private grow(): void {
    const old = this.slots;
    this.slots = new Uint32Array(2 * old.length);
    for (let at = 0; at < old.length; at += 2)
      if (old[at] !== 0) this.insert(old[at] as number, old[at + 1] as number);
  }
}

function wordsOf(id: Octets): [number, number] {
  const hash = md5(id);
  return [hash.readUInt32LE(0) || 1, hash.readUInt32LE(4)];
}
