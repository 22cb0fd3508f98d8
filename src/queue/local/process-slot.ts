// LMDB knows each process by its id, and locks the byte of its lock file that has that number. But processes in
// different containers can have one id: each may be process 1.

import { constants, openSync } from "node:fs";
import { EXIT, UserError } from "../../base/errors.ts";
import { tryLockByte } from "../../os/file-lock.ts";

/** The remedy is to do the work in a child, which has another id. */
export class IdTaken extends UserError {
  constructor(lockFile: string) {
    super(
      EXIT.io,
      `a process in another container has ${lockFile} open, and has this one's id, ${process.pid}`,
    );
  }
}

/** Their descriptors are never closed, since that would drop the locks that LMDB has on the same file. */
const claimed = new Set<string>();

/** Call this before LMDB opens the file. It would try for ten seconds, and then fail. */
export function claimProcessId(lockFile: string): void {
  if (claimed.has(lockFile)) return;
  claimed.add(lockFile);
  const fd = openSync(lockFile, constants.O_RDWR | constants.O_CREAT, 0o664);
  if (tryLockByte(fd, process.pid) === "busy") throw new IdTaken(lockFile);
}
