// Tells which of a directory's new files hold an article that has been queued already, as the links of a
// crosspost do. Their paths go into the path index, and get no entry. In doubt a file is no duplicate,
// which costs only an offer.

import type { Octets } from "../../base/octets.ts";
import { isFault } from "../../spool/fault.ts";
import type { SpoolReader } from "../../spool/threads/jobs.ts";
import type { KnownFile, KnownFiles } from "./known-files.ts";
import type { FormerFile, Ledger } from "./ledger.ts";
import type { IndexEdit } from "./path-index.ts";
import { RecentFiles } from "./recent-files.ts";
import { statUnder } from "./stat-under.ts";

export interface InspectedFile {
  path: Octets;
  id: Octets;
  /** Of the id. */
  hash: number;
  size: number;
  crosspost: boolean;
  /** What was at this path before. */
  known: KnownFile | undefined;
  /** What had this name while its directory had another. */
  former: FormerFile | undefined;
}

export class DuplicateFinder {
  /** Crossposts are indexed from their first path on. Other articles are remembered in case a duplicate comes. */
  private readonly recent = new RecentFiles();

  constructor(
    private readonly ledger: Ledger,
    private readonly spoolReader: SpoolReader,
  ) {}

  /** Resolves to the paths that need no entry. `files` must have the inspected ones already. */
  async among(
    inspected: readonly InspectedFile[],
    files: KnownFiles,
    index: IndexEdit,
  ): Promise<Set<Octets>> {
    const duplicates = new Set<Octets>();
    const doubtful: { path: Octets; other: Octets }[] = [];
    for (const file of inspected) {
      const { path, id, hash, crosspost, known, former } = file;
      if (id === "") continue;
      if (isSame(known, file)) {
        if (crosspost) index.add(id, path);
        duplicates.add(path);
        continue;
      }
      const moved = isSame(former, file);
      const seen = this.recent.exchange(hash, path);
      const recent = seen !== undefined && files.get(seen)?.id === id ? seen : path;

      if (recent === path && !moved && !crosspost) continue;
      // A ledger that still has the former path will take no notice if the file moves back there.
      if (moved && former) index.add(id, former.path, former.root);
      index.add(id, recent);
      index.add(id, path);
      const paths = index.get(id);
      // An article that has changed where it lies is offered again, as is one that the index has no room for.
      if (known?.id === id || !paths.includes(path)) continue;
      if (moved) duplicates.add(path);
      else for (const other of paths) if (other !== path) doubtful.push({ path, other });
    }
    // If its other files are all gone, someone may have put it here to have it sent again.
    const others = doubtful.map(({ other }) => other);
    const states = await statUnder(this.spoolReader, this.ledger.root, others);
    for (const [position, { path }] of doubtful.entries())
      if (!isFault(states[position] as object)) duplicates.add(path);
    return duplicates;
  }
}

function isSame(known: KnownFile | undefined, { id, size }: InspectedFile): boolean {
  return known?.id === id && Number.parseInt(known.stamp, 10) === size;
}
