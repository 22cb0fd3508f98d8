// Picks the waiting entries that `queue filter` and `queue drop` take out.

import { crc32 } from "node:zlib";
import { single } from "../base/entry-range.ts";
import { getOrSet } from "../base/maps.ts";
import type { Octets } from "../base/octets.ts";
import { idAt, pack, unpack } from "../base/packed-entries.ts";
import { type Bundle, indexesOf, plainId } from "../queue/bundle.ts";
import { IndexSet } from "../queue/index-set.ts";
import type { Judge } from "../queue/queue.ts";
import { type Fault, isFault } from "../spool/fault.ts";
import type { Inspection, SpoolReader } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import { type Filter, fieldsFor, greatestNeed } from "./rules.ts";

/** Stands for a rule's name where `queue drop` has taken an entry out. */
export const DROPPED = "queue drop";

/** What the rules of all peers make of one bundle's articles, as far as those have been read. */
interface Verdicts {
  read: IndexSet;
  /** By peer and rule. */
  picked: Map<string, Map<string, IndexSet>>;
  faults: Map<number, Fault>;
}

/** On a shared queue, each peer has its own copy of a bundle under another number. */
function nameOf(bundle: Bundle): string {
  return `${bundle.time} ${bundle.origin} ${crc32(bundle.text)}`;
}

/**
 * Makes a judge for each of the peers. An article is read once for all of them. An entry whose article cannot be read
 * stays, and `onFault` is told.
 */
export function byRules(
  filters: ReadonlyMap<string, Filter>,
  reader: SpoolReader,
): (peer: string, onFault: (fault: Fault) => void) => Judge {
  const fields = fieldsFor(greatestNeed([...filters.values()]));
  const known = new Map<string, Verdicts>();
  const inspect = async (bundle: Bundle, indexes: number[]): Promise<Inspection[]> => {
    const { ids: queued, references } = unpack(bundle, indexes);
    const ids = queued.map(plainId);
    if (!fields && !ids.includes("")) return ids.map((id) => ({ id, size: 0 }));
    return runInSlices(reader, ids.length, (from, to) => {
      const entries = pack(ids.slice(from, to), references.slice(from, to));
      return reader.run("inspect", { origin: bundle.origin, entries, fields });
    });
  };
  return (peer, onFault) => async (bundle, chosen) => {
    const verdicts = known.get(nameOf(bundle)) ?? {
      read: new IndexSet(),
      picked: new Map(),
      faults: new Map(),
    };
    if (filters.size > 1) known.set(nameOf(bundle), verdicts);
    const indexes = [...chosen.without(verdicts.read)];
    verdicts.read.addAll(chosen);
    for (const [position, info] of (await inspect(bundle, indexes)).entries())
      note(verdicts, filters, indexes[position] as number, info);
    for (const index of IndexSet.of(verdicts.faults.keys()).extract(chosen))
      onFault(verdicts.faults.get(index) as Fault);
    return among(verdicts.picked.get(peer) ?? new Map(), chosen);
  };
}

function note(
  { picked, faults }: Verdicts,
  filters: ReadonlyMap<string, Filter>,
  index: number,
  info: Inspection,
): void {
  if (isFault(info)) return void faults.set(index, info);
  for (const [peer, filter] of filters) {
    const rule = filter.objection(info);
    if (!rule) continue;
    const byRule = getOrSet(picked, peer, () => new Map<string, IndexSet>());
    getOrSet(byRule, rule, () => new IndexSet()).add(single(index));
  }
}

function among(picked: ReadonlyMap<string, IndexSet>, chosen: IndexSet): Map<string, IndexSet> {
  const common = [...picked].map(([rule, indexes]): [string, IndexSet] => [
    rule,
    indexes.without().extract(chosen),
  ]);
  return new Map(common.filter(([, { size }]) => size > 0));
}

/** `found` gathers the ids that it has met. It serves any number of peers, and searches each bundle once. */
export function byIds(ids: ReadonlySet<Octets>, found: Set<Octets>): Judge {
  const known = new Map<string, IndexSet>();
  return async (bundle, chosen) => {
    const picked = among(
      new Map([[DROPPED, getOrSet(known, nameOf(bundle), () => indexesOf(bundle, ids))]]),
      chosen,
    );
    for (const index of picked.get(DROPPED) ?? []) found.add(plainId(idAt(bundle, index)));
    return picked;
  };
}
