// The jobs that ask the file system about files without reading them: whether they have changed, and
// whether they are open for writing.

import { statSync } from "node:fs";
import { isAbsent } from "../../base/errors.ts";
import { ledgerStamp } from "../../base/file-identity.ts";
import { type Octets, toPath } from "../../base/octets.ts";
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

export function statFiles(paths: Octets[]): (FileState | Fault)[] {
  return paths.map(statOf).map((stats) => (isFault(stats) ? stats : { stamp: ledgerStamp(stats) }));
}

export function areOpenForWriting(paths: Octets[]): boolean[] {
  return paths.map(statOf).map((stats) => !isFault(stats) && isOpenForWriting(stats));
}
