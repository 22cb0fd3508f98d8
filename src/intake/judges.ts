// Picks the waiting entries that `queue filter` and `queue drop` take out.

import { getOrSet } from "../base/maps.ts";
import type { Octets } from "../base/octets.ts";
import { idAt, pack, unpack } from "../base/packed-entries.ts";
import { plainId } from "../queue/bundle.ts";
import { IndexSet } from "../queue/index-set.ts";
import type { Judge } from "../queue/queue.ts";
import { type Fault, isFault } from "../spool/fault.ts";
import type { Inspection, SpoolReader } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import { type Filter, fieldsFor } from "./rules.ts";

/** Stands for a rule's name where `queue drop` has taken an entry out. */
export const DROPPED = "queue drop";

/** An entry whose article cannot be read stays, and `onFault` is told. */
export function byRules(filter: Filter, reader: SpoolReader, onFault: (fault: Fault) => void): Judge {
  const fields = fieldsFor(filter.needs);
  return async (bundle, chosen) => {
    const indexes = [...chosen];
    const { ids: queued, references } = unpack(bundle, indexes);
    const ids = queued.map(plainId);
    const inspections: Inspection[] =
      fields || ids.includes("")
        ? await runInSlices(reader, ids.length, (from, to) => {
            const entries = pack(ids.slice(from, to), references.slice(from, to));
            return reader.run("inspect", { origin: bundle.origin, entries, fields });
          })
        : ids.map((id) => ({ id, size: 0 }));
    const picked = new Map<string, number[]>();
    for (const [position, info] of inspections.entries()) {
      const rule = isFault(info) ? void onFault(info) : filter.objection(info);
      if (rule) getOrSet(picked, rule, () => []).push(indexes[position] as number);
    }
    return new Map([...picked].map(([rule, some]) => [rule, IndexSet.of(some)]));
  };
}

/** `found` gathers the ids that it has met. */
export function byIds(ids: ReadonlySet<Octets>, found: Set<Octets>): Judge {
  return async (bundle, indexes) => {
    const picked = [...indexes].filter((index) => ids.has(plainId(idAt(bundle, index))));
    for (const index of picked) found.add(plainId(idAt(bundle, index)));
    return new Map(picked.length > 0 ? [[DROPPED, IndexSet.of(picked)]] : []);
  };
}
