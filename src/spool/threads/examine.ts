// The `examine` job, which is all that a directory source asks of the disk about a page of paths. It stats
// each, and opens a new one once: for its message-id and, if there is memory, for its frame too.

import { fieldReader, headerSectionAt, startsWithField } from "../../article/headers.ts";
import { roomToEncode } from "../../article/wire.ts";
import { LONGEST_STAMP, ledgerStamp, writeLedgerStamp } from "../../base/file-identity.ts";
import type { Octets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { copyBytes, viewOf } from "../../base/short-bytes.ts";
import { KIB } from "../../base/units.ts";
import { MAX_MESSAGE_ID } from "../../nntp/message-id.ts";
import { isIn, MANY, statMany, statOpen, withOpenFiles } from "../../os/many-files.ts";
import type { FileStatus } from "../../os/statx.ts";
import { faultOf, isFault } from "../fault.ts";
import { parseOrigin, type Reference } from "../reference.ts";
import { foundReference } from "../stores/files/found-store.ts";
import { whyUnfinished } from "../stores/unfinished.ts";
import type { ArticleReader, WithReader } from "./article-reader.ts";
import { commandLength, TAKETHIS } from "./frame.ts";
import { infoAt, inspectStored } from "./inspect.ts";
import type { Examined, ExamineJob } from "./jobs.ts";
import { LONGEST_JOB, nothingExamined } from "./jobs.ts";
import { statOf } from "./stat.ts";
import type { Workspace } from "./workspace.ts";

/** A longer article is read for its headers only. Beside its bytes, a second open costs little. */
const LONGEST_FRAMED = 64 * KIB;
/** The most room that one frame can need. */
const ROOM_FOR_ONE = commandLength(MAX_MESSAGE_ID) + roomToEncode(LONGEST_FRAMED);

interface NewFile {
  index: number;
  path: Octets;
  stats: FileStatus;
}

type Statuses = readonly (FileStatus | undefined)[];

/** The stamps and the ids of one job, each followed by a NUL. */
let texts = { stamps: Buffer.alloc(0), ids: Buffer.alloc(0) };

const readNewsgroups = fieldReader("Newsgroups");

export function examineFiles(job: ExamineJob, workspace: Workspace, withReader: WithReader): Examined {
  return new Examiner(job, workspace, withReader).run();
}

class Examiner {
  private readonly root: Octets;
  private readonly paths: Octets[];
  private readonly known: string[];
  private stampsEnd = 0;
  private readonly ids: DataView;
  private idsEnd = 0;
  private readonly result = nothingExamined();
  /** The directory of the last file, with its last slash. */
  private directory: Octets | undefined;
  /** Where the next frame starts. */
  private at: number;

  constructor(
    private readonly job: ExamineJob,
    private readonly workspace: Workspace,
    private readonly withReader: WithReader,
  ) {
    this.root = parseOrigin(job.origin).root;
    this.paths = job.paths.split("\0");
    this.known = job.stamps.split("\0");
    this.at = job.memory?.start ?? 0;
    const room = this.paths.length * (MAX_MESSAGE_ID + 1);
    if (texts.ids.length < room)
      texts = { stamps: Buffer.alloc(this.paths.length * (LONGEST_STAMP + 1)), ids: Buffer.alloc(room) };
    this.ids = viewOf(texts.ids);
  }

  run(): Examined {
    const { paths, result } = this;
    const deadline = performance.now() + LONGEST_JOB;
    for (let full = false; result.count < paths.length && !full; ) {
      const [from, start] = [result.count, this.at];
      result.count = Math.min(paths.length, from + MANY);
      const group = paths.slice(from, result.count);
      if (!this.examineOpen(from, group)) this.examine(from, statMany(this.root, group));
      // If another such group would not fit, it is left to a job with memory of its own.
      full = performance.now() > deadline || (this.at > start && this.room < this.at - start + ROOM_FOR_ONE);
    }
    result.read.stamps = texts.stamps.toString("latin1", 0, this.stampsEnd);
    result.read.ids = texts.ids.toString("latin1", 0, this.idsEnd);
    return result;
  }

  private get room(): number {
    return (this.job.memory?.end ?? 0) - this.at;
  }

  /** Paths that the ledger lacks will be read, so they are opened first. Returns false unless that is so of all. */
  private examineOpen(from: number, group: readonly Octets[]): boolean {
    if (this.known.slice(from, from + group.length).some(Boolean)) return false;
    return withOpenFiles(this.root, group, (fds) => {
      // If descriptors have run out, these must be closed before anything else can be opened.
      if (fds.length < group.length || fds.includes(-1)) return false;
      this.examine(from, statOpen(fds), fds);
      return true;
    });
  }

  /** Examines the paths from `from` up to the result's count. */
  private examine(from: number, statuses: Statuses, fds?: readonly number[]): void {
    const files = this.newAndWhole(from, statuses);
    if (files.length === 0) return;
    const entries = pack(new Array(files.length).fill(""), files.map(referenceOf));
    const descriptors = fds && files.map(({ index }) => fds[index - from] as number);
    this.withReader({ origin: this.job.origin, entries, descriptors }, (reader) =>
      this.readAll(files, reader),
    );
  }

  private newAndWhole(from: number, statuses: Statuses): NewFile[] {
    const { result } = this;
    const files: NewFile[] = [];
    for (let index = from; index < result.count; index++) {
      const path = this.paths[index] as Octets;
      const stats = statuses[index - from] ?? statOf(`${this.root}/${path}`);
      if (isFault(stats)) result.lacking.set(index, stats);
      else if (stats.isDirectory()) result.directories.push(index);
      else {
        this.noteDirectory(path);
        const known = this.known[index];
        if ((known === "" || known !== ledgerStamp(stats)) && this.isWhole(index, stats))
          files.push({ index, path, stats });
      }
    }
    return files;
  }

  private noteDirectory(file: Octets): void {
    if (this.directory !== undefined && isIn(this.directory, file)) return;
    const directory = file.slice(0, file.lastIndexOf("/") + 1);
    this.directory = directory;
    const stats = statOf(`${this.root}/${directory}.`);
    if (!isFault(stats)) this.result.inodes.set(directory.slice(0, -1), stats.ino);
  }

  /** The age is from the same stat as the stamp, since a writer may have finished and backdated the file since. */
  private isWhole(index: number, stats: FileStatus): boolean {
    const why = whyUnfinished(`${this.root}/${this.paths[index]}`, stats, this.job);
    if (why) this.result.unfinished.set(index, why);
    else if (!stats.isFile()) this.result.special.set(index, ledgerStamp(stats));
    return !why && stats.isFile();
  }

  private readAll(files: NewFile[], reader: ArticleReader): void {
    const { read } = this.result;
    for (let entry = 0; entry < files.length; entry++) {
      const { index, stats } = files[entry] as NewFile;
      const position = read.indexes.push(index) - 1;
      let { size } = stats;
      try {
        size =
          (size <= LONGEST_FRAMED && this.readWhole(reader, entry, position)) ||
          this.readHeaders(reader, entry, position);
      } catch (error) {
        read.faults.set(position, faultOf(error));
        if (this.job.fields) read.inspections[position] = faultOf(error);
        read.hashes.push(0);
      }
      texts.ids[this.idsEnd++] = 0;
      // A file that was replaced after its stat must not look, next time, like one that has grown.
      this.stampsEnd = writeLedgerStamp(
        texts.stamps,
        this.stampsEnd,
        size === stats.size ? stats : { ...stats, size },
      );
      texts.stamps[this.stampsEnd++] = 0;
      read.sizes.push(size);
      read.ends.push(this.at);
    }
  }

  /** Makes the frame too, if there is room. Returns the article's size, or 0 if its headers are unusual or were repaired. */
  private readWhole(reader: ArticleReader, entry: number, position: number): number {
    const { read } = this.result;
    const { encoder, scratch, view } = this.workspace;
    const { bytes, kernel } = encoder;
    const stored = reader.read(entry, { bytes, at: scratch, room: LONGEST_FRAMED + 1 });
    const { at: start, length: size } = stored;
    const end = start + size;
    const usual =
      size <= LONGEST_FRAMED && !stored.repairs && startsWithField(bytes, start, end)
        ? kernel.usualHeaders(start, end)
        : 0;
    if (usual === 0) return 0;
    if (kernel.hasMessageIdLine(kernel.headersEnd(start, end) || end, end)) reader.requireOne(entry);
    const [id, idLength] = [start + (usual >> 9), (usual >> 1) & 0xff];
    const { fields } = this.job;
    if (fields) {
      const info = { id: bytes.toString("latin1", id, id + idLength), size };
      read.inspections[position] = infoAt(
        encoder,
        start,
        end,
        headerSectionAt(bytes, start, end),
        fields,
        info,
      );
    }
    if (usual & 1) read.crossposts.add(position);
    this.addId(id, idLength);
    if (this.room < ROOM_FOR_ONE) return size;
    this.at = encoder.encode(start, end, TAKETHIS.writeId(view, this.at, view, id, idLength), stored.format);
    if (encoder.doubledDots) read.doubledDots.set(position, encoder.doubledDots);
    return size;
  }

  /** Returns the article's size. */
  private readHeaders(reader: ArticleReader, entry: number, position: number): number {
    const { read } = this.result;
    const { encoder, scratch } = this.workspace;
    const info = inspectStored(reader, entry, this.workspace, this.job.fields || "headers");
    if (this.job.fields) read.inspections[position] = info;
    if (readNewsgroups(info.headers ?? "")?.includes(",")) read.crossposts.add(position);
    this.addId(scratch, encoder.bytes.write(info.id, scratch, "latin1"));
    return info.size;
  }

  private addId(start: number, length: number): void {
    const { view, encoder } = this.workspace;
    copyBytes(view, start, this.ids, this.idsEnd, length);
    this.idsEnd += length;
    // Of 30 bits, which V8 holds without an object.
    this.result.read.hashes.push(encoder.kernel.checksum(start, start + length) >> 2);
  }
}

function referenceOf({ path, stats }: NewFile): Reference {
  return foundReference(path, stats.size);
}
