// Finds articles in the local queue by their message-ids. Each bundle is read once, however many peers wait for it.

import type { Octets } from "../../base/octets.ts";
import { type Bundle, decodeBundle, type Entry, entriesOf, indexesOf } from "../bundle.ts";
import type { IndexSet } from "../index-set.ts";
import { type Claim, KEY, LANE, laneSpan, numberOf } from "./records.ts";
import { type Table, under } from "./table.ts";
import { readClaim } from "./transaction.ts";

const STATES = {
  missing: "missing",
  failed: "failed",
  deferred: "deferred",
  backlog: "pending",
  fresh: "pending",
} as const;

/** With the missing ones. */
export function findEntries(
  table: Table,
  peers: readonly string[],
  ids: ReadonlySet<Octets>,
): [string, Entry][] {
  const hits = new Map<number, [Bundle, IndexSet]>();
  for (const key of table.keys(under(KEY.bundle))) {
    const bundle = decodeBundle(numberOf(key), table.get(key) as Buffer);
    const indexes = indexesOf(bundle, ids);
    if (indexes.size > 0) hits.set(bundle.id, [bundle, indexes]);
  }
  const times = [...new Set([...hits.values()].map(([{ time }]) => time))];
  const found: [string, Entry][] = [];
  for (const peer of hits.size > 0 ? peers : []) {
    for (const lane of Object.keys(STATES) as (keyof typeof STATES)[]) {
      // The long lanes are in order of their bundles' times.
      const spans =
        STATES[lane] === "pending"
          ? times.map((time) => laneSpan(peer, LANE[lane], time, time + 1))
          : [laneSpan(peer, LANE[lane])];
      for (const key of spans.flatMap((span) => [...table.keys(span)])) {
        const { bundle: id, indexes, attempts, reason } = readClaim(table, key) as Claim;
        const [bundle, wanted] = hits.get(id) ?? [];
        if (!bundle || !wanted) continue;
        for (const entry of entriesOf(bundle, indexes.extract(wanted), {
          state: STATES[lane],
          attempts,
          reason,
        }))
          found.push([peer, entry]);
      }
    }
  }
  return found;
}
