// Tells which of a directory's new files hold an article that it has queued already, and lists their
// paths in the index instead. In doubt a file is no copy, which costs only an offer.
import type { Octets } from "../../base/octets.ts";
import { isFault } from "../../spool/fault.ts";
import type { Facts, Reader } from "../../spool/threads/jobs.ts";
import type { Former, Known, Ledger } from "./ledger.ts";
import type { IndexEdit } from "./path-index.ts";
import { statUnder } from "./stat-under.ts";

/** Crossposts are indexed from their first path on. Of other articles, this many are remembered for copies to come. */
const REMEMBERED = 20_000;

export interface Sighting {
  path: Octets;
  facts: Facts;
  /** What was at this path before. */
  known: Known | undefined;
  /** What had this name while its directory had another. */
  former: Former | undefined;
}

export class Copies {
  /** Where recent ids were found: the newer ones, then the older. */
  private recent: [Map<Octets, Octets>, Map<Octets, Octets>] = [new Map(), new Map()];

  constructor(
    private readonly ledger: Ledger,
    private readonly reader: Reader,
  ) {}

  /** Resolves to the paths that need no entry. */
  async among(sightings: readonly Sighting[], index: IndexEdit): Promise<Set<Octets>> {
    const copies = new Set<Octets>();
    const here = new Map(sightings.map(({ path, facts }) => [path, facts.id]));
    const doubtful: { path: Octets; other: Octets }[] = [];
    for (const { path, facts, known, former } of sightings) {
      const { id } = facts;
      const crosspost = facts.newsgroups?.includes(",") ?? false;
      if (isSame(known, facts)) {
        if (crosspost) index.add(id, path);
        copies.add(path);
        continue;
      }
      const moved = isSame(former, facts);
      const seen = this.recent[0].get(id) ?? this.recent[1].get(id);
      const recent = seen !== undefined && (here.get(seen) ?? this.ledger.get(seen)?.id) === id ? seen : path;
      this.remember(id, path);
      if (recent === path && !moved && !crosspost) continue;
      // A ledger that still has the former path will take no notice if the file moves back there.
      if (moved && former) index.add(id, former.path, former.root);
      index.add(id, recent);
      index.add(id, path);
      const paths = index.get(id);
      // An article that has changed where it lies is offered again, as is one that the index has no room for.
      if (known?.id === id || !paths.includes(path)) continue;
      if (moved) copies.add(path);
      else for (const other of paths) if (other !== path) doubtful.push({ path, other });
    }
    // If its other files are all gone, someone may have put it here to have it sent again.
    const others = doubtful.map(({ other }) => other);
    const states = await statUnder(this.reader, this.ledger.root, others);
    for (const [place, { path }] of doubtful.entries())
      if (!isFault(states[place] as object)) copies.add(path);
    return copies;
  }

  private remember(id: Octets, path: Octets): void {
    if (this.recent[0].size >= REMEMBERED) this.recent = [new Map(), this.recent[0]];
    this.recent[0].set(id, path);
  }
}

function isSame(known: Known | undefined, { id, size }: Facts): boolean {
  return known?.id === id && Number.parseInt(known.stamp, 10) === size;
}
