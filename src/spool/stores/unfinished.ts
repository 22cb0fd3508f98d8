// Whether a file's writer may not have finished it. Every file passes this before it is believed whole.
import { closeSync, lstatSync, readdirSync, readFileSync, readlinkSync, type Stats, statSync } from "node:fs";
import { headerSection, lacksLines, startsWithField } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { HOUR, MIB, MINUTE, SECOND } from "../../base/units.ts";
import { openForReading, readRange } from "./file.ts";

/** A file that is open for writing is believed whole once it has rested this long. No file waits longer. */
export const OPEN_REST = HOUR;
/** The same for one that looks cut off. In a backfill it more likely was saved so, and waits less. */
const CUT_OFF_REST = { standing: MINUTE, final: 2 * SECOND };
const LOOK_AGAIN = SECOND / 2;
/** The kernel dates files by a coarse clock, which may be this far behind ours. */
const CLOCK_TICK = 20;
const OWNER_WRITES = 0o200;

export interface Resting {
  /** How long any file must have rested. */
  settle: number;
  /** Whether the input was said to be complete, as in a backfill. */
  final: boolean;
}

export interface Unfinished {
  sign: "new" | "open" | "cut off";
  /** When to look again. */
  wait: number;
}

/** The change time caps a date that was set in the future. */
export function writtenAt({ mtimeMs, ctimeMs }: Stats): number {
  return Math.min(mtimeMs, ctimeMs);
}

export function whyUnfinished(
  path: Octets,
  stats: Stats,
  { settle, final }: Resting,
): Unfinished | undefined {
  const age = Math.abs(Date.now() - writtenAt(stats));
  if (age < settle) return { sign: "new", wait: settle - age };
  if (age >= OPEN_REST || !stats.isFile()) return undefined;
  const wait = Math.max(LOOK_AGAIN, age / 10);
  if (isOpenForWriting(stats)) return { sign: "open", wait };
  const rest = CUT_OFF_REST[final ? "final" : "standing"];
  if (age >= rest || !attempt(() => looksCutOff(path, stats.size))) return undefined;
  return { sign: "cut off", wait: final ? rest - age : wait };
}

/** Descriptors that were open for writing at `time`, by inode. */
let writers = { time: -Infinity, links: new Map<number, string[]>() };

/**
 * Among the processes that this user may look into, on Linux. A file that nobody had open at the last
 * look, and that has not changed since, is closed, so a backlog of files costs one look.
 */
export function isOpenForWriting(stats: Stats): boolean {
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

/** Processes end and files go while we look. Whoever reads an article next reports its errors. */
function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** An article that stops inside its headers, inside a line, or short of its Lines header. */
function looksCutOff(path: Octets, size: number): boolean {
  const fd = openForReading(path);
  try {
    const bytes = Buffer.allocUnsafe(Math.min(size, MIB));
    const text = bytes.toString("latin1", 0, readRange(fd, bytes, 0, bytes.length, 0));
    if (!startsWithField(bytes, 0, text.length)) return false;
    const headers = headerSection(text);
    if (headers === undefined) return size <= MIB;
    if (text.endsWith("\r\n.\r\n") && size <= MIB) return false;
    readRange(fd, bytes, 0, 1, size - 1);
    if (bytes[0] !== 10) return true;
    return size <= MIB && lacksLines(text) === true;
  } finally {
    closeSync(fd);
  }
}
