// Where the last few thousand articles were found, by a hash of the message-id. It is made of fixed arrays,
// since a Map that every file passes through keeps the garbage collector busy. It may forget, or be wrong.

import type { Octets } from "../../base/octets.ts";

const REMEMBERED = 2 ** 15;
/** Each hash has two slots, and takes the one that was used longer ago. */
const SLOTS = 2 ** 18;

export class RecentFiles {
  private readonly hashes = new Int32Array(REMEMBERED);
  private readonly paths = new Array<Octets | undefined>(REMEMBERED).fill(undefined);
  /** The numbers of files, which count up. */
  private readonly slots = new Int32Array(SLOTS);
  private count = 1;

  /** Remembers this path, and returns the last one that had the same hash. */
  exchange(hash: number, path: Octets): Octets | undefined {
    const { hashes, paths, slots } = this;
    const first = hash & (SLOTS - 1);
    const [a, b] = [slots[first] as number, slots[first ^ 1] as number];
    const matchesA = hashes[a & (REMEMBERED - 1)] === hash;
    const matchesB = hashes[b & (REMEMBERED - 1)] === hash;
    const before = matchesA || matchesB ? paths[(matchesA ? a : b) & (REMEMBERED - 1)] : undefined;
    slots[matchesA || (!matchesB && ((a - b) | 0) <= 0) ? first : first ^ 1] = this.count;
    hashes[this.count & (REMEMBERED - 1)] = hash;
    paths[this.count & (REMEMBERED - 1)] = path;
    this.count = (this.count + 1) | 0;
    return before;
  }
}
