// A batch list in one file. It is read on from where it was left, or from its start if it has been replaced.

import type { FileHandle } from "node:fs/promises";
import { dirname } from "node:path";
import { ioCause } from "../../base/errors.ts";
import { type Octets, toText } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { markPrefix, type Source, type SourceIntake } from "../source.ts";
import { type Cursor, cursorAtStart, openIfThere, startsAsRead } from "./list-cursor.ts";
import { ListFileReader } from "./list-file-reader.ts";
import type { ListSettings } from "./list-intake.ts";

export class ListFile implements Source {
  /** Holds the cursor, in an array: format 1 kept several, the newest last. */
  readonly mark: Octets;

  constructor(
    private readonly path: Octets,
    private readonly settings: ListSettings,
  ) {
    this.mark = markPrefix(settings, `list ${path}`);
  }

  async scan(intake: SourceIntake): Promise<void> {
    await this.read(intake, false);
  }

  /** Returns whether it got to the end. */
  async read(intake: SourceIntake, fresh: boolean): Promise<boolean> {
    const { path } = this;
    let file: FileHandle | undefined;
    try {
      file = await openIfThere(path);
      if (!file) return false;
      const stats = await file.stat();
      const known = this.cursors(intake.marks).at(-1);
      if (!known && stats.size === 0 && stats.isFile()) return true;
      const cursor = known && (await startsAsRead(file, known)) ? known : cursorAtStart(stats);
      const marks = (): MarkChange[] => [[this.mark, JSON.stringify([cursor])]];
      const job = { file, stats, path, directory: dirname(path), cursor, marks, fresh };
      return (
        (await new ListFileReader(intake, this.settings, job).read()) &&
        (await file.stat()).size === stats.size
      );
    } catch (error) {
      intake.unreadable(toText(path), ioCause(error));
      return false;
    } finally {
      await file?.close();
    }
  }

  cursors(marks: Marks): Cursor[] {
    return JSON.parse(marks.get(this.mark) ?? "[]") as Cursor[];
  }

  /** Where the first line starts that has not been taken. */
  offset(marks: Marks): number {
    return this.cursors(marks).at(-1)?.offset ?? 0;
  }

  /** Gives the lines that were never read or were added since: all, if another file has taken its place. */
  async copyUntaken(marks: Marks, write: (bytes: Buffer) => void): Promise<void> {
    const file = await openIfThere(this.path);
    if (!file) return;
    try {
      const known = this.cursors(marks).at(-1);
      const { offset = 0, tail } = known && (await startsAsRead(file, known)) ? known : {};
      if (tail !== undefined && (await file.stat()).size <= offset + tail.length + 1) return;
      for await (const chunk of file.createReadStream({ start: offset, autoClose: false }))
        write(chunk as Buffer);
    } finally {
      await file.close();
    }
  }
}
