// The jobs that ask the file system about files without reading them: whether they have changed, and
// whether they are open for writing.

import { statSync } from "node:fs";
import { isAbsent } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { toPath } from "../../base/octets.ts";
import type { FileStatus } from "../../os/statx.ts";
import { type Fault, faultOf, isFault } from "../fault.ts";
import { isOpenForWriting } from "../stores/unfinished.ts";
import type { FileState } from "./jobs.ts";

const GONE: Fault = { kind: "missing", cause: "no such file" };

export function statOf(path: Octets): FileStatus | Fault {
  try {
    return statSync(toPath(path), { throwIfNoEntry: false }) ?? GONE;
  } catch (error) {
    return isAbsent(error) ? GONE : faultOf(error);
  }
}

/** `SIZE:INODE:MICROSECONDS`. It differs whenever the file has been replaced or written to, whatever its date says. */
export function ledgerStamp({ size, ino, ctimeMs }: FileStatus): string {
  const time = Math.floor(ctimeMs * 1000);
  // V8 is far quicker to print two small numbers than one large.
  const digits = time < 1e8 ? time : Math.floor(time / 1e8) + String(time % 1e8).padStart(8, "0");
  return `${size}:${ino}:${digits}`;
}

export function statFiles(paths: Octets[]): (FileState | Fault)[] {
  return paths.map(statOf).map((stats) => (isFault(stats) ? stats : { stamp: ledgerStamp(stats) }));
}

export function areOpenForWriting(paths: Octets[]): boolean[] {
  return paths.map(statOf).map((stats) => !isFault(stats) && isOpenForWriting(stats));
}
