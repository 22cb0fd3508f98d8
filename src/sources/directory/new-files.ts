// Compares files of a spool directory with its ledger, and hands those that are new and whole to the
// intake. A file that may be unfinished is returned with a time to look again.

import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { toText } from "../../base/octets.ts";
import { type PackedEntries, pack } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import type { MemoryRange } from "../../spool/cache/allocator.ts";
import type { PageFrames } from "../../spool/cache/early-frames.ts";
import { exitCodeOf, faultOf, NOT_A_REGULAR_FILE } from "../../spool/fault.ts";
import type { Origin, Reference } from "../../spool/reference.ts";
import { originText, spoolOrigin } from "../../spool/reference.ts";
import { foundReference } from "../../spool/stores/files/found-store.ts";
import type { Examined, FilesRead } from "../../spool/threads/jobs.ts";
import { allLacking } from "../../spool/threads/jobs.ts";
import type { Page, SourceIntake, SourceSettings } from "../source.ts";
import type { InspectedFile } from "./duplicates.ts";
import { DuplicateFinder } from "./duplicates.ts";
import { FoundArchives } from "./found-archives.ts";
import type { KnownFiles } from "./known-files.ts";
import type { KnownDirectory } from "./ledger.ts";
import { directoryOf, Ledger } from "./ledger.ts";
import type { IndexEdit } from "./path-index.ts";

/** How soon a file is looked at again, when nothing tells how long it needs. */
const LOOK_AGAIN = SECOND / 2;

export interface TakenPage {
  directories: Octets[];
  gone: Octets[];
  /** Files that may not be whole yet, and when to look again. */
  unfinished: { path: Octets; wait: number; settling: boolean }[];
  /** How many of the paths the ledger should hold. */
  files: number;
  /** The paths that the time or the memory did not suffice for. */
  leftOver: readonly Octets[];
  /** Resolves when the new files are in the queue. */
  queued: Promise<void>;
}

/** What a reader thread has found out about some paths. */
export interface ExaminedPage extends Examined {
  origin: Origin;
  paths: readonly Octets[];
  /** What the ledger had for each of them when the job began. */
  stamps: readonly string[];
  /** What holds the frames. */
  memory: MemoryRange | undefined;
}

interface NewFile extends InspectedFile {
  /** In the examined page's `read`. */
  position: number;
}

export class NewFileFinder {
  readonly ledger: Ledger;
  readonly archives: FoundArchives;
  /** Told of a file that changed, or whose spool went away, between its stat and its intake. */
  onUnsteady: (file: TakenPage["unfinished"][number]) => void = () => {};
  private readonly duplicates: DuplicateFinder;

  constructor(
    private readonly root: Octets,
    private readonly settings: SourceSettings,
    private readonly intake: SourceIntake,
  ) {
    this.ledger = new Ledger(root, settings, intake);
    this.archives = new FoundArchives(this.ledger, intake, settings.format);
    this.duplicates = new DuplicateFinder(this.ledger, intake.spoolReader);
  }

  /** Several of these may run at once. Each result must go to `take`, which frees its memory. */
  async examine(paths: readonly Octets[]): Promise<ExaminedPage> {
    const { intake } = this;
    const { format, settle, final } = this.settings;
    const memory = await intake.earlyFrames?.reserve(paths.length);
    const stamps = this.ledger.files().stampsOf(paths);
    const origin: Origin = attempt(() => spoolOrigin(this.root, format)) ?? { root: this.root, format };
    if (intake.repair) origin.repair = true;
    if (this.settings.single) origin.single = true;
    const job = { origin: originText(origin), paths: paths.join("\0"), stamps: stamps.join("\0") };
    const examined = await intake.spoolReader
      .run("examine", { ...job, fields: intake.wantsFields(), settle, final, memory })
      .catch((error) => allLacking(paths.length, faultOf(error)));
    const end = examined.read.ends.at(-1) ?? memory?.start ?? 0;
    if (memory) intake.earlyFrames?.release({ start: end, end: memory.end });
    return { ...examined, origin, paths, stamps, memory: memory && { start: memory.start, end } };
  }

  /** The intake of the new files goes on until `queued`. */
  take(examined: ExaminedPage, fresh: boolean): TakenPage {
    const { count, paths, lacking, unfinished, directories } = examined;
    const pathOf = (index: number): Octets => paths[index] as Octets;
    const gone: Octets[] = [];
    for (const [index, fault] of lacking) {
      if (fault.kind === "missing") gone.push(pathOf(index));
      else this.intake.unreadable(this.place(pathOf(index)), fault.cause, exitCodeOf(fault));
    }
    const queued = this.ledger.change(() => this.takeIn(examined, fresh));
    queued.catch(() => {});
    return {
      directories: directories.map(pathOf),
      gone,
      unfinished: [...unfinished].map(([index, { sign, wait }]) => ({
        path: pathOf(index),
        wait,
        settling: sign === "new",
      })),
      files: count - directories.length - lacking.size,
      leftOver: paths.slice(count),
      queued,
    };
  }

  place(path: Octets): string {
    return toText(`${this.root}/${path}`);
  }

  private async takeIn(examined: ExaminedPage, fresh: boolean): Promise<Page | undefined> {
    const { intake, ledger } = this;
    const { origin, memory, read } = examined;
    // After a stop the intake may have left out marks, which these would build on.
    if (intake.signal.aborted) {
      if (memory) intake.earlyFrames?.release(memory);
      return undefined;
    }
    const marks: MarkChange[] = [];
    const files = ledger.files();
    const index = ledger.index.edit();
    const directories = this.meetDirectories(examined.inodes, marks);
    const found = this.record(examined, directories, files, index, fresh);
    const duplicates = await this.duplicates.among(found, files, index);
    const queued = duplicates.size > 0 ? found.filter(({ path }) => !duplicates.has(path)) : found;
    const entries = entriesOf(queued);
    if (memory && queued.length > 0 && memory.end > memory.start)
      intake.earlyFrames?.keep({
        ...memory,
        origin: originText(origin),
        entries,
        ...framesOf(queued, read, memory),
      });
    else if (memory) intake.earlyFrames?.release(memory);
    marks.push(...files.marks(), ...index.marks());
    // Without fields, the intake has use only for the faults.
    const inspections =
      read.inspections.length + read.faults.size === 0
        ? undefined
        : queued.map(
            ({ position, id, size }) =>
              read.inspections[position] ?? read.faults.get(position) ?? { id, size },
          );
    return marks.length > 0 ? { origin, entries, inspections, marks, fresh } : undefined;
  }

  /** Enters the files in the ledger, and returns those that hold articles or cannot be read. */
  private record(
    { paths, stamps: before, special, read }: ExaminedPage,
    directories: Map<Octets, KnownDirectory>,
    files: KnownFiles,
    index: IndexEdit,
    fresh: boolean,
  ): NewFile[] {
    const { intake } = this;
    for (const [at, stamp] of special) {
      const path = paths[at] as Octets;
      if (files.get(path)?.stamp !== stamp) intake.invalid(this.place(path), NOT_A_REGULAR_FILE);
      files.set(path, { stamp, id: "" });
    }
    const [stamps, ids] = [read.stamps.split("\0"), read.ids.split("\0")];
    const renamed = [...directories.values()].some(({ former }) => former);
    const formerFiles = new Map<Octets, KnownFiles>();
    const found: NewFile[] = [];
    for (let position = 0; position < read.indexes.length; position++) {
      const at = read.indexes[position] as number;
      const [path, stamp, id] = [paths[at] as Octets, stamps[position] as string, ids[position] as Octets];
      const known = files.get(path);
      const asArchive = this.archives.stampOf(path);
      // A scan and a watch event may name one file at the same time, and either may have seen it last.
      if (known?.stamp === stamp || asArchive === stamp) continue;
      const fault = id ? undefined : read.faults.get(position);
      if (fault?.kind === "missing") continue;
      if (fault?.sign || asArchive !== undefined || (known?.stamp ?? "") !== before[at]) {
        this.onUnsteady({ path, wait: fault?.wait ?? LOOK_AGAIN, settling: true });
        continue;
      }
      if (fault?.kind === "invalid") {
        this.archives.add(path, { stamp, cause: fault.cause, fresh });
        continue;
      }
      const size = read.sizes[position] as number;
      if (id && known?.id === id && Number.parseInt(known.stamp, 10) < size)
        intake.log.warn(
          `${this.place(path)} has grown since it was queued; a peer that has it already has it cut short`,
        );
      if (id && known?.id && known.id !== id) index.remove(known.id, path);
      const directory = renamed ? directories.get(directoryOf(path)) : undefined;
      const former = directory && this.ledger.formerly(directory, path, formerFiles);
      files.set(path, { stamp, id });
      const crosspost = read.crossposts.has(position);
      found.push({
        path,
        id,
        hash: read.hashes[position] as number,
        size,
        crosspost,
        known,
        former,
        position,
      });
    }
    return found;
  }

  /** Looks these directories up in the ledger, and adds to `marks` what is new about them. */
  private meetDirectories(inodes: Examined["inodes"], marks: MarkChange[]): Map<Octets, KnownDirectory> {
    const directories = new Map<Octets, KnownDirectory>();
    for (const [path, inode] of inodes) {
      const met = this.ledger.meetDirectory(path, inode);
      directories.set(path, met.directory);
      marks.push(...met.marks);
    }
    return directories;
  }
}

function entriesOf(files: NewFile[]): PackedEntries {
  const ids: Octets[] = [];
  const references: Reference[] = [];
  for (const { id, path, size } of files) {
    ids.push(id);
    references.push(foundReference(path, size));
  }
  return pack(ids, references);
}

function framesOf(
  files: NewFile[],
  read: FilesRead,
  memory: MemoryRange,
): Pick<PageFrames, "starts" | "ends" | "doubledDots"> {
  const starts: number[] = [];
  const ends: number[] = [];
  const doubledDots = new Map<number, number[]>();
  for (const { position } of files) {
    const dots = read.doubledDots.size > 0 ? read.doubledDots.get(position) : undefined;
    if (dots) doubledDots.set(starts.length, dots);
    starts.push(position > 0 ? (read.ends[position - 1] as number) : memory.start);
    ends.push(read.ends[position] as number);
  }
  return { starts, ends, doubledDots };
}
