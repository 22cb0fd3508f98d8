// Reads one file of a list on from its cursor, and commits the cursor with the lines.

import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { sleep } from "../../base/clock.ts";
import { extent } from "../../base/file-identity.ts";
import { type Octets, toText } from "../../base/octets.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { ageOf, QUIET } from "../../spool/stores/unfinished.ts";
import { chunksOf, Fingerprinter, fingerprint, readAt } from "../fingerprint.ts";
import { detectEncoding, LineSplitter } from "../line-splitter.ts";
import { hasWriter } from "../quiet-time.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import type { Cursor } from "./list-cursor.ts";
import { ListIntake, type ListSettings } from "./list-intake.ts";
import { gunzipped } from "./rotated-files.ts";

const NAMES_A_PATH = /^[^@#\r\n]/m;

export interface ListRead {
  file: FileHandle;
  /** Only what the file had then is read. */
  stats: Stats;
  path: Octets;
  /** Where the list is under its own name. */
  directory: Octets;
  cursor: Cursor;
  /** The marks that store the cursor as it is at the time. */
  marks(): MarkChange[];
  fresh: boolean;
}

export class ListFileReader {
  private readonly listIntake: ListIntake;
  private readonly settle: number;
  private stored: string;
  /** The commit of the latest page. The next is read and inspected meanwhile. */
  private committed: Promise<void> = Promise.resolve();

  constructor(
    private readonly intake: SourceIntake,
    private readonly settings: ListSettings,
    private readonly input: ListRead,
  ) {
    // innd and Diablo name an article only once they have stored it.
    this.settle = settings.channel || settings.kind === "diablo" ? 0 : settings.settle;
    const { path, directory, cursor } = input;
    this.listIntake = new ListIntake(intake, settings, toText(path), directory, cursor.line, this.settle);
    this.stored = JSON.stringify(cursor);
  }

  /** Returns whether it got to the end. It does not if the file is truncated meanwhile. */
  async read(): Promise<boolean> {
    const { intake, input } = this;
    const { cursor } = input;
    const splitter = await (cursor.packed ? this.readGzipped() : this.readPlain()).finally(
      () => this.committed,
    );
    if (!splitter || intake.signal.aborted) return false;
    const tail = splitter.tail().trimEnd();
    const waits = tail !== "" && tail !== cursor.tail;
    if (waits && (await this.isWholeLine(tail))) await this.add(`${tail}\n`, () => ({ tail, behind: false }));
    else Object.assign(cursor, extent(input.stats), { behind: waits });
    await this.committed;
    if (intake.signal.aborted) return false;
    if (JSON.stringify(cursor) !== this.stored) await saveMarks(intake, input.marks());
    return true;
  }

  private async readPlain(): Promise<LineSplitter | undefined> {
    const { file, stats, path, cursor } = this.input;
    const encoding = detectEncoding(await readAt(file, 0, 4));
    const start = cursor.offset || (path.endsWith(".input") ? await innfeedCheckpoint(file) : 0);
    const splitter = new LineSplitter(encoding, Math.max(start, encoding.bom));
    if (splitter.offset >= stats.size) return splitter;
    const prints = await Fingerprinter.at(file, splitter.offset);
    if (cursor.offset > 0 && prints.print() !== cursor.print) return undefined;
    for await (const chunk of chunksOf(file, splitter.offset, stats.size, this.intake.signal)) {
      // Had the file been truncated and refilled, this chunk would be from the middle of other lines.
      if ((await fingerprint(file, prints.end)) !== prints.print()) return undefined;
      prints.push(chunk);
      await this.take(splitter.push(chunk), splitter, prints);
    }
    return prints.end === stats.size ? splitter : undefined;
  }

  private async readGzipped(): Promise<LineSplitter> {
    const { file, cursor } = this.input;
    const prints = new Fingerprinter();
    let splitter: LineSplitter | undefined;
    let start = 0;
    for await (const chunk of gunzipped(file, this.intake.signal)) {
      if (!splitter) {
        const encoding = detectEncoding(chunk);
        start = Math.max(cursor.offset, encoding.bom);
        splitter = new LineSplitter(encoding, start);
      }
      const unread = chunk.subarray(Math.max(0, start - prints.end));
      prints.push(chunk);
      await this.take(splitter.push(unread), splitter, prints);
    }
    return splitter ?? new LineSplitter({ name: "bytes", bom: 0 }, 0);
  }

  private async take(lines: Octets, { offset }: LineSplitter, prints: Fingerprinter): Promise<void> {
    if (lines === "") return;
    const { cursor, stats } = this.input;
    // After copytruncate, a writer that does not append goes on at its old offset, behind a hole.
    const text = cursor.offset === 0 && !this.settings.final ? lines.replace(/^\0+/, "") : lines;
    const firstLine = cursor.tail === undefined ? "" : text.slice(0, text.indexOf("\n"));
    const taken = firstLine.trimEnd() === cursor.tail ? firstLine.length : 0;
    await this.add(text.slice(taken), () => ({
      offset,
      line: this.listIntake.line,
      print: prints.print(offset),
      tail: undefined,
      behind: cursor.packed !== undefined || offset < stats.size,
    }));
  }

  private async add(text: Octets, changes: () => Partial<Cursor>): Promise<void> {
    const { cursor, stats, marks, fresh } = this.input;
    // The files are as new as their lines. Queued at once, they would be offered, held back and offered again.
    const unsettled = Math.ceil(this.settle - ageOf(stats));
    if (unsettled > 0 && NAMES_A_PATH.test(text)) await sleep(unsettled, this.intake.signal);
    if (this.intake.signal.aborted) return;
    const changedMarks = (): MarkChange[] => {
      this.stored = JSON.stringify(Object.assign(cursor, extent(stats), changes()));
      return marks();
    };
    const before = this.committed;
    this.committed = this.listIntake.add(text, fresh, changedMarks, before);
    // A failure is thrown where this is awaited, which may be after it has happened.
    this.committed.catch(() => {});
    await before;
  }

  /** Whether a last line without a line end is all that its writer meant to write. */
  private async isWholeLine(tail: Octets): Promise<boolean> {
    const { intake, settings } = this;
    const { file, stats, path, cursor } = this.input;
    const age = ageOf(stats);
    if (settings.final || settings.closed || cursor.packed) return true;
    if (settings.kind === "diablo") return false;
    // A cut can turn one path into another, but cannot leave a whole message-id or token.
    if (age < QUIET.cutOff && !/ <[^>]+>|^@\w{36}@$/.test(tail.replaceAll("\t", " "))) return false;
    await sleep(Math.max(0, settings.settle - age), intake.signal);
    return (
      !(await hasWriter(intake, path)) && !intake.signal.aborted && (await file.stat()).size === stats.size
    );
  }
}

/** innfeed blanks the first line of PEER.input, and writes there how far it has read. */
async function innfeedCheckpoint(file: FileHandle): Promise<number> {
  const [line, digits] = /^(\d+) *\n/.exec((await readAt(file, 0, 4096)).toString("latin1")) ?? [];
  if (line === undefined) return 0;
  const offset = Number(digits);
  const atLineStart = offset > 0 && offset < 2 ** 53 && (await readAt(file, offset - 1, 1))[0] === 10;
  return atLineStart ? offset : line.length;
}
