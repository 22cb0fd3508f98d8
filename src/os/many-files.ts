// Stats, reads or prefetches many small files at once. A system call leaves the CPU's caches cold, so code that
// runs between two of them takes twice as long as the same code after them all.
//
// A file that goes wrong in any way, and every file on the portable path, is left for the caller to do alone.

import type { Octets } from "../base/octets.ts";
import { LF, SLASH } from "../base/octets.ts";
import { AT_FDCWD, O_CLOEXEC, PATH_MAX, READ_ONLY } from "./files.ts";
import type { Libc } from "./libc.ts";
import { type Address, libc } from "./libc.ts";
import { willNeed } from "./page-cache.ts";
import type { FileStatus } from "./statx.ts";
import { AT_EMPTY_PATH, STATX_BASIC_STATS, STATX_LENGTH, Statx } from "./statx.ts";

/** Bounds the files of one call. */
export const MANY = 128;
/** A read that an I/O error cuts short ends on a multiple of this. */
export const SECTOR = 512;

const O_PATH = 0x200000;

/** Bounds the directories that are open at once. */
const MOST_OPENED = 8;
/** `scratch` has a struct statx for each file, then an empty path, and then the paths. */
const EMPTY_PATH = MANY * STATX_LENGTH;
const PATHS = EMPTY_PATH + 1;

const scratch = Buffer.alloc(PATHS + 16 * PATH_MAX);
const view = new DataView(scratch.buffer);
/** For each file: the directory to start from, and where its path from there is in `scratch`. */
const directories = new Int32Array(MANY);
const names = new Int32Array(MANY);
const lengths = new Int32Array(MANY);
const hasStatus = new Uint8Array(MANY);

export interface SmallFile {
  at: number;
  length: number;
  /** As it was after the read. */
  status: FileStatus | undefined;
}

type NeedsStatus = (end: number, length: number) => boolean;

export interface Room {
  bytes: Buffer;
  start: number;
  end: number;
  /** Each file gets this much of it, and is laid there after an LF. One that fills that is not small. */
  each: number;
}

/** Follows symbolic links. Each path is absolute, or starts at `root`. */
export function statMany(root: Octets, paths: readonly Octets[]): (FileStatus | undefined)[] {
  return withPaths(root, paths, statAll);
}

/** This costs less than `statMany`, since the kernel need not find the files. */
export function statOpen(fds: readonly number[]): (FileStatus | undefined)[] {
  const c = libc();
  if (!c) return [];
  directories.set(fds);
  names.fill(EMPTY_PATH, 0, fds.length);
  return statAll(c, fds.length, c.addressOf(scratch), AT_EMPTY_PATH);
}

function statAll(c: Libc, count: number, address: Address, flags: number = 0): (FileStatus | undefined)[] {
  for (let index = 0; index < count; index++) {
    const name = address + (names[index] as number);
    const to = address + index * STATX_LENGTH;
    hasStatus[index] = c.statx(directories[index] as number, name, flags, STATX_BASIC_STATS, to) + 1;
  }
  const statuses: (FileStatus | undefined)[] = [];
  for (let index = 0; index < count; index++)
    statuses.push(hasStatus[index] ? new Statx(view, index * STATX_LENGTH) : undefined);
  return statuses;
}

/** Stops early if the room runs out. `needsStatus` is asked of each file once it has been read. */
export function readOpen(
  fds: readonly number[],
  { bytes, start, end, each }: Room,
  needsStatus: NeedsStatus,
): (SmallFile | undefined)[] {
  const c = libc();
  if (!c) return [];
  const count = Math.min(fds.length, Math.floor((Math.min(end, bytes.length) - start) / each));
  const [first, room, address] = [c.addressOf(bytes) + start + 1, each - 1, c.addressOf(scratch)];
  for (let index = 0; index < count; index++)
    lengths[index] = c.pread(fds[index] as number, first + index * each, room, 0);
  const files: (SmallFile | undefined)[] = [];
  for (let index = 0; index < count; index++) {
    const [fd, at, to] = [fds[index] as number, start + 1 + index * each, first + index * each];
    const length = lengths[index] as number;
    const whole =
      length > 0 && length < room && (length % SECTOR !== 0 || c.pread(fd, to + length, 1, length) === 0);
    bytes[at - 1] = LF;
    if (!whole || !needsStatus(at + length, length))
      files.push(whole ? { at, length, status: undefined } : undefined);
    else {
      const failed = c.statx(fd, address + EMPTY_PATH, AT_EMPTY_PATH, STATX_BASIC_STATS, address) < 0;
      const status = failed ? undefined : new Statx(view, 0);
      files.push(status?.isFile() ? { at, length, status } : undefined);
    }
  }
  return files;
}

/** Has the kernel begin to read the first `length` bytes of each. */
export function prefetchMany(root: Octets, paths: readonly Octets[], length: number): void {
  for (let done = 0; done < paths.length; ) {
    const tried = withOpenFiles(root, paths.slice(done), (fds) =>
      fds.map((fd) => fd >= 0 && willNeed(fd, 0, length)),
    );
    done += Math.max(1, tried.length);
  }
}

/** `work` gets the descriptors of as many of the first paths as fit, with -1 for each that cannot be opened. */
export function withOpenFiles<T>(
  root: Octets,
  paths: readonly Octets[],
  work: (fds: readonly number[]) => T,
): T {
  const fds = withPaths(root, paths, openAll);
  try {
    return work(fds);
  } finally {
    closeAll(fds);
  }
}

function openAll(c: Libc, count: number, address: Address): number[] {
  const fds: number[] = [];
  for (let index = 0; index < count; index++) {
    const name = address + (names[index] as number);
    fds.push(c.openat(directories[index] as number, name, READ_ONLY | O_CLOEXEC));
  }
  return fds;
}

/** Most of them have consecutive numbers, and each such run takes one call. */
function closeAll(fds: readonly number[]): void {
  const c = libc();
  for (let index = 0; c && index < fds.length; ) {
    const first = fds[index++] as number;
    if (first < 0) continue;
    let last = first;
    for (; index < fds.length && fds[index] === last + 1; index++) last++;
    if (last > first && c.close_range?.(first, last, 0) === 0) continue;
    for (let fd = first; fd <= last; fd++) c.close(fd);
  }
}

/**
 * Lays out as many of the first paths as fit. Those that follow each other in one directory start from its
 * descriptor, which spares the kernel the way there.
 */
function withPaths<T>(
  root: Octets,
  paths: readonly Octets[],
  work: (c: Libc, count: number, address: Address) => T[],
): T[] {
  const c = libc();
  if (!c) return [];
  const address = c.addressOf(scratch);
  const opened: number[] = [];
  let [count, at, directory] = [0, PATHS, AT_FDCWD];
  let parent: Octets | undefined;
  for (; count < Math.min(paths.length, MANY); count++) {
    const path = paths[count] as Octets;
    const length = root.length + 1 + path.length;
    if (length >= PATH_MAX || at + length + 2 > scratch.length) break;
    if (parent === undefined || !isIn(parent, path)) {
      parent = path.slice(0, path.lastIndexOf("/") + 1);
      directory = AT_FDCWD;
      if (opened.length < MOST_OPENED && isIn(parent, paths[count + 1] ?? `${parent}/`)) {
        scratch[place(at, whole(root, parent), 0)] = 0;
        directory = c.openat(AT_FDCWD, address + at, O_PATH | O_CLOEXEC);
        if (directory >= 0) opened.push(directory);
        else directory = AT_FDCWD;
      }
    }
    directories[count] = directory;
    names[count] = at;
    at = directory === AT_FDCWD ? place(at, whole(root, path), 0) : place(at, path, parent.length);
    scratch[at++] = 0;
  }
  try {
    return work(c, count, address);
  } finally {
    for (const fd of opened) c.close(fd);
  }
}

function whole(root: Octets, path: Octets): Octets {
  return path.charCodeAt(0) === SLASH ? path : `${root}/${path}`;
}

/** `parent` is empty, or ends in a slash. */
export function isIn(parent: Octets, path: Octets): boolean {
  return path.startsWith(parent) && path.indexOf("/", parent.length) < 0;
}

/** Returns where the text ends. A NUL would cut the path short, so it leaves an empty one, which fails. */
function place(start: number, text: Octets, from: number): number {
  let at = start;
  for (let index = from; index < text.length; index++) {
    const byte = text.charCodeAt(index);
    if (byte === 0) return start;
    scratch[at++] = byte;
  }
  return at;
}
