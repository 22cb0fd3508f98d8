// The `examine` job, which is all that a directory source asks of the disk about a page of paths. It stats
// each, and opens a new one once: for its message-id and, if there is memory, for its frame too.

import { headerSectionAt, startsWithField } from "../../article/headers.ts";
import { roomToEncode } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { MAX_MESSAGE_ID } from "../../nntp/message-id.ts";
import type { FileStatus } from "../../os/files.ts";
import { faultOf, isFault } from "../fault.ts";
import { foundReference, parseOrigin } from "../reference.ts";
import type { Store, WithStore } from "../stores/store.ts";
import { whyUnfinished } from "../stores/unfinished.ts";
import { commandLength } from "./frame.ts";
import { infoOf, readHeaders } from "./inspect.ts";
import type { ArticleInfo, Examined, ExamineJob, Inspection } from "./jobs.ts";
import { LONGEST_JOB, nothingExamined } from "./jobs.ts";
import { ledgerStamp, statOf } from "./stat.ts";
import type { Workspace } from "./workspace.ts";

/** So many are stat'ed, and then read. One search for their writers serves them all. */
const GROUP = 128;
/** A longer article is read for its headers only. Beside its bytes, a second open costs little. */
const LONGEST_FRAMED = 64 * KIB;
/** The most room that one frame can need. */
const ROOM_FOR_ONE = commandLength(MAX_MESSAGE_ID) + roomToEncode(LONGEST_FRAMED);

interface NewFile {
  index: number;
  path: Octets;
  stats: FileStatus;
  stamp: string;
}

export function examineFiles(job: ExamineJob, workspace: Workspace, withStore: WithStore): Examined {
  return new Examination(job, workspace).run(withStore);
}

class Examination {
  private readonly root: Octets;
  private readonly paths: Octets[];
  private readonly known: string[];
  private readonly stamps: string[] = [];
  private readonly ids: Octets[] = [];
  private readonly result = nothingExamined();
  /** The directory of the last file, with its last slash. */
  private directory: Octets | undefined;
  /** Where the next frame starts. */
  private at: number;

  constructor(
    private readonly job: ExamineJob,
    private readonly workspace: Workspace,
  ) {
    this.root = parseOrigin(job.origin).root;
    this.paths = job.paths.split("\0");
    this.known = job.stamps.split("\0");
    this.at = job.memory?.start ?? 0;
  }

  run(withStore: WithStore): Examined {
    const { job, paths, result } = this;
    const deadline = performance.now() + LONGEST_JOB;
    for (let full = false; result.count < paths.length && !full; ) {
      const [from, start] = [result.count, this.at];
      result.count = Math.min(paths.length, from + GROUP);
      const files = this.whole(this.changed(from, result.count));
      const references = files.map(({ path, stats }) => foundReference(path, stats.size));
      const entries = pack(new Array(files.length).fill(""), references);
      if (files.length > 0) withStore({ origin: job.origin, entries }, (store) => this.readAll(files, store));
      // If another such group would not fit, it is left to a job with memory of its own.
      full = performance.now() > deadline || (this.at > start && this.room < this.at - start + ROOM_FOR_ONE);
    }
    result.read.stamps = this.stamps.join("\0");
    result.read.ids = this.ids.join("\0");
    return result;
  }

  private get room(): number {
    return (this.job.memory?.end ?? 0) - this.at;
  }

  private changed(from: number, to: number): NewFile[] {
    const { result } = this;
    const files: NewFile[] = [];
    for (let index = from; index < to; index++) {
      const path = this.paths[index] as Octets;
      const stats = statOf(`${this.root}/${path}`);
      if (isFault(stats)) result.lacking.set(index, stats);
      else if (stats.isDirectory()) result.directories.push(index);
      else {
        this.noteDirectory(path);
        const stamp = ledgerStamp(stats);
        if (stamp !== this.known[index]) files.push({ index, path, stats, stamp });
      }
    }
    return files;
  }

  private noteDirectory(file: Octets): void {
    const directory = file.slice(0, file.lastIndexOf("/") + 1);
    if (directory === this.directory) return;
    this.directory = directory;
    const stats = statOf(`${this.root}/${directory}.`);
    if (!isFault(stats)) this.result.inodes.set(directory.slice(0, -1), stats.ino);
  }

  /** The age is from the same stat as the stamp, since a writer may have finished and backdated the file since. */
  private whole(files: NewFile[]): NewFile[] {
    const { unfinished, special } = this.result;
    return files.filter(({ index, path, stats, stamp }) => {
      const why = whyUnfinished(`${this.root}/${path}`, stats, this.job);
      if (why) unfinished.set(index, why);
      else if (!stats.isFile()) special.set(index, stamp);
      return !why && stats.isFile();
    });
  }

  private readAll(files: NewFile[], store: Store): void {
    const { read } = this.result;
    files.forEach(({ index, stats, stamp }, entry) => {
      const position = read.indexes.push(index) - 1;
      this.workspace.prefetch.before(store, entry);
      let inspection: Inspection;
      try {
        inspection = this.readOne(store, entry, position, stats.size);
        // A file that was replaced after its stat must not look, next time, like one that has grown.
        this.stamps.push(
          inspection.size === stats.size ? stamp : inspection.size + stamp.slice(stamp.indexOf(":")),
        );
        this.ids.push(inspection.id);
        if (inspection.newsgroups?.includes(",")) read.crossposts.add(position);
      } catch (error) {
        inspection = faultOf(error);
        read.faults.set(position, inspection);
        this.stamps.push(stamp);
        this.ids.push("");
      }
      read.ends.push(this.at);
      if (this.job.fields) read.inspections.push(inspection);
    });
  }

  private readOne(store: Store, entry: number, position: number, expected: number): ArticleInfo {
    const { job, workspace } = this;
    const { encoder, scratch } = workspace;
    const { bytes } = encoder;
    if (expected <= LONGEST_FRAMED && this.room >= ROOM_FOR_ONE) {
      const size = store.read(entry, { bytes, at: scratch, room: LONGEST_FRAMED + 1, location: undefined });
      const end = scratch + size;
      if (size <= LONGEST_FRAMED && startsWithField(bytes, scratch, end)) {
        const info = infoOf(headerSectionAt(bytes, scratch, end), size, job.fields);
        const to = this.at + bytes.write(`TAKETHIS ${info.id}\r\n`, this.at, "latin1");
        this.at = encoder.encode(scratch, end, to, store.format);
        if (encoder.doubledDots) this.result.read.doubledDots.set(position, encoder.doubledDots);
        return info;
      }
    }
    const { headers, size } = readHeaders(store, entry, workspace);
    return infoOf(headers, size, job.fields);
  }
}
