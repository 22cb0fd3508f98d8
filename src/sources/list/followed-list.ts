// A batch list that is a configured source, followed through appends and rotation. Its marks:
//
//   PREFIX     the cursor in the list itself, as ListFile keeps it
//   PREFIX r   the cursors in its rotated files, and the inode and birth time of its directory

import { existsSync, type Stats } from "node:fs";
import { stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { sleep } from "../../base/clock.ts";
import { ioCause } from "../../base/errors.ts";
import { directoryStamp, isSameFile, isUnchanged, ledgerStamp } from "../../base/file-identity.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { fingerprint } from "../fingerprint.ts";
import { followDirectory } from "../follow-directory.ts";
import { hasWriter } from "../quiet-time.ts";
import { type Source, type SourceIntake, saveMarks } from "../source.ts";
import { type Cursor, openIfThere, startsAsRead } from "./list-cursor.ts";
import { ListFile } from "./list-file.ts";
import { ListFileReader } from "./list-file-reader.ts";
import type { ListSettings } from "./list-intake.ts";
import { type ListCursors, type OpenList, Rotation } from "./rotation.ts";

/** How often the list is scanned, unless `interval` is set. */
const POLL = SECOND / 2;
/** This many of the latest rotated files are watched, since their writer may still have them open. */
const WATCHED_FILES = 4;
/** If logrotate moves files during a scan, the scan is tried this often. */
const ATTEMPTS = 5;
/** The wait between those attempts. */
const PAUSE = SECOND / 10;

/** What a source with `flush` renames its batch to. */
export const RENAMED_SUFFIX = ".newspump";

interface FollowedState extends ListCursors {
  /** Undefined until the rotated files have been noted. */
  directory?: string;
}

export class FollowedList implements Source {
  private readonly list: ListFile;
  private readonly directory: Octets;
  /** While the list is absent: the state of its directory when that was last searched. */
  private searched: string | undefined;
  private wasAway = false;

  constructor(
    private readonly path: Octets,
    private readonly settings: ListSettings,
    /** The paths of all the lists that are sources. */
    private readonly otherLists: ReadonlySet<Octets> = new Set(),
  ) {
    this.list = new ListFile(path, settings);
    this.directory = dirname(path);
  }

  async scan(intake: SourceIntake, fresh: boolean = false): Promise<void> {
    try {
      intake.report.heldBack.clear();
      // If the source had `flush` before, a renamed batch may be left from then.
      const work = this.path + RENAMED_SUFFIX;
      if (existsSync(toPath(work))) await new ListFile(work, this.settings).read(intake, fresh);
      for (let attempt = 1; !(await this.tryScan(intake, fresh)) && !intake.signal.aborted; attempt++) {
        if (attempt === ATTEMPTS) return intake.unfinished(toText(this.path));
        await sleep(PAUSE, intake.signal);
      }
    } catch (error) {
      intake.unreadable(toText(this.path), ioCause(error));
    } finally {
      if (this.wasAway) intake.away(`${toText(this.path)} is not there; is its directory mounted?`);
      intake.report.looked();
    }
  }

  follow(intake: SourceIntake): Promise<void> {
    const { interval = POLL } = this.settings;
    return followDirectory(this.directory, basename(this.path), interval, intake.signal, (fresh) =>
      this.scan(intake, fresh),
    );
  }

  /** Returns false if files were rotated meanwhile. */
  private async tryScan(intake: SourceIntake, fresh: boolean): Promise<boolean> {
    const directory = await stat(toPath(this.directory));
    const file = await openIfThere(this.path);
    try {
      const list = file && { file, stats: await file.stat() };
      let state: FollowedState | undefined = this.load(intake.marks);
      const unreadPrint = list && !state.current?.offset && (await fingerprint(list.file, list.stats.size));
      const stamp = list ? undefined : ledgerStamp(directory);
      if (stamp !== this.searched || (await this.needsTracing(state, list))) {
        state = await this.trace(intake, state, list, directory);
        if (!state) return false;
        this.searched = stamp;
      }
      for (const cursor of state.rotated) {
        if (!(await this.readRotated(intake, state, cursor, fresh))) return false;
      }
      const { current } = state;
      if (!list || !current) return true;
      // With no line read, the cursor would not show that the list has been truncated since it was traced.
      if (unreadPrint && unreadPrint !== (await fingerprint(list.file, list.stats.size))) return false;
      return await this.readOn(intake, list, this.path, current, () => [this.currentMark(current)], fresh);
    } finally {
      await file?.close();
    }
  }

  /** Whether anything but an append to the list may have happened. */
  private async needsTracing(
    { current, rotated, directory }: FollowedState,
    list: OpenList | undefined,
  ): Promise<boolean> {
    if (list) {
      if (!current || current.gone || directory === undefined || !isSameFile(current, list.stats))
        return true;
      // An empty list has no content by which to tell that it has been filled and emptied.
      if (
        current.offset === 0 ? !isUnchanged(current, list.stats) : !(await startsAsRead(list.file, current))
      )
        return true;
    }
    const there = rotated.filter(({ gone }) => !gone);
    const latest = there.filter(({ packed }) => !packed).slice(-WATCHED_FILES);
    for (const cursor of there.filter((cursor) => cursor.behind || cursor.open || latest.includes(cursor))) {
      const stats = await stat(toPath(this.pathOf(cursor))).catch(() => undefined);
      if (!stats || !isUnchanged(cursor, stats)) return true;
    }
    return false;
  }

  private async trace(
    intake: SourceIntake,
    before: FollowedState,
    list: OpenList | undefined,
    directory: Stats,
  ): Promise<FollowedState | undefined> {
    const identity = directoryStamp(directory);
    const rotation = new Rotation(this.path, list, before, {
      noted: before.directory !== undefined,
      sameDirectory: before.directory === identity,
      otherLists: this.otherLists,
      signal: intake.signal,
    });
    const cursors = await rotation.trace();
    const now = await stat(toPath(this.path)).catch(() => undefined);
    // A list that was truncated meanwhile has a copy that may have been taken for one still being made.
    if (!cursors || now?.ino !== list?.stats.ino || (now?.size ?? 0) < (list?.stats.size ?? 0))
      return undefined;
    // An empty list that was written to meanwhile may have been copied and truncated too.
    if (list?.stats.size === 0 && (now?.size !== 0 || now.mtimeMs !== list.stats.mtimeMs)) return undefined;
    // A list whose directory was unmounted meanwhile would seem to have been removed.
    if (identity !== directoryStamp(await stat(toPath(this.directory)))) return undefined;
    const away = cursors === before && before.current !== undefined;
    this.wasAway = away;
    if (cursors === before && (away || before.directory !== undefined)) return before;

    const latest = cursors.rotated.slice(-WATCHED_FILES);
    for (const cursor of cursors.rotated) {
      const asked = !cursor.gone && !cursor.packed && (cursor.open || latest.includes(cursor));
      cursor.open = (asked && (await hasWriter(intake, this.pathOf(cursor)))) || undefined;
    }
    for (const gap of rotation.gaps) await intake.gap(toText(this.path), gap);
    const state = { ...cursors, directory: identity };
    await saveMarks(intake, [this.currentMark(state.current), this.rotatedMark(state)]);
    return state;
  }

  private async readRotated(
    intake: SourceIntake,
    state: FollowedState,
    cursor: Cursor,
    fresh: boolean,
  ): Promise<boolean> {
    if (cursor.gone || !(cursor.behind || cursor.open)) return true;
    const path = this.pathOf(cursor);
    const marks = (): MarkChange[] => [this.rotatedMark(state)];
    // Asked before it is read, so that a file that is found closed is also read to its end.
    const closed = cursor.open && !(await hasWriter(intake, path));
    const file = await openIfThere(path);
    try {
      const stats = await file?.stat();
      // It is away with its directory, or has moved on and is traced at the next scan.
      if (!file || !stats) return this.wasAway;
      if (!isSameFile(cursor, stats)) return false;
      if (!(await this.readOn(intake, { file, stats }, path, cursor, marks, fresh))) return false;
      if (closed) {
        cursor.open = undefined;
        await saveMarks(intake, marks());
      }
      return true;
    } finally {
      await file?.close();
    }
  }

  private readOn(
    intake: SourceIntake,
    list: OpenList,
    path: Octets,
    cursor: Cursor,
    marks: () => MarkChange[],
    fresh: boolean,
  ): Promise<boolean> {
    const { settings, directory } = this;
    return new ListFileReader(intake, settings, { ...list, path, directory, cursor, marks, fresh }).read();
  }

  private load(marks: Marks): FollowedState {
    const cursors = this.list.cursors(marks);
    const stored = marks.get(`${this.list.mark}r`);
    if (stored !== undefined) return { ...(JSON.parse(stored) as FollowedState), current: cursors.at(-1) };
    // In a queue of format 1, the cursors of renamed files are in the list's own mark.
    const current = cursors.at(-1)?.name === undefined ? cursors.pop() : undefined;
    return { current, rotated: cursors };
  }

  private currentMark(cursor: Cursor | undefined): MarkChange {
    return [this.list.mark, cursor && JSON.stringify([cursor])];
  }

  private rotatedMark({ rotated, directory }: FollowedState): MarkChange {
    return [`${this.list.mark}r`, JSON.stringify({ rotated, directory })];
  }

  private pathOf({ name }: Cursor): Octets {
    return `${this.directory}/${name}`;
  }
}
