// What an archive is read from, and how far that has come.

import type { FileHandle } from "node:fs/promises";
import type { ArticleFormat } from "../../article/encoding.ts";
import type { Octets } from "../../base/octets.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import type { ArchiveFormat } from "./formats.ts";

/** How far an archive has been queued. Offsets count bytes after decompression. */
export interface Progress {
  offset: number;
  /** In a container: the member that the offset is in, as its index at each level. */
  member?: number[];
  /** A container counts as compressed, since it cannot be read from the middle either. */
  compressed?: boolean;
  /** Whether there is more in it that has been neither queued nor reported. */
  more?: boolean;
  /** If its last entry waits: how long the file must stay quiet. Marks store it under this name. */
  needsRest?: number;
  /** Where the last article starts, if only the end of the file ended it. */
  openEnded?: number;
}

export interface ArchiveInput {
  name: Octets;
  /** Of the archive, or of every member of a container. */
  format?: ArchiveFormat;
  /** Of the members that are single articles. */
  articleFormat?: ArticleFormat;
  fresh: boolean;
  /** Where to go on from. */
  from: Progress;
  /** The bytes from a position on. A pipe is asked once, for 0. */
  open(position: number): AsyncIterable<Buffer>;
  /** The whole file, if it is one, for reading in any order. */
  file?(): FileHandle;
  /** Once the bytes have ended: `awaitQuiet` for their file. A pipe that has ended is quiet for ever. */
  awaitQuiet(wanted?: number): Promise<number>;
  marks(progress: Progress): Promise<MarkChange[]>;
}

/** For an input that looks cut off: whether its writer may yet complete it. */
export async function mayBeCompleted(input: ArchiveInput): Promise<boolean> {
  return (await input.awaitQuiet(QUIET.unproven)) < QUIET.cutOff;
}
