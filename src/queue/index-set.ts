import type { EntryRange } from "../base/entry-range.ts";

/** Some of a bundle's entries, as a bitmap, so that the queue handles 32 of them a step. */
export class IndexSet implements Iterable<number> {
  private readonly words: number[] = [];

  static ofRange(range: EntryRange): IndexSet {
    const set = new IndexSet();
    set.add(range);
    return set;
  }

  static of(indexes: Iterable<number>): IndexSet {
    const set = new IndexSet();
    for (const index of indexes) set.set(index >> 5, 1 << index);
    return set;
  }

  static fromBitmap(bitmap: Uint8Array): IndexSet {
    const set = new IndexSet();
    for (let at = 0; at < bitmap.length; at++) set.set(at >> 2, (bitmap[at] as number) << (8 * at));
    return set;
  }

  get size(): number {
    return this.words.reduce((sum, word) => sum + ones(word), 0);
  }

  add({ from, to }: EntryRange): void {
    for (let at = from; at < to; at = (at | 31) + 1) {
      this.set(at >> 5, (-1 >>> (32 - Math.min(32, to - at))) << at);
    }
  }

  addAll(other: IndexSet): void {
    for (const [at, word] of other.words.entries()) this.set(at, word);
  }

  /** A new set of the entries that are in none of `others`. */
  without(...others: IndexSet[]): IndexSet {
    const rest = new IndexSet();
    rest.addAll(this);
    for (const other of others) rest.extract(other);
    return rest;
  }

  /** Takes out the entries that are in `other` too, and returns them. */
  extract(other: IndexSet): IndexSet {
    const common = new IndexSet();
    for (let at = 0; at < Math.min(this.words.length, other.words.length); at++) {
      const both = (this.words[at] as number) & (other.words[at] as number);
      common.words.push(both);
      (this.words[at] as number) ^= both;
    }
    return common;
  }

  /** In ascending order, each as long as it can be. */
  ranges(): EntryRange[] {
    const ranges: EntryRange[] = [];
    const end = 32 * this.words.length;
    for (let from = this.next(0, 0); from < end; ) {
      const to = this.next(from, -1);
      ranges.push({ from, to });
      from = this.next(to, 0);
    }
    return ranges;
  }

  *[Symbol.iterator](): Iterator<number> {
    for (const { from, to } of this.ranges()) for (let index = from; index < to; index++) yield index;
  }

  /** The lowest bit of the first byte is index 0. The last byte is not zero. */
  toBitmap(): number[] {
    const bytes: number[] = [];
    for (const word of this.words) bytes.push(word & 255, (word >> 8) & 255, (word >> 16) & 255, word >>> 24);
    while (bytes.at(-1) === 0) bytes.pop();
    return bytes;
  }

  private set(word: number, bits: number): void {
    while (this.words.length <= word) this.words.push(0);
    (this.words[word] as number) |= bits;
  }

  /** The first index from `start` that is in the set; or, with a `flip` of -1, that is not. */
  private next(start: number, flip: 0 | -1): number {
    const end = 32 * this.words.length;
    for (let at = start; at < end; at = (at | 31) + 1) {
      const bits = ((this.words[at >> 5] as number) ^ flip) >> at;
      if (bits !== 0) return at + 31 - Math.clz32(bits & -bits);
    }
    return end;
  }
}

function ones(word: number): number {
  const pairs = (word - ((word >>> 1) & 0x55555555)) | 0;
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
