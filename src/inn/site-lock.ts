// The lock that nntpsend takes on a site with shlock: a file that holds the process id, made by a hard link.

import { existsSync, linkSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { errorCode } from "../base/errors.ts";
import { giveAway } from "../base/file-owner.ts";

/** Returns a function that unlocks, or undefined if a live process has the lock. */
export function lockSite(file: string): (() => void) | undefined {
  const temporary = `${file}.${process.pid}.tmp`;
  writeFileSync(temporary, `${process.pid}\n`);
  giveAway(temporary);
  try {
    if (existsSync(file) && !isHeld(file)) rmSync(file, { force: true });
    linkSync(temporary, file);
    return () => rmSync(file, { force: true });
  } catch (error) {
    if (errorCode(error) === "EEXIST") return undefined;
    throw error;
  } finally {
    rmSync(temporary, { force: true });
  }
}

/** Whether the file names a live process. innfeed's locks are of this kind too. */
export function isHeld(lockFile: string): boolean {
  try {
    const pid = Number(readFileSync(lockFile, "utf8"));
    // Signal 0 only asks whether the process exists.
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}
