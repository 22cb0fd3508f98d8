// Opens, reads and stats one file as node:fs does, for less where there is `libc`. A call that fails there is
// made again through node:fs, so the errors are always Node's.

import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { type Octets, toPath } from "../base/octets.ts";
import { type Address, libc } from "./libc.ts";
import { AT_EMPTY_PATH, type FileStatus, STATX_BASIC_STATS, STATX_LENGTH, Statx } from "./statx.ts";

/** Without O_NONBLOCK, opening a FIFO would wait for a writer. */
export const READ_ONLY = constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY;
export const O_CLOEXEC = 0x80000;
export const AT_FDCWD = -100;
export const PATH_MAX = 4096;

/** Holds a struct statx, and then a path. */
const scratch = Buffer.allocUnsafeSlow(STATX_LENGTH + PATH_MAX);
const view = new DataView(scratch.buffer);
let scratchAddress: Address | undefined;
/** The buffer that was last read into. */
let target: { bytes: Buffer; address: Address } | undefined;

export function openForReading(path: Octets): number {
  const c = libc();
  if (c && path.length < PATH_MAX && !path.includes("\0")) {
    scratchAddress ??= c.addressOf(scratch);
    scratch[STATX_LENGTH + scratch.write(path, STATX_LENGTH, "latin1")] = 0;
    const fd = c.openat(AT_FDCWD, scratchAddress + STATX_LENGTH, READ_ONLY | O_CLOEXEC);
    if (fd >= 0) return fd;
  }
  return openSync(toPath(path), READ_ONLY);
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
  if (!c) return fstatSync(fd);
  scratchAddress ??= c.addressOf(scratch);
  scratch[STATX_LENGTH] = 0;
  const result = c.statx(fd, scratchAddress + STATX_LENGTH, AT_EMPTY_PATH, STATX_BASIC_STATS, scratchAddress);
  return result < 0 ? fstatSync(fd) : new Statx(view, 0);
}
