// A batch list in a file, followed through append, rename and truncation.
import { type FSWatcher, watch } from "node:fs";
import { type FileHandle, open, readdir, stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { sleep } from "../../base/clock.ts";
import { cause, errorCode, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { MINUTE, SECOND } from "../../base/units.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { READ_ONLY } from "../stores/file.ts";
import { Alarm } from "./alarm.ts";
import { chunksOf, fingerprint, readAt } from "./file-cursor.ts";
import { detectEncoding, LineSplitter } from "./lines.ts";
import { ListReader, type ListSettings } from "./list-reader.ts";
import { type Intake, markPrefix, type Source, saveMarks } from "./source.ts";

const POLL = SECOND / 2;
/** A last line that may be half written is believed after this long. */
const DOUBTFUL_TAIL = MINUTE;
/** A list that was renamed is read on for as long as its writer may still have it open. */
const REMEMBERED_FILES = 4;

interface Cursor {
  inode: number;
  offset: number;
  line: number;
  print: string;
  /** A last line without a line end, which has been taken though `offset` is before it. */
  tail?: Octets;
  /** The name it was last seen under, once it has been renamed. */
  name?: Octets;
}

export class ListFile implements Source {
  /** Holds a list of cursors, the newest last. */
  readonly mark: Octets;
  private readonly directory: Octets;

  constructor(
    private readonly path: Octets,
    private readonly settings: ListSettings,
  ) {
    this.mark = markPrefix(settings, `list ${path}`);
    this.directory = dirname(path);
  }

  async scan(intake: Intake): Promise<void> {
    await this.read(intake, false);
  }

  /** Returns whether it got to the end. */
  async read(intake: Intake, fresh: boolean): Promise<boolean> {
    let file: FileHandle | undefined;
    try {
      const cursors = JSON.parse(intake.marks.get(this.mark) ?? "[]") as Cursor[];
      file = await openIfThere(this.path);
      const inode = (await file?.stat())?.ino;
      // Taken first: a list that was saved anew with lines added goes on from its old place.
      const newest = cursors.at(-1);
      let current = cursors.find((cursor) => cursor.inode === inode);
      if (file && newest && !current && (await holds(file, newest))) current = { ...newest, name: undefined };

      for (const cursor of [...cursors]) {
        if (cursor.inode !== inode) await this.finishRenamed(intake, cursors, cursor, fresh);
      }
      if (!file || inode === undefined || intake.signal.aborted) return false;
      current ??= { inode, offset: 0, line: 0, print: "" };
      const others = cursors.filter((cursor) => cursor.inode !== inode).slice(1 - REMEMBERED_FILES);
      current.inode = inode;
      await this.readOn(intake, file, this.path, [...others, current], current, fresh);
      return !intake.signal.aborted;
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      intake.unreadable(toText(this.path), cause(error));
      return false;
    } finally {
      await file?.close();
    }
  }

  /** Where the first line starts that has not been taken, and that line if it was taken unfinished. */
  position(marks: Marks): { offset: number; tail?: Octets } {
    return (JSON.parse(marks.get(this.mark) ?? "[]") as Cursor[]).at(-1) ?? { offset: 0 };
  }

  async follow(intake: Intake): Promise<void> {
    const alarm = new Alarm(intake.signal);
    let watcher: FSWatcher | undefined;
    try {
      const name = basename(this.path);
      watcher = watch(toPath(this.directory), { encoding: "latin1" }, (_, changed) => {
        if (changed?.startsWith(name)) alarm.ring();
      });
      watcher.on("error", () => watcher?.close());
    } catch {
      // Polling does the same, a little later.
    }
    try {
      for (let fresh = false; !intake.signal.aborted; fresh = true) {
        await this.read(intake, fresh);
        await alarm.wait(this.settings.interval ?? POLL);
      }
    } finally {
      watcher?.close();
    }
  }

  /** Reads what was added to a list before or after it was renamed. Forgets one that is gone. */
  private async finishRenamed(
    intake: Intake,
    cursors: Cursor[],
    cursor: Cursor,
    fresh: boolean,
  ): Promise<void> {
    const path = await this.findByInode(cursor);
    const file = path === undefined ? undefined : await openIfThere(path);
    try {
      if (file && path && (await holds(file, cursor))) {
        const moved = cursor.name !== basename(path);
        cursor.name = basename(path);
        await this.readOn(intake, file, path, cursors, cursor, fresh);
        if (!moved) return;
      } else cursors.splice(cursors.indexOf(cursor), 1);
      await saveMarks(intake, this.marks(cursors));
    } finally {
      await file?.close();
    }
  }

  private async findByInode({ inode, name }: Cursor): Promise<Octets | undefined> {
    const is = async (sibling: Octets): Promise<boolean> => {
      const stats = await stat(toPath(`${this.directory}/${sibling}`)).catch(() => undefined);
      return stats?.ino === inode && stats.isFile();
    };
    if (name !== undefined && (await is(name))) return `${this.directory}/${name}`;
    const siblings = await readdir(toPath(this.directory), "latin1");
    const alike = siblings.filter((sibling) => sibling.startsWith(basename(this.path)));
    for (const sibling of new Set([...alike, ...siblings]))
      if (await is(sibling)) return `${this.directory}/${sibling}`;
    return undefined;
  }

  private async readOn(
    intake: Intake,
    file: FileHandle,
    path: Octets,
    cursors: Cursor[],
    cursor: Cursor,
    fresh: boolean,
  ): Promise<void> {
    const isNew = cursor.print === "";
    if (!(await holds(file, cursor)))
      Object.assign(cursor, { offset: 0, line: 0, print: "", tail: undefined });
    const encoding = detectEncoding(await readAt(file, 0, 4));
    const start = cursor.offset || (path.endsWith(".input") ? await innfeedCheckpoint(file) : 0);
    const splitter = new LineSplitter(encoding, Math.max(start, encoding.bom));
    const reader = new ListReader(intake, this.settings, toText(path), this.directory, cursor.line);

    for await (const chunk of chunksOf(file, splitter.offset, intake.signal)) {
      const text = splitter.push(chunk);
      if (text === "") continue;
      const firstLine = cursor.tail === undefined ? "" : text.slice(0, text.indexOf("\n"));
      const taken = firstLine.trimEnd() === cursor.tail ? firstLine.length : 0;
      const print = await fingerprint(file, splitter.offset);
      await reader.add(text.slice(taken), fresh, () => {
        Object.assign(cursor, { offset: splitter.offset, line: reader.line, print, tail: undefined });
        return this.marks(cursors);
      });
    }

    const tail = splitter.rest().trimEnd();
    if (intake.signal.aborted) return;
    if (tail !== "" && tail !== cursor.tail && (await this.believes(intake, file, path, tail))) {
      Object.assign(cursor, { tail, print: await fingerprint(file, cursor.offset) });
      await reader.add(`${tail}\n`, fresh, () => this.marks(cursors));
    } else if (cursor.print === "") {
      // Even an empty list is remembered, so that it can be found after a rename.
      cursor.print = await fingerprint(file, 0);
      if (isNew || !this.settings.final) await saveMarks(intake, this.marks(cursors));
    }
  }

  /** Whether a last line without a line end is all that its writer meant to write. */
  private async believes(intake: Intake, file: FileHandle, path: Octets, tail: Octets): Promise<boolean> {
    if (this.settings.final) return true;
    const before = await file.stat();
    const age = Math.abs(Date.now() - before.mtimeMs);
    // A cut can turn one path into another, but cannot leave a whole message-id or token.
    if (age < DOUBTFUL_TAIL && !/ <[^>]+>|^@\w{36}@$/.test(tail.replaceAll("\t", " "))) return false;
    await sleep(Math.max(0, this.settings.settle - age), intake.signal);
    const [open] = await intake.reader.run("openForWriting", [path]).catch(() => [true]);
    return !open && !intake.signal.aborted && (await file.stat()).size === before.size;
  }

  private marks(cursors: Cursor[]): MarkChange[] {
    return [[this.mark, JSON.stringify(cursors)]];
  }
}

async function openIfThere(path: Octets): Promise<FileHandle | undefined> {
  try {
    return await open(toPath(path), READ_ONLY);
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** Whether the file still starts with what the cursor has passed. */
async function holds(file: FileHandle, { offset, print }: Cursor): Promise<boolean> {
  return (await fingerprint(file, offset)) === print;
}

/** innfeed blanks the first line of PEER.input, and writes there how far it has read. */
async function innfeedCheckpoint(file: FileHandle): Promise<number> {
  const [line, digits] = /^(\d+) *\n/.exec((await readAt(file, 0, 4096)).toString("latin1")) ?? [];
  if (line === undefined) return 0;
  const offset = Number(digits);
  const atLineStart = offset > 0 && offset < 2 ** 53 && (await readAt(file, offset - 1, 1))[0] === 10;
  return atLineStart ? offset : line.length;
}
