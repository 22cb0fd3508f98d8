import type { Octets } from "../../base/octets.ts";

/** Offsets count from the start of the archive, after decompression. */
export type ArchiveEntry = { offset: number; article: Octets } | { offset: number; damage: string };

/** Cuts an archive into articles, holding no more than about one at a time. */
export interface ArchiveParser {
  /** All before this has been returned, and a new parser could start here. */
  readonly offset: number;
  push(text: Octets): ArchiveEntry[];
  /** `whole` is false if the input is known to have broken off. */
  end(whole: boolean): ArchiveEntry[];
}
