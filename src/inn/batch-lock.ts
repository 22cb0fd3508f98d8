// Locks a batch file as innxmit does, so that the two never work on one batch at the same time.

import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { sleep } from "../base/clock.ts";
import { attempt } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { SECOND } from "../base/units.ts";
import { tryLock } from "../os/file-lock.ts";

/** How often it tries again while another program has the lock. */
const POLL = SECOND / 10;
/** innxmit lets go of its lock when it has read the batch, and removes that only after its last reply. */
const LAST_REPLIES = 2 * SECOND;

/**
 * Waits for the lock, which then lasts until the process ends. Returns false if the batch has gone meanwhile,
 * as it does when it has been sent, or if `stop` has aborted.
 */
export async function lockBatch(batch: string, stop: AbortSignal, log: Log): Promise<boolean> {
  for (let waited = false; !stop.aborted; waited = true) {
    const fd = attempt(() => openSync(batch, "r+"));
    if (fd === undefined && !statSync(batch, { throwIfNoEntry: false })) return false;
    const result = fd === undefined ? "unsupported" : tryLock(fd);
    if (result === "locked" && waited) await sleep(LAST_REPLIES, stop);
    // Whoever had the lock may have put what it could not send in a new file.
    if (
      result === "locked" &&
      fstatSync(fd as number).ino === statSync(batch, { throwIfNoEntry: false })?.ino
    )
      return true;
    if (fd !== undefined) closeSync(fd);
    if (result === "unsupported") {
      log.debug(`${batch} cannot be locked, so innxmit must not be run on it meanwhile`);
      return true;
    }
    if (!waited) log.info(`waiting for another program's lock on ${batch}`);
    await sleep(POLL, stop);
  }
  return false;
}
