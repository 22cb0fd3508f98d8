// Brings a ledger of queue format 1 up to date. That has a mark `f PATH` for each file, and no path index: of
// a crosspost it remembers only the first path, in a mark `x DIGEST`. The index is built first, so that a
// backlog outlives those paths, and a mark `v` then says that it is complete.

import { crc32 } from "node:zlib";
import { digest } from "../../base/digest.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { pageOfMarks, type SourceIntake, saveMarks } from "../source.ts";
import { parseKnownFile } from "./known-files.ts";
import type { Ledger } from "./ledger.ts";

/** Ids are counted in this many slots. Two that share one are indexed needlessly, which does no harm. */
const SLOTS = 2 ** 25;

export async function upgradeLedger(ledger: Ledger, intake: SourceIntake): Promise<void> {
  const { marks, prefix } = ledger;
  if (marks.list(`${prefix}f`, 1).length === 0) return;
  if (marks.get(`${prefix}v`) === undefined) await buildIndex(ledger, intake);
  for (const page of ledger.pages("f", true)) {
    if (intake.signal.aborted) return;
    await ledger.change(() => {
      const files = ledger.files();
      for (const [key, record] of page) files.setByKey(key, parseKnownFile(record));
      return pageOfMarks([
        ...files.marks(),
        ...page.map(([key]): MarkChange => [`${prefix}f${key}`, undefined]),
      ]);
    });
  }
}

async function buildIndex(ledger: Ledger, intake: SourceIntake): Promise<void> {
  const { marks, prefix } = ledger;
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
  await saveMarks(intake, [[`${prefix}v`, ""]]);
}
