// Compares files of a spool directory with its ledger, and hands those that are new and whole to the
// intake. A file that may be unfinished is returned with a time to look again.

import { type Octets, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { isFault, NOT_A_REGULAR_FILE } from "../../spool/fault.ts";
import { foundReference, originText, type Reference, spoolOrigin } from "../../spool/reference.ts";
import { OPEN_REST } from "../../spool/stores/unfinished.ts";
import type { FileState, Inspection } from "../../spool/threads/jobs.ts";
import { runInSlices } from "../../spool/threads/run-in-slices.ts";
import type { SourceIntake, SourceSettings } from "../source.ts";
import { DuplicateFinder, type InspectedFile } from "./duplicates.ts";
import { FoundArchives } from "./found-archives.ts";
import { directoryOf, inodeOf, type KnownDirectory, type KnownFile, Ledger, withSize } from "./ledger.ts";
import { upgradedMark } from "./ledger-upgrade.ts";
import { statUnder } from "./stat-under.ts";

/** How soon a file is looked at again, when nothing tells how long it needs. */
const LOOK_AGAIN = SECOND / 2;

interface NewFile extends FileState {
  path: Octets;
  known: KnownFile | undefined;
}

export interface Looked {
  directories: Octets[];
  gone: Octets[];
  /** Files that may not be whole yet, and when to look again. */
  unfinished: { path: Octets; wait: number; resting: boolean }[];
  /** How many of the paths the ledger should hold. */
  files: number;
  /** Resolves when the new files are in the queue. */
  queued: Promise<void>;
}

export class NewFileFinder {
  readonly ledger: Ledger;
  readonly archives: FoundArchives;
  /** Told of a file that changed, or whose spool went away, between its stat and its reading. */
  onUnsteady: (file: Looked["unfinished"][number]) => void = () => {};
  private readonly duplicates: DuplicateFinder;
  /** A scan and a watch event may name one file at the same time. */
  private readonly inHand = new Set<Octets>();

  constructor(
    private readonly root: Octets,
    private readonly settings: SourceSettings,
    private readonly intake: SourceIntake,
  ) {
    this.ledger = new Ledger(root, settings, intake);
    this.archives = new FoundArchives(this.ledger, intake);
    this.duplicates = new DuplicateFinder(this.ledger, intake.spoolReader);
  }

  /** Resolves once the files have been looked at. Their intake goes on until `queued`. */
  async lookAt(paths: readonly Octets[], fresh: boolean): Promise<Looked> {
    const result: Looked = {
      directories: [],
      gone: [],
      unfinished: [],
      files: 0,
      queued: Promise.resolve(),
    };
    const changed: NewFile[] = [];
    const directories = new Set<Octets>();
    const { spoolReader } = this.intake;
    // Each slice is compared with the ledger while the threads stat the next.
    const classified = await runInSlices(spoolReader, paths.length, async (from, to) => {
      const states = await spoolReader.run("stat", this.absolute(paths.slice(from, to)));
      return states.map((state, index) =>
        isFault(state) ? state : this.classify(paths[from + index] as Octets, state),
      );
    });
    classified.forEach((file, index) => {
      const path = paths[index] as Octets;
      if (typeof file === "object" && isFault(file)) {
        if (file.kind === "missing") result.gone.push(path);
        else this.intake.unreadable(this.place(path), file.cause);
      } else if (file === "directory") result.directories.push(path);
      else {
        result.files++;
        directories.add(directoryOf(path));
        if (file === "in hand") result.unfinished.push({ path, wait: LOOK_AGAIN, resting: true });
        else if (file !== "known") changed.push(file);
      }
    });
    // Only a directory that has new files, or that the ledger lacks, needs to be looked at itself.
    for (const directory of directories) {
      const known = this.ledger.directory(directory);
      if (known && known.awaySince === undefined) directories.delete(directory);
    }
    for (const { path } of changed) directories.add(directoryOf(path));
    if (directories.size === 0) return result;

    const whole = await this.whole(changed, result);
    const queued = this.ledger
      .inTurn(() => this.takeIn(whole, [...directories], fresh))
      .finally(() => {
        for (const { path } of changed) this.inHand.delete(path);
      });
    queued.catch(() => {});
    return { ...result, queued };
  }

  place(path: Octets): string {
    return toText(`${this.root}/${path}`);
  }

  private classify(
    path: Octets,
    { type, stamp, size, written }: FileState,
  ): NewFile | "directory" | "known" | "in hand" {
    if (type === "directory") return type;
    const known = this.ledger.get(path);
    if (known?.stamp === stamp) return "known";
    const asArchive = this.archives.stampOf(path);
    if (asArchive === stamp) return "known";
    if (asArchive !== undefined || this.inHand.has(path)) return "in hand";
    this.inHand.add(path);
    return { type, stamp, size, written, path, known };
  }

  private absolute(paths: readonly Octets[]): Octets[] {
    return paths.map((path) => `${this.root}/${path}`);
  }

  /** Sets aside the files that their writers may not have finished. */
  private async whole(files: NewFile[], { unfinished }: Looked): Promise<NewFile[]> {
    const { settle, final } = this.settings;
    const now = Date.now();
    const age = ({ written }: NewFile): number => Math.abs(now - written);
    const held = new Set<NewFile>();
    const hold = (file: NewFile, wait: number, resting: boolean): void => {
      held.add(file);
      unfinished.push({ path: file.path, wait, resting });
    };
    // The age is from the same stat as the stamp, since a writer may have finished and backdated the file
    // since.
    for (const file of files) if (age(file) < settle) hold(file, settle - age(file), true);
    const young = files.filter((file) => !held.has(file) && age(file) < OPEN_REST);
    if (young.length > 0) {
      const signs = await this.intake.spoolReader
        .run("unfinished", { paths: this.absolute(young.map(({ path }) => path)), settle, final })
        .catch(() => young.map(() => ({ sign: "open", wait: LOOK_AGAIN })));
      for (const [index, why] of signs.entries())
        if (why) hold(young[index] as NewFile, why.wait, why.sign === "new");
    }
    return files.filter((file) => !held.has(file));
  }

  private async takeIn(files: NewFile[], directoryPaths: Octets[], fresh: boolean): Promise<void> {
    const { intake, ledger } = this;
    const origin = spoolOrigin(this.root, this.settings.format);
    const marks: MarkChange[] = [];
    const regular = files.filter(({ type, path, stamp }) => {
      if (type === "file") return true;
      intake.invalid(this.place(path), NOT_A_REGULAR_FILE);
      marks.push(ledger.record(path, { stamp, id: "" }));
      return false;
    });
    const references = regular.map(({ path, size }) => foundReference(path, size));
    const job = { origin: originText(origin), fields: intake.wantsFields() };
    const [directories, results] = await Promise.all([
      this.meetDirectories(directoryPaths, marks),
      runInSlices(intake.spoolReader, regular.length, (from, to) =>
        intake.spoolReader.run("inspect", {
          ...job,
          entries: pack(new Array(to - from).fill(""), references.slice(from, to)),
        }),
      ),
    ]);

    const index = ledger.index.edit();
    const inspected: InspectedFile[] = [];
    regular.forEach(({ path, known }, position) => {
      const info = results[position] as Inspection;
      if (isFault(info)) return;
      if (known?.id === info.id && Number.parseInt(known.stamp, 10) < info.size)
        intake.log.warn(
          `${this.place(path)} has grown since it was queued; a peer that has it already has it cut short`,
        );
      if (known?.id && known.id !== info.id) index.remove(known.id, path);
      const directory = directories.get(directoryOf(path));
      inspected.push({ path, info, known, former: directory && ledger.formerly(directory, path) });
    });
    const duplicates = await this.duplicates.among(inspected, index);

    const inspections: Inspection[] = [];
    const ids: Octets[] = [];
    const queuedReferences: Reference[] = [];
    regular.forEach(({ path, stamp }, position) => {
      const result = results[position] as Inspection;
      if (isFault(result) && result.kind === "missing") return;
      if (isFault(result) && result.sign) {
        this.onUnsteady({ path, wait: result.wait ?? LOOK_AGAIN, resting: true });
        return;
      }
      if (isFault(result) && result.kind === "invalid") {
        this.archives.add(path, { stamp, cause: result.cause, fresh });
        return;
      }
      const id = isFault(result) ? "" : result.id;
      // A file that was replaced after its stat must not look, next time, like one that has grown.
      marks.push(ledger.record(path, { stamp: isFault(result) ? stamp : withSize(stamp, result.size), id }));
      if (duplicates.has(path)) return;
      ids.push(id);
      queuedReferences.push(references[position] as Reference);
      inspections.push(result);
    });
    if (marks.length === 0) return;
    const all = [upgradedMark(ledger), ...marks, ...index.marks()];
    await intake.add({ origin, entries: pack(ids, queuedReferences), inspections, marks: all, fresh });
  }

  /** Looks these directories up in the ledger, and adds to `marks` what is new about them. */
  private async meetDirectories(paths: Octets[], marks: MarkChange[]): Promise<Map<Octets, KnownDirectory>> {
    const states = await statUnder(this.intake.spoolReader, this.root, paths);
    const directories = new Map<Octets, KnownDirectory>();
    for (const [position, path] of paths.entries()) {
      const state = states[position];
      if (!state || isFault(state)) continue;
      const met = this.ledger.meetDirectory(path, inodeOf(state.stamp));
      directories.set(path, met.directory);
      marks.push(...met.marks);
    }
    return directories;
  }
}
