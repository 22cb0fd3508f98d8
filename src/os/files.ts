// Opens, reads and stats files as node:fs does, for a quarter less where there is `libc`. A call that fails
// there is made again through node:fs, so the errors are always Node's.

import { closeSync, constants, fstatSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { type Octets, toPath } from "../base/octets.ts";
import { type Address, type Libc, libc } from "./libc.ts";

export type FileStatus = Pick<
  Stats,
  "size" | "ino" | "dev" | "mtimeMs" | "ctimeMs" | "isFile" | "isDirectory"
>;

/** Without O_NONBLOCK, opening a FIFO would wait for a writer. */
export const READ_ONLY = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY;

const O_CLOEXEC = 0x80000;
const O_PATH = 0x200000;
const AT_FDCWD = -100;
const AT_EMPTY_PATH = 0x1000;
const STATX_BASIC_STATS = 0x7ff;
const PATH_MAX = 4096;
/** Offsets in struct statx, and its length. */
const STATX = { mode: 28, ino: 32, size: 40, ctime: 96, mtime: 112, device: 136, length: 256 };

/** Holds a struct statx, and then the path of the call that is being made. */
const scratch = Buffer.allocUnsafeSlow(STATX.length + PATH_MAX);
const statx = new DataView(scratch.buffer);
let scratchAddress: Address = 0;
/** The buffer that was last read into. */
let target: { bytes: Buffer; address: Address } | undefined;
/** The directory of the last path, with its last slash. It is opened when a second path is in it. */
const directory = { path: "\0", fd: AT_FDCWD, kept: false };

/** While `work` runs, the kernel is spared the way to a directory whose files follow each other. */
export function keepingDirectory<T>(work: () => T): T {
  directory.kept = true;
  try {
    return work();
  } finally {
    directory.kept = false;
    enterDirectory("\0");
  }
}

export function openForReading(path: Octets): number {
  const c = libc();
  const fd = c && placePath(c, path) ? c.openat(directory.fd, pathAddress(), READ_ONLY | O_CLOEXEC) : -1;
  return fd >= 0 ? fd : openSync(toPath(path), READ_ONLY);
}

export function closeFile(fd: number): void {
  const c = libc();
  if (c) c.close(fd);
  else closeSync(fd);
}

/** Reads once, and returns how many bytes came. */
export function readAt(fd: number, bytes: Buffer, at: number, length: number, position: number): number {
  const c = libc();
  // Nothing else keeps the kernel within the buffer.
  if (c && at >= 0 && length > 0 && at + length <= bytes.length) {
    if (target?.bytes !== bytes) target = { bytes, address: c.addressOf(bytes) };
    const got = c.pread(fd, target.address + at, length, position);
    if (got >= 0) return got;
  }
  return readSync(fd, bytes, at, length, position);
}

export function statusOfOpen(fd: number): FileStatus {
  const c = libc();
  return (c && writePath(c, "") && readStatus(c, fd, AT_EMPTY_PATH)) || fstatSync(fd);
}

/** Follows symbolic links. Undefined if there is no such file. */
export function statusOf(path: Octets): FileStatus | undefined {
  const c = libc();
  return (
    (c && placePath(c, path) && readStatus(c, directory.fd, 0)) ||
    statSync(toPath(path), { throwIfNoEntry: false })
  );
}

function readStatus(c: Libc, fd: number, flags: number): FileStatus | undefined {
  return c.statx(fd, pathAddress(), flags, STATX_BASIC_STATS, scratchAddress) < 0 ? undefined : new Statx();
}

/** Writes the path as it is from `directory.fd`. Returns false for one that must be left to Node. */
function placePath(c: Libc, path: Octets): boolean {
  if (!directory.kept) return writePath(c, path);
  const name = path.lastIndexOf("/") + 1;
  const parent = path.slice(0, name);
  if (parent !== directory.path) enterDirectory(parent);
  else if (directory.fd === AT_FDCWD && writePath(c, parent)) {
    const fd = c.openat(AT_FDCWD, pathAddress(), O_PATH | O_CLOEXEC);
    if (fd >= 0) directory.fd = fd;
  }
  return path.length < PATH_MAX && writePath(c, path, directory.fd === AT_FDCWD ? 0 : name);
}

function enterDirectory(path: Octets): void {
  if (directory.fd !== AT_FDCWD) closeFile(directory.fd);
  directory.fd = AT_FDCWD;
  directory.path = path;
}

function writePath(c: Libc, path: Octets, from: number = 0): boolean {
  if (path.length >= PATH_MAX) return false;
  scratchAddress ||= c.addressOf(scratch);
  let at = STATX.length;
  for (let index = from; index < path.length; index++) {
    const byte = path.charCodeAt(index);
    if (byte === 0 || byte > 0xff) return false;
    scratch[at++] = byte;
  }
  scratch[at] = 0;
  return true;
}

function pathAddress(): Address {
  return scratchAddress + STATX.length;
}

function int64At(at: number): number {
  return statx.getUint32(at, true) + 2 ** 32 * statx.getInt32(at + 4, true);
}

/** Each figure is computed as Node does it, so that stamps made on the two paths are equal. */
class Statx implements FileStatus {
  readonly size = int64At(STATX.size);
  readonly ino = statx.getUint32(STATX.ino, true) + 2 ** 32 * statx.getUint32(STATX.ino + 4, true);
  readonly mtimeMs = int64At(STATX.mtime) * 1e3 + statx.getUint32(STATX.mtime + 8, true) / 1e6;
  readonly ctimeMs = int64At(STATX.ctime) * 1e3 + statx.getUint32(STATX.ctime + 8, true) / 1e6;
  private readonly type = statx.getUint16(STATX.mode, true) & constants.S_IFMT;
  private readonly major = statx.getUint32(STATX.device, true);
  private readonly minor = statx.getUint32(STATX.device + 4, true);

  /** As makedev(3) has it, for the 12 and 20 bits that Linux uses. */
  get dev(): number {
    return (this.minor & 0xff) + 0x100 * this.major + 0x100000 * (this.minor >>> 8);
  }

  isFile(): boolean {
    return this.type === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return this.type === constants.S_IFDIR;
  }
}
