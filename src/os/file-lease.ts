// Asks the kernel whether a file is open for writing, which also works for another user's process: a read
// lease of fcntl(2) is granted only if it is not. Close the file at once, since a lease makes writers wait.

import { libc } from "./libc.ts";

const F_SETLEASE = 1024;
const F_RDLCK = 0;
/** The types of ext2 to ext4, XFS, Btrfs, ZFS, F2FS, overlayfs, and tmpfs with /dev, from statfs(2). */
const LOCAL_FILE_SYSTEMS = new Set([
  0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0xf2f52010, 0x794c7630, 0x01021994,
]);

/** Large enough for a struct statfs. */
const scratch = Buffer.allocUnsafeSlow(256);
let listening = false;

/** Also false where the kernel cannot tell: on a network mount, or for another user's file without CAP_LEASE. */
export function hasNoWriter(fd: number): boolean {
  const c = libc();
  if (c?.fstatfs(fd, scratch) !== 0 || !LOCAL_FILE_SYSTEMS.has(scratch.readUInt32LE(0))) return false;
  // The kernel announces a waiting writer by this signal, which is fatal if it goes unheard.
  if (!listening) process.on("SIGIO", () => {});
  listening = true;
  return c.fcntl(fd, F_SETLEASE, F_RDLCK) === 0;
}
