// Takes in the queue files of one label: the rotated ones in order, and then the live one. A rotated file is
// removed once its lines are committed and Diablo has let go of it.
//
// A cursor follows its file through a rename, by the inode, and through a restore from a copy, by the content.

import { existsSync, type Stats } from "node:fs";
import { type FileHandle, open, readdir, stat, unlink } from "node:fs/promises";
import { join } from "node:path";
import { cause, ioCause, isAbsent } from "../../base/errors.ts";
import { fileId, isSameFile, isUnchanged } from "../../base/file-identity.ts";
import { isRoot } from "../../base/file-owner.ts";
import { asciiJson, type Octets, toOctets } from "../../base/octets.ts";
import { entryCount } from "../../base/packed-entries.ts";
import { plural } from "../../base/units.ts";
import { hasNoWriter } from "../../os/file-lease.ts";
import { lockIfFree } from "../../os/file-lock.ts";
import { closeFile, openForReading } from "../../os/files.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { NOT_A_REGULAR_FILE } from "../../spool/fault.ts";
import { type Cursor, cursorAtStart, startsAsRead } from "../list/list-cursor.ts";
import { ListFileReader } from "../list/list-file-reader.ts";
import type { ListSettings } from "../list/list-intake.ts";
import { hasWriter } from "../quiet-time.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import { filesByLabel, type LabelFiles, rotatedName } from "./queue-directory.ts";

interface FileCursor extends Cursor {
  /** Whether all of the file is committed and no more can come, so that its absence is no gap. */
  done?: boolean;
}

/** The label's mark. */
interface LabelState {
  cursors: FileCursor[];
  /** The number of the first rotated file that has not been seen. */
  next?: number;
}

/** What one scan has found out about a label's files. */
interface LabelScan extends LabelFiles {
  /** By the .seq file, as it was before the directory was listed. */
  nextInSequence: number;
  /** Whether Diablo has been flushed since these files were rotated. */
  flushed: boolean;
  fresh: boolean;
}

/** An instance serves for one scan. */
export class LabelQueue {
  private readonly state: LabelState;
  private readonly intake: SourceIntake;
  private stored: string;
  /** The cursors whose files this scan has found. */
  private readonly found = new Set<FileCursor>();

  constructor(
    intake: SourceIntake,
    private readonly settings: ListSettings,
    private readonly directory: string,
    private readonly label: string,
    private readonly mark: Octets,
  ) {
    const peers = [label];
    this.intake = {
      ...intake,
      add: (page, onQueued) =>
        intake.add({ ...page, peers: new Array(entryCount(page.entries)).fill(peers) }, onQueued),
    };
    this.stored = intake.marks.get(mark) ?? '{"cursors":[]}';
    this.state = JSON.parse(this.stored) as LabelState;
  }

  async take(scan: LabelScan): Promise<void> {
    const { intake, label, state } = this;
    const live = join(this.directory, label);
    // Diablo has one file open for a label. If that is a new live file, it has let go of the others.
    const reopened = scan.rotated.length > 0 && ((await stat(live).catch(() => undefined))?.size ?? 0) > 0;
    const { next = Infinity } = state;
    // These were rotated and removed since the last scan, so their lines were never seen.
    const skipped = Math.max(0, endOf(scan) - next) - scan.rotated.filter((number) => number >= next).length;
    if (skipped > 0) await this.reportGap(skipped);
    state.next = endOf(scan);
    for (const number of scan.rotated)
      await this.takeFile(rotatedName(label, number), scan.fresh, scan.flushed || reopened);
    if (scan.live) await this.takeFile(label, scan.fresh, undefined);
    if (intake.signal.aborted) return;

    const gone = await this.goneCursors();
    const unread = gone.filter(({ done }) => !done).length;
    if (unread > 0 && skipped === 0) await this.reportGap(unread);
    state.cursors = state.cursors.filter((cursor) => !gone.includes(cursor));
    await this.save();
  }

  private reportGap(files: number): Promise<void> {
    const cause = `another program has removed ${plural(files, "queue file")} of this label, with any lines that had not been read`;
    return this.intake.gap(join(this.directory, this.label), cause);
  }

  /** `released` is undefined for the live file. For another, it says whether Diablo is known to have let go. */
  private async takeFile(name: string, fresh: boolean, released: boolean | undefined): Promise<void> {
    const { intake, state } = this;
    const path = join(this.directory, name);
    let file: FileHandle | undefined;
    try {
      if (intake.signal.aborted) return;
      const seen = await stat(path);
      const known = state.cursors.find((cursor) => isSameFile(cursor, seen));
      if (known) this.found.add(known);
      if (!seen.isFile()) return intake.unreadable(path, NOT_A_REGULAR_FILE);
      if (released === undefined && (known ? isUnchanged(known, seen) && !known.behind : seen.size === 0))
        return;
      // Before our own descriptor is open, which would count as a writer's.
      const closed = released !== undefined && (await this.isClosed(path, released));
      file = await open(path, "r+").catch(() => open(path, "r"));
      if (!lockIfFree(file.fd)) return void intake.report.heldBack.add(path);
      const stats = await file.stat();
      // dnewslink may have sent and removed it, or Diablo's live file been rotated, since the stat above.
      if (stats.nlink === 0 || stats.ino !== seen.ino) return;
      const cursor = await this.cursorFor(file, stats, known, path);
      const marks = (): MarkChange[] => this.marks();
      const job = { file, stats, path: toOctets(path), directory: "", cursor, fresh, marks };
      const whole = await new ListFileReader(intake, { ...this.settings, closed }, job).read();
      if (!whole || !closed || (await file.stat()).size !== stats.size) return;
      cursor.done = true;
      await this.save();
      await unlink(path).catch((error) =>
        intake.unreadable(path, `it has been read, but cannot be removed: ${cause(error)}`),
      );
      if (!existsSync(path)) state.cursors = state.cursors.filter((other) => other !== cursor);
    } catch (error) {
      if (!isAbsent(error)) intake.unreadable(path, ioCause(error));
    } finally {
      await file?.close();
    }
  }

  private async cursorFor(
    file: FileHandle,
    stats: Stats,
    known: FileCursor | undefined,
    path: string,
  ): Promise<FileCursor> {
    const { state, found } = this;
    if (known && (await startsAsRead(file, known))) return known;
    if (known)
      await this.intake.gap(
        path,
        "another program has emptied or rewritten it, with any lines that had not been read",
      );
    state.cursors = state.cursors.filter((other) => other !== known);
    let cursor: FileCursor | undefined;
    for (const other of state.cursors)
      if (!cursor && !found.has(other) && other.offset > 0 && (await startsAsRead(file, other)))
        cursor = other;
    if (cursor) Object.assign(cursor, fileId(stats));
    else {
      cursor = cursorAtStart(stats);
      state.cursors.push(cursor);
    }
    found.add(cursor);
    return cursor;
  }

  /**
   * Diablo drops root's rights, which hides its descriptors in /proc from all but root. Other users need more
   * proof: a flush, or a read lease, which the kernel grants only while nobody has the file open for writing.
   */
  private async isClosed(path: string, released: boolean): Promise<boolean> {
    const fd = openForReading(toOctets(path));
    const leased = hasNoWriter(fd);
    closeFile(fd);
    return leased || ((released || isRoot()) && !(await hasWriter(this.intake, toOctets(path))));
  }

  /** A file is renamed only once, so one that two listings in a row do not have is gone. */
  private async goneCursors(): Promise<FileCursor[]> {
    const { directory, label } = this;
    let gone = this.state.cursors.filter((cursor) => !this.found.has(cursor));
    for (let listing = 0; listing < 2 && gone.length > 0; listing++) {
      const rotated = filesByLabel(await readdir(directory)).get(label)?.rotated ?? [];
      for (const name of [label, ...rotated.map((number) => rotatedName(label, number))]) {
        const stats = await stat(join(directory, name)).catch(() => undefined);
        gone = gone.filter((cursor) => !stats || !isSameFile(cursor, stats));
      }
    }
    return gone;
  }

  private marks(): MarkChange[] {
    this.stored = JSON.stringify(this.state);
    return [[this.mark, asciiJson(this.state)]];
  }

  private async save(): Promise<void> {
    if (JSON.stringify(this.state) !== this.stored) await saveMarks(this.intake, this.marks());
  }
}

function endOf({ rotated, nextInSequence }: LabelScan): number {
  return Math.max(nextInSequence, (rotated.at(-1) ?? -1) + 1);
}
