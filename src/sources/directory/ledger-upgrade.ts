// A ledger of queue format 1 knows each file's id, but has no path index: of a crosspost it remembers
// only the first path, in a mark `x DIGEST`. This builds the index, so that a backlog outlives those paths.

import { crc32 } from "node:zlib";
import { digest } from "../../base/digest.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import { type Ledger, parseKnownFile } from "./ledger.ts";

/** Ids are counted in this many slots. Two that share one are indexed needlessly, which does no harm. */
const SLOTS = 2 ** 25;

/** To be committed with a ledger's first files. */
export function upgradedMark(ledger: Ledger): MarkChange {
  return [`${ledger.prefix}v`, ""];
}

export async function upgradeLedger(ledger: Ledger, intake: SourceIntake): Promise<void> {
  const { marks, prefix } = ledger;
  const done = upgradedMark(ledger);
  if (marks.get(done[0]) !== undefined || marks.list(`${prefix}f`, 1).length === 0) return;
  const counts = new Uint8Array(SLOTS);
  const slotOf = (id: string): number => crc32(id) % SLOTS;
  for (const page of ledger.pages("f")) {
    for (const [, value] of page) {
      const slot = slotOf(parseKnownFile(value).id);
      counts[slot] = counts[slot] === 0 ? 1 : 2;
    }
    await new Promise(setImmediate);
    if (intake.signal.aborted) return;
  }
  for (const page of ledger.pages("f")) {
    const index = ledger.index.edit();
    for (const [path, value] of page) {
      const { id } = parseKnownFile(value);
      if (id && (counts[slotOf(id)] === 2 || marks.get(`${prefix}x${digest(id)}`) !== undefined))
        index.add(id, path);
    }
    await saveMarks(intake, index.marks());
    if (intake.signal.aborted) return;
  }
  for (const page of ledger.pages("x")) {
    await saveMarks(
      intake,
      page.map(([name]) => [`${prefix}x${name}`, undefined]),
    );
  }
  await saveMarks(intake, [done]);
}
