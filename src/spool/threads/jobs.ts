// The jobs that reader threads do, with their arguments and results. All reading of the spool is done
// there, so that a cold disk stalls no socket.

import type { Carried } from "../../article/content.ts";
import type { Encoding, StoredFormat } from "../../article/encoding.ts";
import type { HeaderFeedCut } from "../../article/header-feed.ts";
import type { RepairKind } from "../../article/repair.ts";
import type { Octets } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import type { MemoryRange } from "../cache/allocator.ts";
import type { Fault } from "../fault.ts";
import type { Fetched, FileLocation } from "../stores/store.ts";
import type { FinishRules, Unfinished } from "../stores/unfinished.ts";

export interface Articles {
  origin: string;
  /** An id may be empty in an inspection. */
  entries: PackedEntries;
  /** By entry, if the articles are on a server. */
  fetched?: Fetched[];
}

/** After this many milliseconds a job hands back what it has, so that a slow disk holds a thread no longer. */
export const LONGEST_JOB = 100;

/** Lays articles end to end in shared memory, each as `TAKETHIS <id>` and its data block. */
export interface FrameJob extends Articles {
  start: number;
  end: number;
  headersOnly: boolean;
  /** An article that is longer as stored is only located, and will be sent in pieces. */
  longestWhole: number;
}

export interface Frames {
  /** Where each frame ends and the next starts. Shorter than the job if the room or the time ran out. */
  ends: Int32Array;
  /** By index. An article with a fault has an empty frame. */
  faults: Map<number, Fault>;
  /** By index. Their frames are empty too. Whoever gets a descriptor here must close it. */
  large: Map<number, Located>;
  doubledDots: Map<number, number[]>;
  /** The length of the article that did not fit. */
  unfitLength: number;
}

export function noFrames(ends: Int32Array): Frames {
  return { ends, faults: new Map(), large: new Map(), doubledDots: new Map(), unfitLength: 0 };
}

/** For a job that could not be run. */
export function allFaulty(count: number, at: number, fault: Fault): Frames {
  const frames = noFrames(new Int32Array(count).fill(at));
  for (let index = 0; index < count; index++) frames.faults.set(index, fault);
  return frames;
}

export interface Located {
  location: FileLocation;
  /** As stored. */
  length: number;
  format: StoredFormat;
}

/** The part of a located article that is encoded, which is without a byte-order mark and a terminator. */
export interface Content {
  start: number;
  end: number;
  encoding: Encoding;
}

export interface Scan extends Content {
  /** The first stored bytes, which innd overwrites before the rest. */
  head: Octets;
  /** The checksum of each piece so far, with its context. */
  sums: number[];
  /** Of the data block so far. */
  blockLength: number;
  /** For a header-only feed. */
  cut?: HeaderFeedCut;
}

export interface ScanJob extends Located {
  /** The entry that it was located by. */
  entry: Articles;
  headersOnly: boolean;
  /** What the job before this one returned. */
  scan: Scan | undefined;
}

export interface PiecesJob extends Located {
  content: Content;
  /** The index of the first piece, and the checksum of each. */
  first: number;
  sums: number[];
  /** There must be `roomToEncode` for them here. */
  to: number;
}

export interface InspectJob extends Articles {
  fields: Fields;
}

/**
 * What is wanted besides the id and size: nothing, the "headers", those and what the "body" carries, or all that
 * and its "size" as it is sent.
 */
export type Fields = false | "headers" | "body" | "size";

const SHOWN_BY = { headers: "headers", body: "content", size: "growth" };

export function hasFields(info: ArticleInfo, fields: Fields): boolean {
  return !fields || SHOWN_BY[fields] in info;
}

export function readsBody(fields: Fields): boolean {
  return fields === "body" || fields === "size";
}

/** What routing knows of an article. */
export interface ArticleInfo {
  id: Octets;
  /** In bytes, as stored. */
  size: number;
  /** The header section. */
  headers?: Octets;
  /** The fields that `fieldOf` has taken from it so far, with null for those that it lacks. */
  fields?: Partial<Record<string, Octets | null>>;
  content?: Carried;
  /** Its size as RFC 3977 counts it, as a multiple of `size`. For a long article, that of its start. */
  growth?: number;
  /** What was repaired, if anything. */
  repairs?: RepairKind[];
}

export type Inspection = ArticleInfo | Fault;

export interface FileState {
  /** See `ledgerStamp`. */
  stamp: string;
}

/** Finds which files of a directory source are new and whole, and reads those. */
export interface ExamineJob extends FinishRules {
  origin: string;
  /** From the origin's root. This and the other long lists are joined by NULs, which is quickest to send. */
  paths: Octets;
  /** The stamp that each had when it was last taken in, or an empty one. */
  stamps: string;
  /** As for an inspection. */
  fields: Fields;
  /** Where to lay the frames of small articles, so that they need not be read again. */
  memory: MemoryRange | undefined;
}

/** Paths are named by their indexes. One that is in none of the lists is an unchanged file. */
export interface Examined {
  /** How many were looked at. Fewer than all if the time or the memory ran out. */
  count: number;
  directories: number[];
  /** Why stat failed. */
  lacking: Map<number, Fault>;
  unfinished: Map<number, Unfinished>;
  /** Those that are no regular files, with their stamps. */
  special: Map<number, string>;
  /** The inodes of the directories that the files are in, by their paths. */
  inodes: Map<Octets, number>;
  read: FilesRead;
}

/** The files that are new and whole. Each list here has one item for each. */
export interface FilesRead {
  indexes: number[];
  stamps: string;
  sizes: number[];
  /** Empty for a file with a fault. */
  ids: Octets;
  /** Of each id. */
  hashes: number[];
  /** By position in these lists, as the next three are. */
  faults: Map<number, Fault>;
  crossposts: Set<number>;
  doubledDots: Map<number, number[]>;
  /** Where each frame ends and the next starts. It is empty for an article that was not laid in memory. */
  ends: number[];
  /** Only if the fields were wanted. */
  inspections: Inspection[];
}

export function nothingExamined(): Examined {
  return {
    count: 0,
    directories: [],
    lacking: new Map(),
    unfinished: new Map(),
    special: new Map(),
    inodes: new Map(),
    read: {
      indexes: [],
      stamps: "",
      sizes: [],
      ids: "",
      hashes: [],
      faults: new Map(),
      crossposts: new Set(),
      doubledDots: new Map(),
      ends: [],
      inspections: [],
    },
  };
}

/** For a job that could not be run. */
export function allLacking(count: number, fault: Fault): Examined {
  const lacking = Array.from({ length: count }, (_, index): [number, Fault] => [index, fault]);
  return { ...nothingExamined(), count, lacking: new Map(lacking) };
}

export interface Jobs {
  frame(job: FrameJob): Frames;
  scan(job: ScanJob): Scan | Fault;
  /** Returns where the encoded pieces end. */
  pieces(job: PiecesJob): { end: number } | Fault;
  inspect(job: InspectJob): Inspection[];
  examine(job: ExamineJob): Examined;
  stat(paths: Octets[]): (FileState | Fault)[];
  /** Whether some process has each file open for writing. */
  openForWriting(paths: Octets[]): boolean[];
}

/** What a thread sends back for a job. It has a fault if the job threw. */
export interface JobAnswer {
  result?: unknown;
  fault?: Fault;
}

export type JobName = keyof Jobs;
export type JobOf<Name extends JobName> = Parameters<Jobs[Name]>[0];
export type ResultOf<Name extends JobName> = ReturnType<Jobs[Name]>;

/** Runs jobs somewhere. If a whole job fails, it rejects with what `faultOf` takes. */
export interface SpoolReader {
  /** The memory that frames are laid in. */
  readonly bytes: Buffer;
  /** How many jobs keep it busy. */
  readonly capacity: number;
  run<Name extends JobName>(name: Name, job: JobOf<Name>): Promise<ResultOf<Name>>;
}
