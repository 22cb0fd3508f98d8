// Puts a directory's names in order, so that its articles are queued by number and its ledger is read in
// one pass. For a large directory they are sorted in runs, which are held as one string each and then merged.

import type { Octets } from "../../base/octets.ts";

/** The names in one run. */
const RUN = 32_768;
/** Bounds the runs that are held. A directory with more is in order only within each such stretch. */
const MOST_RUNS = 64;

interface Run {
  /** Each name is followed by a slash. */
  text: Octets;
  /** The next name, and where the one after it starts. */
  name: Octets;
  at: number;
}

/** Article numbers in the order they were given out. */
export function byNumber(a: Octets, b: Octets): number {
  return a.length - b.length || (a < b ? -1 : 1);
}

export async function* sortedNames(entries: AsyncIterable<{ name: Octets }>): AsyncGenerator<Octets[]> {
  const runs: Octets[] = [];
  let names: Octets[] = [];
  for await (const { name } of entries) {
    if (names.push(name) < RUN) continue;
    runs.push(names.sort(byNumber).join("/"));
    names = [];
    if (runs.length === MOST_RUNS) yield* merge(runs.splice(0));
  }
  if (names.length > 0) runs.push(names.sort(byNumber).join("/"));
  yield* merge(runs);
}

function* merge(texts: Octets[]): Generator<Octets[]> {
  // In the order of their next names, with the first last.
  const runs: Run[] = [];
  const advance = (run: Run): void => {
    if (run.at >= run.text.length) return;
    const end = run.text.indexOf("/", run.at);
    run.name = run.text.slice(run.at, end);
    run.at = end + 1;
    let place = runs.length;
    for (; place > 0 && byNumber((runs[place - 1] as Run).name, run.name) < 0; place--)
      runs[place] = runs[place - 1] as Run;
    runs[place] = run;
  };
  for (const text of texts) advance({ text: `${text}/`, name: "", at: 0 });
  let names: Octets[] = [];
  for (let run = runs.pop(); run; run = runs.pop()) {
    names.push(run.name);
    advance(run);
    if (names.length < RUN && runs.length > 0) continue;
    yield names;
    names = [];
  }
}
