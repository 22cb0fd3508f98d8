// A write lock on a whole file, which conflicts with the fcntl locks that INN's and Diablo's programs take.

import { fstatSync, readFileSync } from "node:fs";
import { constants } from "node:os";
import { attempt } from "../base/errors.ts";
import { libc } from "./libc.ts";

/**
 * This kind of lock belongs to the descriptor. The usual kind would end whenever the process closed any
 * other descriptor of the file.
 */
const F_OFD_SETLK = 37;
const F_SETLK = 6;
const F_WRLCK = 1;
/** A struct flock: its type, and at 8 and 16 its start and length. A length of 0 means the whole file. */
const lock = Buffer.allocUnsafeSlow(32);

type Result = "locked" | "busy" | "unsupported";

/**
 * Does not wait. The descriptor must be open for writing, and the lock lasts until it is closed.
 * "unsupported" is for the portable path, and for a file system without locks.
 */
export function tryLock(fd: number): Result {
  return setLock(fd, F_OFD_SETLK, 0, 0);
}

/** As `tryLock`, for one byte and with the usual kind of lock, which belongs to the process. */
export function tryLockByte(fd: number, position: number): Result {
  return setLock(fd, F_SETLK, position, 1);
}

function setLock(fd: number, command: number, start: number, length: number): Result {
  const c = libc();
  if (!c) return "unsupported";
  lock.fill(0).writeInt16LE(F_WRLCK);
  lock.writeUInt32LE(start, 8);
  lock.writeUInt32LE(length, 16);
  if (c.fcntl(fd, command, c.addressOf(lock)) === 0) return "locked";
  return [constants.errno.EAGAIN, constants.errno.EACCES].includes(c.errno()) ? "busy" : "unsupported";
}

/** As `tryLock`. Where that cannot be done, it still sees another program's lock, in the kernel's table of them. */
export function lockIfFree(fd: number): boolean {
  const result = tryLock(fd);
  if (result !== "unsupported") return result === "locked";
  const { ino } = fstatSync(fd);
  const locks = attempt(() => readFileSync("/proc/locks", "latin1")) ?? "";
  return !new RegExp(`^\\d+: (POSIX|OFDLCK) +\\w+ +WRITE +\\S+ +\\w+:\\w+:${ino} `, "m").test(locks);
}
