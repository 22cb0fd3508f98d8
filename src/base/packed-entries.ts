// A list of message-ids and references, held as one string and a table of offsets. A string for each would
// be most of what the garbage collector copies, and of the cost of a message to a thread.

import type { EntryRange } from "./entry-range.ts";
import type { Octets } from "./octets.ts";

export interface PackedEntries {
  /** Each id is followed by its reference. */
  readonly text: Octets;
  /** Three for each entry: where its id starts, where its reference starts, and where that ends. */
  readonly bounds: Uint32Array;
}

export function entryCount({ bounds }: PackedEntries): number {
  return bounds.length / 3;
}

export function idAt({ text, bounds }: PackedEntries, index: number): Octets {
  return text.slice(bounds[3 * index], bounds[3 * index + 1]);
}

export function idLengthAt({ bounds }: PackedEntries, index: number): number {
  return (bounds[3 * index + 1] as number) - (bounds[3 * index] as number);
}

export function hasEveryId(packed: PackedEntries): boolean {
  for (let index = entryCount(packed) - 1; index >= 0; index--)
    if (idLengthAt(packed, index) === 0) return false;
  return true;
}

export function referenceAt({ text, bounds }: PackedEntries, index: number): Octets {
  return text.slice(bounds[3 * index + 1], bounds[3 * index + 2]);
}

export function pack(ids: readonly Octets[], references: readonly Octets[]): PackedEntries {
  const bounds = new Uint32Array(3 * ids.length);
  // Joined, since a string that is built by adding keeps all its parts alive.
  const parts: Octets[] = [];
  for (let index = 0, at = 0; index < ids.length; index++) {
    const [id, reference] = [ids[index] as Octets, references[index] as Octets];
    parts.push(id, reference);
    bounds[3 * index] = at;
    bounds[3 * index + 1] = at + id.length;
    at += id.length + reference.length;
    bounds[3 * index + 2] = at;
  }
  return { text: parts.join(""), bounds };
}

export const NO_ENTRIES = pack([], []);

/** Some of the entries. The text between the first and the last is shared, not copied. */
export function pick(packed: PackedEntries, ranges: readonly EntryRange[]): PackedEntries {
  let start = packed.text.length;
  let end = 0;
  let length = 0;
  for (const { from, to } of ranges) {
    start = Math.min(start, packed.bounds[3 * from] as number);
    end = Math.max(end, packed.bounds[3 * to - 1] as number);
    length += 3 * (to - from);
  }
  const bounds = new Uint32Array(length);
  let filled = 0;
  for (const { from, to } of ranges) {
    for (let at = 3 * from; at < 3 * to; at++) bounds[filled++] = (packed.bounds[at] as number) - start;
  }
  return { text: packed.text.slice(start, end), bounds };
}

export function unpack(
  packed: PackedEntries,
  indexes?: readonly number[],
): { ids: Octets[]; references: Octets[] } {
  const ids: Octets[] = [];
  const references: Octets[] = [];
  for (let position = 0, count = indexes?.length ?? entryCount(packed); position < count; position++) {
    const index = indexes ? (indexes[position] as number) : position;
    ids.push(idAt(packed, index));
    references.push(referenceAt(packed, index));
  }
  return { ids, references };
}
