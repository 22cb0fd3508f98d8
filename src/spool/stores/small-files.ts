// Reads the small files of consecutive entries of one store together, into the workspace's window.

import type { Octets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { libc } from "../../os/libc.ts";
import type { SmallFile } from "../../os/many-files.ts";
import { readOpen, withOpenFiles } from "../../os/many-files.ts";
import { AREA } from "../threads/workspace.ts";
import type { StoreJob, Target } from "./store.ts";

/** So many are read together. Prefetch looks as often whether they come from the disk. */
export const FILES_TOGETHER = 64;
/** A longer file is read alone. It is no power of two, or the files would compete for the same places in the CPU's cache. */
const LONGEST_SMALL = 16 * KIB + 192;

export class SmallFiles {
  /** The entries that the window has, from this one on. */
  private first = 0;
  private files: (SmallFile | undefined)[] = [];

  constructor(
    private readonly job: StoreJob,
    /** Undefined for an article that is no file of its own, or is another store's. */
    private readonly pathAt: (index: number) => Octets | undefined,
    /** Whether the file that ends there must be stat'ed. */
    private readonly needsStatus: (end: number, length: number) => boolean,
  ) {}

  /** Undefined if the entry's file must be read alone. Entries must be asked for in order. */
  get(index: number, { room }: Target): SmallFile | undefined {
    if (!libc()) return undefined;
    // After a long file, the next is likely long too.
    if (index >= this.first + this.files.length && this.job.workspace.lastLength < LONGEST_SMALL) {
      this.first = index;
      this.files = this.readFrom(index);
    }
    const file = this.files[index - this.first];
    return file && file.length <= room ? file : undefined;
  }

  private readFrom(first: number): (SmallFile | undefined)[] {
    const { origin, entries, descriptors, workspace } = this.job;
    const { window: start, encoder } = workspace;
    const window = { bytes: encoder.bytes, start, end: start + AREA, each: LONGEST_SMALL };
    const read = (fds: readonly number[]): (SmallFile | undefined)[] =>
      readOpen(fds, window, this.needsStatus);
    if (descriptors) return read(descriptors.slice(first, first + FILES_TOGETHER));
    const paths: Octets[] = [];
    for (let index = first; index < Math.min(entryCount(entries), first + FILES_TOGETHER); index++) {
      const path = this.pathAt(index);
      if (path === undefined) break;
      paths.push(path);
    }
    return withOpenFiles(origin.root, paths, read);
  }
}
