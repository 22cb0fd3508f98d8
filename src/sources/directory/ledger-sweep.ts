// Takes the files that are gone out of a ledger. Forgetting too soon loses nothing, but a file that
// comes back is then offered again. So the files of a directory that is away are kept for a while.

import { inodeOf } from "../../base/file-identity.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { DAY, HOUR } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { type Fault, isFault } from "../../spool/fault.ts";
import { pageOfMarks, type SourceIntake, saveMarks } from "../source.ts";
import { filesOfBucket, type KnownFile } from "./known-files.ts";
import { directoryOf, type KnownDirectory, type Ledger } from "./ledger.ts";
import { statUnder } from "./stat-under.ts";

/** A directory that has been away this long is taken for removed, not for unmounted. */
const LONGEST_ABSENCE = DAY;
/** A sweep is worth its time once one file has gone for every this many that are there. */
const FILES_PER_GONE = 10;
/** How often the files that a sweep had to leave are checked again. */
const LEFT_INTERVAL = HOUR;

/** After a scan that saw `files`. */
export async function sweep(ledger: Ledger, intake: SourceIntake, files: number): Promise<void> {
  const mark = `${ledger.prefix}s`;
  const last = JSON.parse(ledger.marks.get(mark) ?? "null") as { left: number; time: number } | null;
  const excused = last && Math.abs(Date.now() - last.time) < LEFT_INTERVAL ? last.left : 0;
  if (ledger.size - files - excused <= files / FILES_PER_GONE) return;
  await sweepDirectories(ledger, intake);
  await sweepFiles(ledger, intake);
  if (intake.signal.aborted) return;
  await saveMarks(intake, [
    [mark, JSON.stringify({ left: Math.max(0, ledger.size - files), time: Date.now() })],
  ]);
}

/** Reports a gap for each archive that has been removed while it was only partly read. */
export async function reportLostArchives(ledger: Ledger, intake: SourceIntake): Promise<void> {
  for (const page of ledger.pages("a")) {
    const { isHalfRead } = await import("../archive/archive-file.ts");
    const paths = page.filter(([, value]) => isHalfRead(value)).map(([path]) => path);
    for (const path of await goneOf(ledger, intake, paths)) {
      await intake.gap(toText(`${ledger.root}/${path}`), "the archive has gone, and was only partly read");
      await saveMarks(intake, [[ledger.archiveMark(path), undefined]]);
    }
  }
}

async function sweepDirectories(ledger: Ledger, intake: SourceIntake): Promise<void> {
  for (const page of ledger.pages("d")) {
    const paths = page.map(([path]) => path);
    const states = await statUnder(intake.spoolReader, ledger.root, paths);
    const now = Date.now();
    const marks = paths.flatMap((path, position): MarkChange[] => {
      const known = ledger.directory(path) as KnownDirectory;
      const state = states[position];
      if (state && !isFault(state) && inodeOf(state.stamp) === known.inode)
        return known.awaySince === undefined
          ? []
          : [ledger.recordDirectory(path, { ...known, awaySince: undefined })];
      if (known.awaySince === undefined) return [ledger.recordDirectory(path, { ...known, awaySince: now })];
      return Math.abs(now - known.awaySince) < LONGEST_ABSENCE ? [] : ledger.forgetDirectory(path);
    });
    if (intake.signal.aborted) return;
    if (marks.length > 0) await ledger.change(() => pageOfMarks(marks));
  }
}

async function sweepFiles(ledger: Ledger, intake: SourceIntake): Promise<void> {
  for (const buckets of ledger.pages("b")) {
    const page = buckets.flatMap(([stem, text]) => filesOfBucket(stem, text));
    const away = new Set(
      [...new Set(page.map(([path]) => directoryOf(path)))].filter(
        (directory) => ledger.directory(directory)?.awaySince !== undefined,
      ),
    );
    const stored = new Map(page.filter(([path]) => !away.has(directoryOf(path))));
    const gone = await goneOf(ledger, intake, [...stored.keys()]);
    if (intake.signal.aborted) return;
    if (gone.length === 0) continue;
    await ledger.change(() => {
      const files = ledger.files();
      const index = ledger.index.edit();
      const marks: MarkChange[] = [];
      for (const path of gone) {
        const { id, stamp } = stored.get(path) as KnownFile;
        // Its name has been used again since it was found gone.
        if (files.get(path)?.stamp !== stamp) continue;
        files.set(path, undefined);
        if (id) index.remove(id, path);
        else marks.push([ledger.archiveMark(path), undefined]);
      }
      return pageOfMarks([...marks, ...files.marks(), ...index.marks()]);
    });
  }
}

async function goneOf({ root }: Ledger, { spoolReader }: SourceIntake, paths: Octets[]): Promise<Octets[]> {
  const states = await statUnder(spoolReader, root, paths);
  await new Promise(setImmediate);
  return paths.filter((_, position) => (states[position] as Partial<Fault>).kind === "missing");
}
