// Works out what has become of a list and its rotated files since the last scan. A file is known by
// its content, since rotation changes names, compression and restoring change inodes, and inodes are
// used again. Nothing is stored here: the result is a cursor for every file, and the gaps to report.

import type { Stats } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { dirname } from "node:path";
import { cause, errorCode } from "../../base/errors.ts";
import { extent, fileId, isSameFile, isUnchanged } from "../../base/file-identity.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { Fingerprinter, fingerprint } from "../fingerprint.ts";
import { type Cursor, cursorAtStart, openIfThere, startsAsRead } from "./list-cursor.ts";
import { compressionOfFile, gunzipped, numberOf, type RotatedFile, rotatedFiles } from "./rotated-files.ts";

/** Cursors of files that have gone are kept, so that a directory that comes back is not read again. */
const MOST_GONE = 100;

export interface OpenList {
  file: FileHandle;
  stats: Stats;
}

export interface ListCursors {
  /** In the file that has the list's own name. */
  current: Cursor | undefined;
  /** Oldest first. */
  rotated: Cursor[];
}

interface Circumstances {
  /** Whether an earlier scan has recorded the rotated files. At the first, any that is not known counts as old. */
  noted: boolean;
  /** False for a bare mount point or a restored copy. */
  sameDirectory: boolean;
  /** Lists that are sources of their own, whatever their names suggest. */
  otherLists: ReadonlySet<Octets>;
  signal: AbortSignal;
}

export class Rotation {
  readonly gaps: string[] = [];
  private readonly known: Cursor[];
  /** The known cursors whose files have been found. */
  private readonly found = new Map<Cursor, RotatedFile>();
  private readonly cursors = new Map<RotatedFile, Cursor>();
  /** Rotated files that no known cursor fits. */
  private readonly unseen: RotatedFile[] = [];
  private listStartsAsRead = false;
  private disturbed = false;

  constructor(
    private readonly path: Octets,
    private readonly list: OpenList | undefined,
    private readonly before: ListCursors,
    private readonly circumstances: Circumstances,
  ) {
    this.known = before.current ? [...before.rotated, before.current] : before.rotated;
  }

  /** Undefined if the files changed meanwhile, as they do while logrotate runs. */
  async trace(): Promise<ListCursors | undefined> {
    const { list, before } = this;
    this.listStartsAsRead = !!list && !!before.current && (await startsAsRead(list.file, before.current));
    let inodes: number[] = [];
    let files = await this.files(inodes);
    for (const file of files) await this.identify(file);

    const sought = this.known.filter(
      (cursor) =>
        !this.found.has(cursor) && !cursor.gone && !cursor.packed && cursor.inode !== list?.stats.ino,
    );
    if (sought.length > 0) {
      inodes = sought.map(({ inode }) => inode);
      const names = new Set(files.map(({ name }) => name));
      const renamed = (await this.files(inodes)).filter(({ name }) => !names.has(name));
      for (const file of renamed) await this.identify(file);
      files = [...renamed, ...files];
    }
    if (!this.circumstances.noted) await this.passOverOld();
    const cursors = await this.conclude();
    if (this.circumstances.noted && this.gaps.length === 0) this.checkSuccessors(files);
    const signature = (some: RotatedFile[]): string =>
      String(some.map(({ name, stats }) => `${name} ${stats.ino}`).sort());
    const steady = !this.disturbed && signature(files) === signature(await this.files(inodes));
    return steady && !this.circumstances.signal.aborted ? cursors : undefined;
  }

  /** If the list has been rotated, reports a gap for any later list that is gone or cannot be recognised. */
  private checkSuccessors(files: RotatedFile[]): void {
    const rotated = this.before.current && this.found.get(this.before.current);
    if (!rotated) return;
    const { name, stats, byName } = rotated;
    const unknown = files.find(
      (file) =>
        !byName && !this.cursors.has(file) && file.stats.size > 0 && file.stats.mtimeMs >= stats.mtimeMs,
    );
    if (unknown)
      this.gaps.push(
        `it was renamed to ${toText(name)}, and ${toText(unknown.name)} may be a later list, which is not read`,
      );
    const numbers = files.map((file) => numberOf(this.path, file)).filter((number) => number > 0);
    // logrotate can be told to start at any number.
    const first = Math.min(...numbers);
    const absent = [...Array(numberOf(this.path, rotated)).keys()].find(
      (number) => number > first && !numbers.includes(number),
    );
    if (absent !== undefined)
      this.gaps.push(`it was rotated to ${toText(name)}, and the later file number ${absent} has gone`);
  }

  private async files(inodes: number[]): Promise<RotatedFile[]> {
    return (await rotatedFiles(this.path, inodes)).filter(
      (file) =>
        file.stats.ino !== this.list?.stats.ino && !this.circumstances.otherLists.has(this.pathOf(file)),
    );
  }

  private async identify(file: RotatedFile): Promise<void> {
    const same = this.known.find(
      (cursor) => cursor !== this.before.current && isUnchanged(cursor, file.stats),
    );
    if (same) return this.assign(file, same, { behind: same.behind });
    await this.withFile(file, async (handle) => {
      const compression = await compressionOfFile(handle, file.name);
      if (compression === "none") return this.identifyPlain(file, handle);
      const packed = await fingerprint(handle, file.stats.size);
      // Empty lists are all packed alike, so each cursor stands for one file only.
      const copied = this.known.find((cursor) => cursor.packed === packed && !this.found.has(cursor));
      if (copied) return this.assign(file, copied, { behind: copied.behind });
      if (compression === "gzip") return this.identifyGzipped(file, handle, packed);
      // Compression keeps the date, which shows that nothing was added to what has been read.
      const { mtime } = extent(file.stats);
      const read = this.known.find((cursor) => cursor.mtime === mtime && !cursor.behind && !cursor.packed);
      if (!read && !file.byName) return;
      if (!read) this.cannotRead(file, "is compressed by another program than gzip");
      this.assign(file, read, { packed, behind: false });
    });
  }

  private async identifyPlain(file: RotatedFile, handle: FileHandle): Promise<void> {
    const { list, before } = this;
    const { size } = file.stats;
    // copytruncate makes its copy first, and that is no rotated file until the list is emptied.
    if (
      list &&
      before.current &&
      this.listStartsAsRead &&
      isSameFile(before.current, list.stats) &&
      list.stats.size > 0
    ) {
      const isCopy = (await fingerprint(handle, size)) === (await fingerprint(list.file, size));
      if (isCopy && !this.known.some((cursor) => isSameFile(cursor, file.stats))) return;
    }
    const candidates = this.known
      .filter(({ offset }) => offset > 0 && offset <= size)
      .sort((a, b) => b.offset - a.offset || this.affinity(b, file) - this.affinity(a, file));
    for (const cursor of candidates) {
      if (await startsAsRead(handle, cursor)) return this.assign(file, cursor, { packed: undefined });
    }
    const wasEmpty = this.known.find(
      (cursor) => cursor.offset === 0 && !cursor.packed && !cursor.gone && isSameFile(cursor, file.stats),
    );
    if (wasEmpty || file.byName) this.assign(file, wasEmpty, {});
  }

  private async identifyGzipped(file: RotatedFile, handle: FileHandle, packed: string): Promise<void> {
    let longest: Cursor | undefined;
    let damaged = false;
    const candidates = this.known
      .filter(({ offset }) => offset > 0)
      .sort((a, b) => a.offset - b.offset || this.affinity(a, file) - this.affinity(b, file));
    const prints = new Fingerprinter();
    // At the very first scan there is nothing to compare with, and old files may be large.
    if (this.circumstances.noted || candidates.length > 0) {
      const onDamage = (): void => {
        damaged = true;
      };
      for await (const chunk of gunzipped(handle, this.circumstances.signal, onDamage)) {
        prints.push(chunk);
        for (let [next] = candidates; next && next.offset <= prints.end; [next] = candidates) {
          if (prints.print(next.offset) === next.print) longest = next;
          candidates.shift();
        }
      }
    }
    if (!longest && !file.byName) return;
    // A file that had been rotated and read before it was compressed has nothing to lose.
    if (damaged && !(longest && longest !== this.before.current && !longest.behind && !longest.open))
      this.cannotRead(file, "is damaged or cut short");
    this.assign(file, longest, { packed, behind: prints.end > (longest?.offset ?? 0) });
  }

  /**
   * How well a cursor fits a file. Two files may have the very same lines, and then each must keep a cursor
   * of its own.
   */
  private affinity(cursor: Cursor, { stats }: RotatedFile): number {
    if (isSameFile(cursor, stats)) return 3;
    if (this.found.has(cursor)) return 0;
    return cursor.gone ? 1 : 2;
  }

  private assign(file: RotatedFile, from: Cursor | undefined, changes: Partial<Cursor>): void {
    const { name, stats } = file;
    if (from) this.found.set(from, file);
    else this.unseen.push(file);
    const start = from ?? cursorAtStart(stats);
    const state = { ...fileId(stats), ...extent(stats), name, behind: stats.size > start.offset };
    this.cursors.set(file, { ...start, ...state, gone: undefined, ...changes });
  }

  private cannotRead({ name }: RotatedFile, why: string): void {
    if (this.circumstances.noted) this.gaps.push(`it was rotated to ${toText(name)}, which ${why}`);
  }

  /** Of the files that are there at the first scan, only those after a known one have lines for us. */
  private async passOverOld(): Promise<void> {
    const { current } = this.before;
    const since = (current && this.found.get(current)?.stats.mtimeMs) ?? Infinity;
    for (const file of this.unseen.filter(({ stats }) => stats.mtimeMs <= since)) {
      const cursor = this.cursors.get(file) as Cursor;
      cursor.behind = false;
      if (cursor.packed) continue;
      await this.withFile(file, async (handle) => {
        cursor.offset = file.stats.size;
        cursor.print = await fingerprint(handle, cursor.offset);
      });
    }
  }

  private async conclude(): Promise<ListCursors> {
    const { list, before } = this;
    const { current: old } = before;
    const { sameDirectory } = this.circumstances;
    let current = await this.identifyList();
    const lost = this.known.filter((cursor) => !this.found.has(cursor) && cursor !== current);
    // An empty directory in place of the list's is a mount point, and the files will be back.
    if (!list && !sameDirectory && this.cursors.size === 0) return before;

    if (old && !old.gone && !this.found.has(old) && this.gaps.length === 0) {
      if (old.offset === 0 ? this.mayHaveFilled(old) : current !== old) {
        const what = !list ? "removed" : isSameFile(old, list.stats) ? "truncated" : "replaced";
        const which =
          old.offset === 0
            ? "any lines written to it since the last look"
            : `any lines after line ${old.line}`;
        this.gaps.push(`it was ${what}, and no rotated file has ${which}`);
      }
    }
    for (const cursor of lost) {
      if (cursor === old || cursor.gone || !(cursor.behind || cursor.open)) continue;
      if (cursor.offset === 0 && this.unseen.length > 0) continue;
      this.gaps.push(
        `its rotated file ${toText(cursor.name ?? "")} has gone, with any lines after line ${cursor.line}`,
      );
    }

    if (list)
      current = {
        ...(current ?? cursorAtStart(list.stats)),
        ...fileId(list.stats),
        // Only its date will tell whether an empty list has been written to.
        ...(list.stats.size === 0 && extent(list.stats)),
        name: undefined,
        gone: undefined,
      };
    else if (old && lost.includes(old) && old.offset > 0) current = { ...old, gone: true };
    const gone = lost
      .filter((cursor) => (cursor.offset > 0 || cursor.packed) && (list || cursor !== old))
      .map((cursor) => ({ ...cursor, gone: true }));
    return { current, rotated: [...gone.slice(-MOST_GONE), ...this.cursors.values()] };
  }

  /** The known cursor from which the file under the list's own name goes on, if there is one. */
  private async identifyList(): Promise<Cursor | undefined> {
    const { list } = this;
    const { current, rotated } = this.before;
    if (!list) return undefined;
    const same = current && isSameFile(current, list.stats);
    if (current && this.listStartsAsRead) {
      // A list that was saved anew goes on. One that was rotated starts over, even with the same lines.
      const moved = this.found.get(current);
      if (same ? !moved || current.offset > 0 : current.offset > 0 && !moved?.byName) return current;
    }
    if (same) return undefined;
    for (const cursor of rotated.toReversed()) {
      const isBack = !this.found.has(cursor) && isSameFile(cursor, list.stats);
      if (isBack && (await startsAsRead(list.file, cursor))) return cursor;
    }
    return undefined;
  }

  /** For a list that was empty, and so has no content to be known by: whether lines may have come and gone. */
  private mayHaveFilled(old: Cursor): boolean {
    const { list, unseen } = this;
    if (!this.circumstances.noted) return false;
    const same = list !== undefined && isSameFile(old, list.stats);
    // copytruncate dates an empty list too, and the last scan may have come between its copy and that.
    const justCopied = this.before.rotated.some(
      ({ size, born = 0 }) => size === 0 && born > (old.mtime ?? Infinity),
    );
    if (unseen.length === 0)
      return same
        ? list.stats.size === 0 && !isUnchanged(old, list.stats) && !justCopied
        : this.circumstances.sameDirectory;
    // Renamed and not compressed, it would have been found by its inode.
    if (!same && this.circumstances.sameDirectory && !unseen.some((file) => this.cursors.get(file)?.packed))
      return true;
    // Rotation removes the oldest first, so while an earlier file is there, all the later ones are.
    const earlier = this.before.rotated.filter(({ gone, size }) => !gone && size !== 0);
    return earlier.length > 0 && !earlier.some((cursor) => this.found.has(cursor));
  }

  private async withFile(file: RotatedFile, work: (handle: FileHandle) => Promise<void>): Promise<void> {
    let handle: FileHandle | undefined;
    try {
      handle = await openIfThere(this.pathOf(file));
      if (handle && (await handle.stat()).ino === file.stats.ino) await work(handle);
      else this.disturbed = true;
    } catch (error) {
      // A file that we may not read can only be passed over, but that must not hold up the list.
      if (errorCode(error) !== "EACCES") throw error;
      if (!file.byName) return;
      this.cannotRead(file, `cannot be read: ${cause(error)}`);
      this.assign(file, undefined, { behind: false, packed: "unread" });
    } finally {
      await handle?.close();
    }
  }

  private pathOf({ name }: RotatedFile): Octets {
    return `${dirname(this.path)}/${name}`;
  }
}
