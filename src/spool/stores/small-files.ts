// Reads the small files of consecutive entries of one kind together, into the workspace's window.

import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import { entryCount, referenceAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import type { SmallFile } from "../../os/many-files.ts";
import { readMany } from "../../os/many-files.ts";
import type { ReferenceKind } from "../reference.ts";
import { kindOf, pathOf } from "../reference.ts";
import { AREA, type Workspace } from "../threads/workspace.ts";

/** So many are read together. Prefetch looks as often whether they come from the disk. */
export const FILES_TOGETHER = 32;
/** A longer file is read alone. */
const LONGEST = 64 * KIB;

export class SmallFiles {
  /** The entries that the window has, from this one on. */
  private first = 0;
  private files: (SmallFile | undefined)[] = [];

  constructor(
    private readonly root: Octets,
    private readonly entries: PackedEntries,
    private readonly workspace: Workspace,
    /** Whether the file that ends there must be stat'ed. */
    private readonly needsStatus: (end: number, length: number) => boolean,
  ) {}

  /** Undefined if the entry's file must be read alone. Entries must be asked for in order. */
  get(index: number, kind: ReferenceKind): SmallFile | undefined {
    const { entries, workspace } = this;
    // After a long file, the next is likely long too.
    if (index >= this.first + this.files.length && workspace.lastLength < LONGEST) {
      const paths: Octets[] = [];
      for (let next = index; next < Math.min(entryCount(entries), index + FILES_TOGETHER); next++) {
        const reference = referenceAt(entries, next);
        if (kindOf(reference) !== kind) break;
        paths.push(pathOf(reference) as Octets);
      }
      const { window: start, encoder } = workspace;
      const room = { bytes: encoder.bytes, start, end: start + AREA, longest: LONGEST };
      this.first = index;
      this.files = readMany(this.root, paths, room, this.needsStatus);
    }
    return this.files[index - this.first];
  }
}
