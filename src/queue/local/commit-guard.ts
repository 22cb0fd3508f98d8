// Keeps one process that opens the queue from undoing another's commit.
//
// LMDB's lock file holds the number of the last commit, and each write starts from the commit of that
// number. lmdb 3.5.9 stores it whenever a process opens the file, without a lock (OpenLDAP's ITS#9496). If
// another process commits at that moment, the number falls back, and the next write would overwrite that
// commit. So every write first compares the number with the data file's own, and corrects it.

import { openSync, writeSync } from "node:fs";
import type { LmdbCheck } from "./lmdb-check.ts";

/** Where the number is in the lock file: mtb_txnid in LMDB's mdb.c. It is no public interface, so lmdb is pinned. */
export const LAST_COMMIT = 8;

export class CommitGuard {
  /** It is never closed, since that would drop the locks that LMDB has on the same file. */
  private lockFd: number | undefined;

  constructor(
    private readonly lockFile: string,
    private readonly dataFile: LmdbCheck,
  ) {}

  /**
   * Call this inside a write transaction, with its number. If the result is false, the transaction began
   * from an old commit, and must change nothing. The next one will begin from the right commit.
   */
  isCurrent(transaction: number): boolean {
    const last = this.dataFile.lastCommit();
    if (transaction > last) return true;
    const bytes = Buffer.alloc(8);
    bytes.writeBigUInt64LE(BigInt(last));
    this.lockFd ??= openSync(this.lockFile, "r+");
    writeSync(this.lockFd, bytes, 0, bytes.length, LAST_COMMIT);
    return false;
  }
}
