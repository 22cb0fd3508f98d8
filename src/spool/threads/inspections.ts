// The form in which the results of an inspection go from a reader thread to the event loop. Copying an object
// for each article costs more than reading it, so the usual ones go as a few lists.

import { idAt, type PackedEntries, pack, referenceAt } from "../../base/packed-entries.ts";
import { isFault } from "../fault.ts";
import type { ArticleInfo, Inspection } from "./jobs.ts";

export interface PackedInspections {
  /** With each header section in the place of a reference. */
  texts: PackedEntries;
  sizes: Float64Array;
  /** The bits below. */
  flags: Uint8Array;
  /** By index: those that the lists cannot hold. */
  unusual: Map<number, Inspection>;
}

const FLAG = { headers: 1, content: 2, binary: 4, html: 8 };

export function packInspections(all: readonly Inspection[]): PackedInspections {
  const [sizes, flags] = [new Float64Array(all.length), new Uint8Array(all.length)];
  const [ids, sections] = [new Array(all.length).fill(""), new Array(all.length).fill("")];
  const unusual = new Map<number, Inspection>();
  for (let index = 0; index < all.length; index++) {
    const info = all[index] as Inspection;
    if (isFault(info) || info.repairs || info.growth !== undefined) {
      unusual.set(index, info);
      continue;
    }
    const { headers, content } = info;
    ids[index] = info.id;
    sections[index] = headers ?? "";
    sizes[index] = info.size;
    flags[index] =
      (headers === undefined ? 0 : FLAG.headers) |
      (content ? FLAG.content | (content.binary ? FLAG.binary : 0) | (content.html ? FLAG.html : 0) : 0);
  }
  return { texts: pack(ids, sections), sizes, flags, unusual };
}

export function unpackInspections({ texts, sizes, flags, unusual }: PackedInspections): Inspection[] {
  const all: Inspection[] = [];
  for (let index = 0; index < flags.length; index++) {
    const bits = flags[index] as number;
    const info: ArticleInfo = { id: idAt(texts, index), size: sizes[index] as number };
    if (bits & FLAG.headers) info.headers = referenceAt(texts, index);
    if (bits & FLAG.content)
      info.content = { binary: (bits & FLAG.binary) > 0, html: (bits & FLAG.html) > 0 };
    all.push(unusual.get(index) ?? info);
  }
  return all;
}
