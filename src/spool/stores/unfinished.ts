// Decides whether a file's writer has finished it. No file system records that, and a peer that takes half an
// article refuses the whole one later. So every source and store goes by these three signs:
//
//   new       It was written less than `settle` ago, which the user can set.
//   open      A process has it open for writing.
//   cut off   Its content stops where an article, an archive's entry or a list's line cannot end.
//
// A sign delays a file and never drops it. Each stops counting once the file has been quiet, that is, not
// written to, for its time in QUIET. Only the writer of a list is waited for without a limit, because innd
// and Diablo keep theirs open and write them in blocks that end inside a line.
//
// The functions here block. A source asks through sources/quiet-time.ts.

import { closeSync, lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { headerSection, lacksLines, startsWithField, statedLines } from "../../article/headers.ts";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { HOUR, KIB, MIB, MINUTE, SECOND } from "../../base/units.ts";
import { openForReading } from "../../os/files.ts";
import type { FileStatus } from "../../os/statx.ts";
import { readRange } from "./file.ts";

/** How long a file must have been quiet before it counts as finished. */
export const QUIET = {
  /** Its content looks whole, but has no terminator or count to prove that. */
  unproven: 2 * SECOND,
  /** Its content looks cut off. Old archives hold articles that were saved so. */
  cutOff: MINUTE,
  /** It is open for writing. Some programs never close their files. */
  open: HOUR,
};
/** The least wait before an unfinished file is checked again. */
const RECHECK = SECOND / 2;
/** The kernel dates files by a coarse clock, which may be this far behind ours. */
export const CLOCK_TICK = 20;
/** The first read, which holds nearly any header section. */
const USUAL_HEADERS = 8 * KIB;
/** The mode bit that /proc sets on the link of a descriptor that is open for writing. */
const OWNER_WRITES = 0o200;
const START_OF_FIELD_NAME = /^[!-9;-~]{0,99}$/;

export interface FinishRules {
  /** How long any file must have been quiet. */
  settle: number;
  /** Whether the input was said to be complete, as in a backfill. */
  final: boolean;
  /** Whether a list says that the file is an article, so that even an empty one is the start of one. */
  listed?: boolean;
}

export interface Unfinished {
  sign: "new" | "open" | "cut off";
  /** How long to wait before checking again. */
  wait: number;
}

/** The time since the file was last written. Its change time caps a date that was set in the future. */
export function ageOf({ mtimeMs, ctimeMs }: FileStatus): number {
  return Math.abs(Date.now() - Math.min(mtimeMs, ctimeMs));
}

/** Whether it would matter that the file is open for writing. If not, the search for writers is spared. */
export function waitsForWriter(stats: FileStatus): boolean {
  return stats.isFile() && ageOf(stats) < QUIET.open;
}

/**
 * How long a file without a writer has been quiet. It is never 0, which stands for one that is being written.
 * If the user has said that the input is complete, a file that has paused will not go on, even if it is cut off.
 */
export function quietTime(stats: FileStatus, final: boolean): number {
  const age = Math.max(1, ageOf(stats));
  return final && age >= QUIET.unproven ? Infinity : age;
}

/** For a file that holds one article: the first sign that it is unfinished, if there is any. */
export function whyUnfinished(
  path: Octets,
  stats: FileStatus,
  { settle, final, listed = false }: FinishRules,
): Unfinished | undefined {
  const age = ageOf(stats);
  if (age < settle) return { sign: "new", wait: settle - age };
  if (age >= QUIET.open || !stats.isFile()) return undefined;
  const wait = Math.max(RECHECK, age / 10);
  if (isOpenForWriting(stats)) return { sign: "open", wait };
  if (quietTime(stats, final) >= QUIET.cutOff || !attempt(() => looksCutOff(path, stats.size, listed)))
    return undefined;
  return { sign: "cut off", wait: final ? QUIET.unproven - age : wait };
}

/** Whether an article proves that it is whole, by its terminator or by its Lines header. */
export function provesItsEnd(article: Octets): boolean {
  return article.endsWith("\r\n.\r\n") || (article.endsWith("\n") && lacksLines(article) === false);
}

/** Descriptors that were open for writing at `time`, by inode. */
let writers = { time: -Infinity, links: new Map<number, string[]>() };

/**
 * Searches /proc, which shows only the processes that this user may look into. A file that nobody had open at
 * the last search, and that has not changed since, is closed, so a backlog of files costs one search.
 */
export function isOpenForWriting(stats: FileStatus): boolean {
  const now = Date.now();
  // A file server whose clock is ahead must not make every file cost a search.
  const changed = stats.ctimeMs > now + CLOCK_TICK ? now - SECOND : stats.ctimeMs + CLOCK_TICK;
  if (changed > writers.time || now < writers.time) writers = { time: now, links: findWriters() };
  // By inode, since the writer may know the file under another of its names.
  return (writers.links.get(stats.ino) ?? []).some((link) => {
    const open = attempt(() => statSync(link));
    return open?.ino === stats.ino && open.dev === stats.dev;
  });
}

function findWriters(): Map<number, string[]> {
  const links = new Map<number, string[]>();
  for (const pid of attempt(() => readdirSync("/proc")) ?? []) {
    if (!/^\d+$/.test(pid)) continue;
    for (const fd of attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      attempt(() => {
        const link = `/proc/${pid}/fd/${fd}`;
        if (!readlinkSync(link).startsWith("/") || !(lstatSync(link).mode & OWNER_WRITES)) return;
        const info = readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1");
        // Only kernels before 5.14 need the stat, which would hang on another program's dead mount.
        const inode = Number(/^ino:\s*(\d+)/m.exec(info)?.[1] ?? statSync(link).ino);
        links.set(inode, [...(links.get(inode) ?? []), link]);
      });
    }
  }
  return links;
}

/** Used for every file, since a copy of each would be much garbage. */
let scratch: Buffer | undefined;

/** An article that stops inside its headers, inside a line, or short of its Lines header. */
function looksCutOff(path: Octets, size: number, listed: boolean): boolean {
  const fd = openForReading(path);
  try {
    scratch ??= Buffer.allocUnsafeSlow(MIB);
    const bytes = scratch;
    const read = (length: number): Octets =>
      bytes.toString("latin1", 0, readRange(fd, bytes, 0, Math.min(size, length), 0));
    const start = read(USUAL_HEADERS);
    if (!startsWithField(bytes, 0, start.length)) return listed && START_OF_FIELD_NAME.test(start);
    const headers = headerSection(start) ?? headerSection(read(MIB));
    if (headers === undefined) return size <= MIB;
    const tail = Math.min(size, 5);
    const end = bytes.toString("latin1", 0, readRange(fd, bytes, 0, tail, size - tail));
    if (end === "\r\n.\r\n") return false;
    if (!end.endsWith("\n")) return true;
    const stated = statedLines(headers);
    if (size > MIB || stated === undefined) return false;
    const article = bytes.subarray(0, readRange(fd, bytes, 0, size, 0));
    // The first LF is that of the empty line.
    let lines = -1;
    for (let at = article.indexOf(10, headers.length); at >= 0; at = article.indexOf(10, at + 1)) lines++;
    return lines < stated;
  } finally {
    closeSync(fd);
  }
}
