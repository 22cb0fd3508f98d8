// Whether a file's writer may not have finished it. Every file passes this before it is believed whole.

import { closeSync, lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from "node:fs";
import { headerSection, startsWithField, statedLines } from "../../article/headers.ts";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { HOUR, KIB, MIB, MINUTE, SECOND } from "../../base/units.ts";
import { openForReading } from "../../os/files.ts";
import type { FileStatus } from "../../os/statx.ts";
import { readRange } from "./file.ts";

/** A file that is open for writing is believed whole once it has rested this long. No file waits longer. */
const OPEN_REST = HOUR;
/** The same for one that looks cut off. In a backfill it more likely was saved so, and waits less. */
const CUT_OFF_REST = { standing: MINUTE, final: 2 * SECOND };
/** The least wait before an unfinished file is looked at again. */
const LOOK_AGAIN = SECOND / 2;
/** The kernel dates files by a coarse clock, which may be this far behind ours. */
const CLOCK_TICK = 20;
/** The first read, which holds nearly any header section. */
const USUAL_HEADERS = 8 * KIB;
/** The mode bit that /proc sets on the link of a descriptor that is open for writing. */
const OWNER_WRITES = 0o200;
const START_OF_FIELD_NAME = /^[!-9;-~]{0,99}$/;

export interface Resting {
  /** How long any file must have rested. */
  settle: number;
  /** Whether the input was said to be complete, as in a backfill. */
  final: boolean;
  /** Whether a list says that the file is an article, so that even an empty one is the start of one. */
  listed?: boolean;
}

export interface Unfinished {
  sign: "new" | "open" | "cut off";
  /** When to look again. */
  wait: number;
}

/** The change time caps a date that was set in the future. */
export function writtenAt({ mtimeMs, ctimeMs }: FileStatus): number {
  return Math.min(mtimeMs, ctimeMs);
}

export function whyUnfinished(
  path: Octets,
  stats: FileStatus,
  { settle, final, listed = false }: Resting,
): Unfinished | undefined {
  const age = Math.abs(Date.now() - writtenAt(stats));
  if (age < settle) return { sign: "new", wait: settle - age };
  if (age >= OPEN_REST || !stats.isFile()) return undefined;
  const wait = Math.max(LOOK_AGAIN, age / 10);
  if (isOpenForWriting(stats)) return { sign: "open", wait };
  const rest = CUT_OFF_REST[final ? "final" : "standing"];
  if (age >= rest || !attempt(() => looksCutOff(path, stats.size, listed))) return undefined;
  return { sign: "cut off", wait: final ? rest - age : wait };
}

/** Descriptors that were open for writing at `time`, by inode. */
let writers = { time: -Infinity, links: new Map<number, string[]>() };

/**
 * Among the processes that this user may look into, on Linux. A file that nobody had open at the last
 * look, and that has not changed since, is closed, so a backlog of files costs one look.
 */
export function isOpenForWriting(stats: FileStatus): boolean {
  const now = Date.now();
  // A file server whose clock is ahead must not make every file cost a look.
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
