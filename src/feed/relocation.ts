// Finds an article under another path when its entry's own has gone, and queues it anew from there.

import type { Octets } from "../base/octets.ts";
import { pack } from "../base/packed-entries.ts";
import { plainId } from "../queue/bundle.ts";
import { knownPaths } from "../sources/directory/path-index.ts";
import { otherReadings } from "../sources/list/path-guesses.ts";
import { isFault } from "../spool/fault.ts";
import { fileOf, kindOf, originText, parseOrigin, type Reference } from "../spool/reference.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import type { Environment } from "./context.ts";

export interface NotFound {
  /** As it is queued. */
  id: Octets;
  /** Where else it has been seen. */
  paths: Octets[];
}

/** Whether an entry is a file in a spool that no source reads any longer, as after a move to another disk. */
export function isFromFormerRoot({ roots }: Environment, origin: string, reference: Reference): boolean {
  return roots !== undefined && isFile(reference) && !roots.includes(parseOrigin(origin).root);
}

function isFile(reference: Reference): boolean {
  const kind = kindOf(reference);
  return kind === "found" || kind === "path";
}

export function otherPaths(
  environment: Environment,
  origin: string,
  id: Octets,
  reference: Reference,
): Octets[] {
  if (!isFile(reference)) return [];
  const { queue, scope, roots = [] } = environment;
  const parsed = parseOrigin(origin);
  const own = fileOf(reference, parsed);
  const known = scope === undefined ? [] : knownPaths(queue.marks, scope, plainId(id), parsed.format);
  // Without its id, it could not be told from another article of the same name there.
  const moved = plainId(id) !== "" && isFromFormerRoot(environment, origin, reference) ? roots : [];
  const underRoots = moved.map((root) => fileOf(reference, { ...parsed, root }));
  return [...new Set([...known, ...underRoots, ...otherReadings(reference, parsed)])].filter(
    (path) => path !== own,
  );
}

/** Resolves to those that were found, once their new entries are durable. The old ones are the caller's to remove. */
export async function relocate<Entry extends NotFound>(
  { queue, spoolReader }: Environment,
  peer: string,
  oldOrigin: string,
  entries: readonly Entry[],
): Promise<Set<Entry>> {
  const { format, final, repair } = parseOrigin(oldOrigin);
  const origin = originText({ root: "", format, final, repair });
  const tries = entries.flatMap((entry) => entry.paths.map((path) => ({ entry, path })));
  const results = await runInSlices(spoolReader, tries.length, (from, to) => {
    const part = tries.slice(from, to);
    const candidates = pack(
      part.map(({ entry }) => plainId(entry.id)),
      part.map(({ path }) => path),
    );
    return spoolReader.run("inspect", { origin, entries: candidates, fields: false });
  });
  const found = new Map<Entry, Reference>();
  tries.forEach(({ entry, path }, position) => {
    if (!isFault(results[position] as object)) found.set(entry, path);
  });
  if (found.size > 0) {
    const ids = [...found.keys()].map(({ id }) => id);
    const routes = [{ peer, filtered: 0 }];
    await queue.append({ origin, entries: pack(ids, [...found.values()]), routes, marks: [], fresh: false });
  }
  return new Set(found.keys());
}
