// Asks the kernel about its page cache, and tells it what will be read. On the portable path, nothing is
// known and nothing is told.

import { libc } from "./libc.ts";

const POSIX_FADV_WILLNEED = 3;
const RUSAGE_THREAD = 1;
/** Where ru_inblock is in struct rusage. */
const BLOCKS_READ = 88;

/** Large enough for a struct rusage. */
const scratch = Buffer.allocUnsafeSlow(256);

/** Starts to read a part of a file into the page cache, and does not wait for it. */
export function willNeed(fd: number, offset: number, length: number): void {
  libc()?.posix_fadvise(fd, offset, length, POSIX_FADV_WILLNEED);
}

/** A count that grows whenever this thread has something read from a disk or a file server. */
export function blocksRead(): number {
  return libc()?.getrusage(RUSAGE_THREAD, scratch) === 0 ? scratch.readUInt32LE(BLOCKS_READ) : 0;
}
