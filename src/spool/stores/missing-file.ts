// Judges an article whose file is not there: it is missing, unless its whole spool seems to be away.
// feed/outcome-recorder.ts acts on the verdict, and feed/missing-search.ts looks for the article later.

import { opendirSync, statSync } from "node:fs";
import { isAbsent } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { toPath, toText } from "../../base/octets.ts";
import { StoreError } from "../fault.ts";
import type { Origin } from "../reference.ts";

/** The error for a file that does not exist. Throws another if its spool is away. */
export function missingFile(path: Octets, { root, inode }: Origin): StoreError {
  if (inode !== undefined && path.startsWith(`${root}/`)) requireSpool(root, inode);
  return new StoreError("missing", "no such file");
}

/**
 * Throws if the whole spool seems to be away: gone, or an empty directory other than the one that was
 * queued from, as a bare mount point is. The entry then stays pending. A wrong guess loses nothing, since
 * missing articles are looked for too.
 */
export function requireSpool(root: Octets, inode: number | undefined): void {
  try {
    if (statSync(toPath(root)).ino === inode || !isEmpty(root)) return;
  } catch (error) {
    if (!isAbsent(error)) throw error;
  }
  throw new StoreError("unavailable", `${toText(root)} is absent or empty; is the spool mounted?`, {
    sign: "unmounted",
  });
}

function isEmpty(directory: Octets): boolean {
  const entries = opendirSync(toPath(directory));
  try {
    for (let entry = entries.readSync(); entry; entry = entries.readSync())
      if (!entry.name.startsWith(".") && entry.name !== "lost+found") return false;
    return true;
  } finally {
    entries.closeSync();
  }
}
