// Asks the kernel about its page cache, and tells it what will be read. On the portable path, nothing is
// known and nothing is told.

import { libc } from "./libc.ts";

const POSIX_FADV_WILLNEED = 3;
const RUSAGE_THREAD = 1;
/** Where ru_inblock is in struct rusage. */
const BLOCKS_READ = 88;
/** The types of ext2 to ext4, XFS, Btrfs, ZFS, F2FS, overlayfs, and tmpfs with /dev, from statfs(2). */
const LOCAL_FILE_SYSTEMS = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x794c7630, 0x01021994,
]);

/** Large enough for a struct rusage and for a struct statfs. */
const scratch = Buffer.allocUnsafeSlow(256);

/** Starts to read a part of a file into the page cache, and does not wait for it. */
export function willNeed(fd: number, offset: number, length: number): void {
  libc()?.posix_fadvise(fd, offset, length, POSIX_FADV_WILLNEED);
}

/** A count that grows whenever this thread has something read from a disk or a file server. */
export function blocksRead(): number {
  return libc()?.getrusage(RUSAGE_THREAD, scratch) === 0 ? scratch.readUInt32LE(BLOCKS_READ) : 0;
}

/** Whether the file is on this machine, so that using its cached pages never waits for a server. */
export function isLocal(fd: number): boolean {
  return libc()?.fstatfs(fd, scratch) === 0 && LOCAL_FILE_SYSTEMS.has(scratch.readUInt32LE(0));
}
