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
const F_WRLCK = 1;
/** A struct flock. Its type comes first, and zeros in the rest mean the whole file. */
const lock = Buffer.allocUnsafeSlow(32);

/**
 * Does not wait. The descriptor must be open for writing, and the lock lasts until it is closed.
 * "unsupported" is for the portable path, and for a file system without locks.
 */
export function tryLock(fd: number): "locked" | "busy" | "unsupported" {
  const c = libc();
  if (!c) return "unsupported";
  lock.fill(0).writeInt16LE(F_WRLCK);
  if (c.fcntl(fd, F_OFD_SETLK, c.addressOf(lock)) === 0) return "locked";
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
