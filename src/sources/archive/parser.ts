// What the parser of an archive format implements.

import type { ArticleFormat } from "../../article/encoding.ts";
import type { Octets } from "../../base/octets.ts";

/**
 * Offsets count from the start of the archive, after decompression. A large article comes in pieces,
 * which must be read before the next entry is asked for.
 */
export type ArchiveEntry =
  | { offset: number; article: Octets }
  | { offset: number; pieces: Iterable<Octets> }
  | { offset: number; damage: string };

/** Cuts an archive into articles. It keeps the entry that it is on in an ArchiveBuffer. */
export interface ArchiveParser {
  /** All before this has been returned, and a new parser could start here. */
  readonly offset: number;
  /** After `end`: if the last entry was held back, how long the input must stay quiet. */
  readonly needsQuiet: number | undefined;
  /**
   * After `end`: the offset of an article that was returned though only the end of the input ended it. If
   * the file grows, read-archive.ts expects an mbox's "From " there.
   */
  readonly openEnded?: number;
  /** How its articles are stored, if not as text. */
  readonly articleFormat?: ArticleFormat;
  push(text: Octets): Iterable<ArchiveEntry>;
  /**
   * `whole` is false if the input is known to have broken off. It has been quiet for `quiet`.
   * If that is too short a time, this can be called again later.
   */
  end(whole: boolean, quiet?: number): Iterable<ArchiveEntry>;
}
