// Looks for articles that could not be read: in their own places, and wherever else their stores suggest. One
// that is found elsewhere is queued anew from there.

import type { Octets } from "../base/octets.ts";
import { pack } from "../base/packed-entries.ts";
import { plainId } from "../queue/bundle.ts";
import { knownPaths } from "../sources/directory/path-index.ts";
import { isFault } from "../spool/fault.ts";
import { originText, parseOrigin, type Reference } from "../spool/reference.ts";
import { storeOf } from "../spool/stores/table.ts";
import type { Fields, Inspection } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import type { Environment } from "./context.ts";

/** What it takes to look for articles. */
export type Spools = Pick<Environment, "queue" | "spoolReader" | "scope" | "roots">;

/** An entry as it is queued. */
export interface Sought {
  id: Octets;
  reference: Reference;
  origin: string;
}

/** Whether an entry is in a spool that no source reads any longer, as after a move to another disk. */
export function isInFormerSpool({ roots }: Spools, { reference, origin }: Sought): boolean {
  return storeOf(reference).elsewhere !== undefined && roots?.includes(parseOrigin(origin).root) === false;
}

/** The entry as it would be in each other place that its article may have. */
export function otherPlaces(environment: Spools, entry: Sought): Sought[] {
  const { queue, scope, roots = [] } = environment;
  const { id, reference } = entry;
  const store = storeOf(reference);
  if (!store.elsewhere) return [];
  const origin = parseOrigin(entry.origin);
  const places = store.elsewhere(reference, origin, {
    paths: scope === undefined ? [] : knownPaths(queue.marks, scope, plainId(id), origin.format),
    // Without its id, it could not be told from another article of the same name there.
    roots: plainId(id) !== "" && isInFormerSpool(environment, entry) ? roots : [],
  });
  return places.map((place) => ({ id, reference: place.reference, origin: originText(place.origin) }));
}

/** For each article, the first of its places that has it. */
export async function firstFound(
  environment: Spools,
  places: readonly Sought[][],
): Promise<(Sought | undefined)[]> {
  const results = await inspectAll(environment, places.flat());
  return places.map((some) => some.find((place) => !isFault(results.get(place) as Inspection)));
}

/** For each entry: the entry itself if its article can be read again, or its new place if it has one. */
export async function findArticles(
  environment: Spools,
  entries: readonly Sought[],
): Promise<(Sought | undefined)[]> {
  const results = await inspectAll(environment, entries);
  const isBack = (entry: Sought): boolean => {
    const result = results.get(entry) as Inspection;
    // A file that has only just been written settles while its entry is pending.
    return !isFault(result) || result.wait !== undefined;
  };
  const places = entries.map((entry) => (isBack(entry) ? [] : otherPlaces(environment, entry)));
  const moved = await firstFound(environment, places);
  return entries.map((entry, position) => (isBack(entry) ? entry : moved[position]));
}

/** Resolves when the new entries are durable. The old ones are the caller's to remove. */
export async function requeue({ queue }: Spools, peer: string, found: readonly Sought[]): Promise<void> {
  const routes = [{ peer, filtered: 0 }];
  const appended = [...byOrigin(found)].map(([origin, some]) => {
    const entries = pack(
      some.map(({ id }) => id),
      some.map(({ reference }) => reference),
    );
    return queue.append({ origin, entries, routes, marks: [], fresh: false });
  });
  await Promise.all(appended);
}

export async function inspectAll(
  { spoolReader }: Spools,
  all: readonly Sought[],
  fields: Fields = false,
): Promise<Map<Sought, Inspection>> {
  const results = new Map<Sought, Inspection>();
  for (const [origin, some] of byOrigin(all)) {
    const inspections = await runInSlices(spoolReader, some.length, (from, to) => {
      const part = some.slice(from, to);
      const entries = pack(
        part.map(({ id }) => plainId(id)),
        part.map(({ reference }) => reference),
      );
      return spoolReader.run("inspect", { origin, entries, fields });
    });
    for (const [position, entry] of some.entries()) results.set(entry, inspections[position] as Inspection);
  }
  return results;
}

function byOrigin(entries: readonly Sought[]): Map<string, Sought[]> {
  const groups = new Map<string, Sought[]>();
  for (const entry of entries) {
    const group = groups.get(entry.origin) ?? [];
    if (group.push(entry) === 1) groups.set(entry.origin, group);
  }
  return groups;
}
