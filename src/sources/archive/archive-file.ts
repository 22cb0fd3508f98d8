// Reads an archive that is a file, whatever happens to the file between two scans or during one. It goes
// on from its mark if the bytes before that are the same, and otherwise starts again. If bytes that had
// not been queued are gone, it reports a gap. A last entry that may be unfinished is left for later.

import type { Stats } from "node:fs";
import { type FileHandle, open, stat } from "node:fs/promises";
import { ioCause, isAbsent } from "../../base/errors.ts";
import { isSameVersion } from "../../base/file-identity.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { READ_ONLY } from "../../os/files.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { ageOf, QUIET } from "../../spool/stores/unfinished.ts";
import { chunksOf, readAt } from "../fingerprint.ts";
import { awaitQuiet } from "../quiet-time.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import { advance, type Cursor, compare, parseCursor, startOf } from "./archive-cursor.ts";
import type { ArchiveInput, Progress } from "./archive-input.ts";
import { isArchive, mayBecomeArchive, readHead } from "./formats.ts";
import { readArchive } from "./read-archive.ts";

/** A file that is replaced more often than this while it is read is left for later. */
const MOST_STARTS = 3;
/** A compressed file is decompressed again when it has become quiet, or has grown by this factor. */
const WORTHWHILE_GROWTH = 1.25;

/** "unreadable" has been reported to the intake. Like "unfinished", it is worth trying again. */
type Outcome = "read" | "unfinished" | "unreadable" | "no archive";
type Options = Pick<ArchiveInput, "fresh" | "format" | "articleFormat">;

/** Whether the archive with this mark held articles that had not been queued when it was last read. */
export function isHalfRead(markValue: string): boolean {
  return parseCursor(markValue)?.more === true;
}

/** A last entry that looks whole is waited for, until the file has been quiet for QUIET.unproven. */
export async function readArchiveFile(
  intake: SourceIntake,
  path: Octets,
  mark: Octets,
  options: Options,
): Promise<Outcome> {
  try {
    for (let start = 0; start < MOST_STARTS && !intake.signal.aborted; start++) {
      const file = await open(toPath(path), READ_ONLY);
      try {
        const outcome = await new ArchiveFile(intake, path, mark, file, await file.stat(), options).read();
        if (outcome !== "changed") return outcome;
      } finally {
        await file.close();
      }
    }
  } catch (error) {
    intake.unreadable(toText(path), ioCause(error));
    return "unreadable";
  }
  return "unfinished";
}

/** What has been read since the last commit may mix two contents. */
class Rewritten extends Error {}

class ArchiveFile {
  private cursor!: Cursor;
  /** The last bytes that were read, and where they end. */
  private chunk: Buffer = Buffer.alloc(0);
  private position = 0;
  /** Where the file ended, once it has been read that far. */
  private end: number | undefined;

  constructor(
    private readonly intake: SourceIntake,
    private readonly path: Octets,
    private readonly mark: Octets,
    private readonly file: FileHandle,
    /** As it was when it was last found to agree with the cursor. */
    private stats: Stats,
    private readonly options: Options,
  ) {}

  async read(): Promise<Outcome | "changed"> {
    const { intake, file } = this;
    await this.resume();
    const head = await readHead(file);
    if (!this.options.format && !isArchive(head, this.path)) {
      const young = mayBecomeArchive(head) && ageOf(this.stats) < QUIET.cutOff;
      const wanted = intake.final ? QUIET.unproven : 0;
      return young && (await this.awaitQuiet(this.stats.size, wanted)) < QUIET.cutOff
        ? "unfinished"
        : "no archive";
    }
    try {
      if (!(await this.worthReading())) return "unfinished";
      const needsQuiet = await this.unpack();
      if (intake.signal.aborted) return "unfinished";
      if (await this.replaced()) return "changed";
      // If damage or an unknown compression ended the reading early, the unread bytes are no sign of a writer.
      const size = this.end ?? this.stats.size;
      return needsQuiet !== undefined || (await this.awaitQuiet(size)) === 0 ? "unfinished" : "read";
    } catch (error) {
      if (!(error instanceof Rewritten)) throw error;
      await this.gap("it was truncated or overwritten while it was being read");
      const stored = parseCursor(intake.marks.get(this.mark));
      if (stored) await this.save({ ...stored, more: false, grows: false, needsRest: undefined });
      return "changed";
    }
  }

  /** Finds where to go on from. */
  private async resume(): Promise<void> {
    const { file, stats } = this;
    const stored = parseCursor(this.intake.marks.get(this.mark));
    const comparison = stored && (await compare(file, stored, stats));
    if (stored?.more && comparison !== "kept")
      await this.gap("it was truncated or replaced before it had been read to its end");
    else if (stored?.grows && comparison === "replaced")
      await this.gap("it was truncated or replaced, and may have been appended to before that");

    if (!stored || comparison === "replaced") {
      this.cursor = await startOf(file, stats);
      if (stored) await this.save(undefined);
    } else if (comparison === "kept" && stored.seen) {
      this.cursor = { ...stored, grows: stored.grows || (!stored.more && stats.size > stored.seen.size) };
    } else {
      const { offset, member, compressed, openEnded, length } = stored;
      const progress = { offset, member, compressed, openEnded, more: true };
      this.cursor = await advance(file, stored, progress, length, stats);
      await this.save(this.cursor);
    }
  }

  /** False if reading it now would do little but repeat the work of the last scan. */
  private async worthReading(): Promise<boolean> {
    const { stats } = this;
    const { seen, needsRest, compressed } = this.cursor;
    if (isSameVersion(seen, stats))
      return this.intake.final || needsRest !== QUIET.cutOff || ageOf(stats) >= needsRest;
    if (!compressed || stats.size >= WORTHWHILE_GROWTH * (seen?.size ?? 0)) return true;
    return (await this.awaitQuiet(stats.size, QUIET.unproven)) >= QUIET.unproven;
  }

  private unpack(): Promise<number | undefined> {
    return readArchive(this.intake, {
      ...this.options,
      name: this.path,
      from: this.cursor,
      open: (position) => this.chunks(position),
      file: () => this.wholeFile(),
      awaitQuiet: (wanted) => this.awaitQuiet(this.position, wanted),
      marks: (progress) => this.marks(progress),
    });
  }

  private async *chunks(from: number): AsyncGenerator<Buffer> {
    this.chunk = Buffer.alloc(0);
    this.position = from;
    for await (const chunk of chunksOf(this.file, from, Infinity, this.intake.signal)) {
      await this.requireKept();
      this.chunk = chunk;
      this.position += chunk.length;
      yield chunk;
    }
    this.end = this.position;
    await this.requireKept();
  }

  /** From here on, the cursor holds only while every byte of the file stays the same. */
  private wholeFile(): FileHandle {
    this.chunk = Buffer.alloc(0);
    this.position = this.stats.size;
    return this.file;
  }

  private async marks(progress: Progress): Promise<MarkChange[]> {
    const length = progress.compressed ? Math.max(this.position, this.cursor.length) : progress.offset;
    const cursor = await advance(this.file, this.cursor, progress, length, this.stats);
    await this.requireKept();
    this.cursor = { ...cursor, summed: this.cursor.summed };
    return [[this.mark, JSON.stringify(this.cursor)]];
  }

  /** Throws unless the file has at most been appended to. */
  private async requireKept(): Promise<void> {
    const { file, chunk } = this;
    const now = await file.stat();
    if (isSameVersion(this.stats, now)) return;
    const kept =
      now.size >= this.stats.size &&
      chunk.equals(await readAt(file, this.position - chunk.length, chunk.length)) &&
      (await compare(file, this.cursor, now)) === "kept";
    if (!kept) throw new Rewritten();
    this.stats = now;
  }

  /** Resolves to 0 if the file no longer ends at `end`. */
  private awaitQuiet(end: number, wanted?: number): Promise<number> {
    return awaitQuiet(this.intake, this.path, () => this.file.stat(), end, wanted);
  }

  /** Whether another file has taken its name. */
  private async replaced(): Promise<boolean> {
    try {
      return (await stat(toPath(this.path))).ino !== this.stats.ino;
    } catch (error) {
      if (isAbsent(error)) return false;
      throw error;
    }
  }

  private gap(cause: string): Promise<void> {
    return this.intake.gap(toText(this.path), cause);
  }

  private save(cursor: Cursor | undefined): Promise<void> {
    return saveMarks(this.intake, [[this.mark, cursor && JSON.stringify(cursor)]]);
  }
}
