// Looks at files of a spool directory, and takes in those that are new and whole.

import { type Octets, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed.ts";
import { SECOND } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { type Fault, NOT_A_REGULAR_FILE } from "../fault.ts";
import { type FileState, type Inspection, isFault } from "../reader/jobs.ts";
import { spread } from "../reader/spread.ts";
import { foundReference, originText, type Reference, spoolOrigin } from "../reference.ts";
import { OPEN_REST } from "../stores/unfinished.ts";
import { type Known, Ledger } from "./ledger.ts";
import { type Intake, markPrefix, type SourceSettings, saveMarks } from "./source.ts";

const LOOK_AGAIN = SECOND / 2;
const SWEEP_PAGE = 4096;

interface NewFile extends FileState {
  path: Octets;
  known: Known | undefined;
}

export interface Examined {
  directories: Octets[];
  gone: Octets[];
  /** Files that may not be whole yet, and when to look again. */
  unfinished: { path: Octets; wait: number; resting: boolean }[];
  /** How many of the paths the ledger should hold. */
  files: number;
  /** Resolves when the new files are in the queue. */
  taken: Promise<void>;
}

export class Examiner {
  private readonly ledger: Ledger;
  /** A scan and a watch event may name one file at the same time. */
  private readonly inHand = new Set<Octets>();
  private taking: Promise<void> = Promise.resolve();

  constructor(
    private readonly root: Octets,
    private readonly settings: SourceSettings,
    private readonly intake: Intake,
  ) {
    this.ledger = new Ledger(intake.marks, markPrefix(settings, `directory ${root}`));
  }

  /** Resolves once the files have been looked at. Their intake goes on until `taken`. */
  async examine(paths: readonly Octets[], fresh: boolean): Promise<Examined> {
    const result: Examined = {
      directories: [],
      gone: [],
      unfinished: [],
      files: 0,
      taken: Promise.resolve(),
    };
    const changed: NewFile[] = [];
    const { reader } = this.intake;
    // Each slice is held against the ledger while the readers are on the next.
    const sorted = await spread(reader, paths.length, async (from, to) => {
      const states = await reader.run("stat", this.absolute(paths.slice(from, to)));
      return states.map((state, index) =>
        isFault(state) ? state : this.claim(paths[from + index] as Octets, state),
      );
    });
    sorted.forEach((file, index) => {
      const path = paths[index] as Octets;
      if (typeof file === "object" && isFault(file)) {
        if (file.kind === "missing") result.gone.push(path);
        else this.intake.unreadable(this.place(path), file.cause);
      } else if (file === "directory") result.directories.push(path);
      else {
        result.files++;
        if (file === "in hand") result.unfinished.push({ path, wait: LOOK_AGAIN, resting: true });
        else if (file !== "known") changed.push(file);
      }
    });
    if (changed.length === 0) return result;

    const whole = await this.whole(changed, result);
    // One page at a time, so that each finds the crossposts of those before it.
    this.taking = this.taking
      .then(() => this.takeIn(whole, fresh))
      .finally(() => {
        for (const { path } of changed) this.inHand.delete(path);
      });
    this.taking.catch(() => {});
    return { ...result, taken: this.taking };
  }

  /** After a whole scan that saw `files`: forgets files that are gone, once they are many. */
  async sweep(files: number): Promise<void> {
    // An empty spool may be one that is not mounted.
    if (this.ledger.size - files <= files / 10 || (files === 0 && this.ledger.size > SWEEP_PAGE)) return;
    for (const paths of this.ledger.pages(SWEEP_PAGE)) {
      const states = await this.stat(paths);
      const gone = paths.filter((_, index) => (states[index] as Fault).kind === "missing");
      if (this.intake.signal.aborted) return;
      await saveMarks(
        this.intake,
        gone.flatMap((path) => this.ledger.forget(path)),
      );
    }
  }

  place(path: Octets): string {
    return toText(`${this.root}/${path}`);
  }

  private claim(
    path: Octets,
    { type, stamp, size, written }: FileState,
  ): NewFile | "directory" | "known" | "in hand" {
    if (type === "directory") return type;
    const known = this.ledger.get(path);
    if (known?.stamp === stamp) return "known";
    if (this.inHand.has(path)) return "in hand";
    this.inHand.add(path);
    return { type, stamp, size, written, path, known };
  }

  private stat(paths: readonly Octets[]): Promise<(FileState | Fault)[]> {
    const { reader } = this.intake;
    return spread(reader, paths.length, (from, to) =>
      reader.run("stat", this.absolute(paths.slice(from, to))),
    );
  }

  private absolute(paths: readonly Octets[]): Octets[] {
    return paths.map((path) => `${this.root}/${path}`);
  }

  /** Sets aside the files that their writers may not have finished. */
  private async whole(files: NewFile[], { unfinished }: Examined): Promise<NewFile[]> {
    const { settle, final } = this.settings;
    const now = Date.now();
    const young = files.filter(({ written }) => Math.abs(now - written) < Math.max(settle, OPEN_REST));
    if (young.length === 0) return files;
    const signs = await this.intake.reader
      .run("unfinished", { paths: this.absolute(young.map(({ path }) => path)), settle, final })
      .catch(() => young.map(() => ({ sign: "open", wait: LOOK_AGAIN })));
    const held = new Set<NewFile>();
    young.forEach((file, index) => {
      const why = signs[index];
      if (!why) return;
      held.add(file);
      unfinished.push({ path: file.path, wait: why.wait, resting: why.sign === "new" });
    });
    return files.filter((file) => !held.has(file));
  }

  private async takeIn(files: NewFile[], fresh: boolean): Promise<void> {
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
    const results = await spread(intake.reader, regular.length, (from, to) =>
      intake.reader.run("inspect", {
        ...job,
        entries: pack(new Array(to - from).fill(""), references.slice(from, to)),
      }),
    );

    const repeated = await this.repeats(regular, results, marks);
    const inspections: Inspection[] = [];
    const ids: Octets[] = [];
    const taken: Reference[] = [];
    const strangers: [NewFile, Fault][] = [];
    regular.forEach((file, index) => {
      const result = results[index] as Inspection;
      if (isFault(result) && result.kind === "missing") return;
      if (isFault(result) && result.kind === "invalid") {
        strangers.push([file, result]);
        return;
      }
      const id = isFault(result) ? "" : result.id;
      marks.push(ledger.record(file.path, { stamp: file.stamp, id }));
      if (repeated.has(file)) return;
      ids.push(id);
      taken.push(references[index] as Reference);
      inspections.push(result);
    });
    if (marks.length > 0) await intake.add({ origin, entries: pack(ids, taken), inspections, marks, fresh });
    await this.takeStrangers(strangers, fresh);
  }

  /** The files whose article is queued already: from this file before it was touched, or from another. */
  private async repeats(files: NewFile[], results: Inspection[], marks: MarkChange[]): Promise<Set<NewFile>> {
    const { ledger } = this;
    const repeated = new Set<NewFile>();
    const copies: { file: NewFile; id: Octets; first: Octets; crosspost: boolean }[] = [];
    files.forEach((file, index) => {
      const facts = results[index] as Inspection;
      if (isFault(facts)) return;
      const { id } = facts;
      if (file.known?.id === id && Number.parseInt(file.known.stamp, 10) === file.size) {
        repeated.add(file);
        return;
      }
      const crosspost = facts.newsgroups?.includes(",") ?? false;
      const first = ledger.firstPlace(id, crosspost);
      if (first !== undefined && first !== file.path) copies.push({ file, id, first, crosspost });
      else marks.push(...ledger.remember(id, file.path, crosspost));
    });
    // If the first file is gone, this may be the same one renamed, and its entry will find nothing.
    const states = await this.stat(copies.map(({ first }) => first));
    copies.forEach(({ file, id, first, crosspost }, index) => {
      const superseded = ledger.firstPlace(id, crosspost) !== first;
      if (superseded || !isFault(states[index] as FileState)) repeated.add(file);
      else marks.push(...ledger.remember(id, file.path, crosspost));
    });
    return repeated;
  }

  /** Files that are no articles: archives, or else invalid. */
  private async takeStrangers(strangers: [NewFile, Fault][], fresh: boolean): Promise<void> {
    const { intake, ledger } = this;
    if (strangers.length === 0) return;
    const { readArchiveFile } = await import("./archive-file.ts");
    const marks: MarkChange[] = [];
    for (const [{ path, stamp }, fault] of strangers) {
      const outcome = await readArchiveFile(intake, `${this.root}/${path}`, ledger.archiveMark(path), {
        fresh,
      });
      if (outcome === "no archive") intake.invalid(this.place(path), fault.cause);
      if (outcome !== "unfinished") marks.push(ledger.record(path, { stamp, id: "" }));
      if (outcome === "read") await saveMarks(intake, marks.splice(0));
      if (intake.signal.aborted) break;
    }
    await saveMarks(intake, marks);
  }
}
