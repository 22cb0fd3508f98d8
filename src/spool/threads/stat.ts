// The jobs that ask the file system about files without reading them: whether they have changed, and
// whether they are finished.

import { isAbsent } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import type { FileStatus } from "../../os/files.ts";
import { statusOf } from "../../os/files.ts";
import { type Fault, faultOf, isFault } from "../fault.ts";
import { isOpenForWriting, type Unfinished, whyUnfinished, writtenAt } from "../stores/unfinished.ts";
import type { FileState, UnfinishedJob } from "./jobs.ts";

const GONE: Fault = { kind: "missing", cause: "no such file" };

function statOf(path: Octets): FileStatus | Fault {
  try {
    return statusOf(path) ?? GONE;
  } catch (error) {
    return isAbsent(error) ? GONE : faultOf(error);
  }
}

export function statFiles(paths: Octets[]): (FileState | Fault)[] {
  return paths.map((path) => {
    const stats = statOf(path);
    if (isFault(stats)) return stats;
    return {
      type: stats.isFile() ? "file" : stats.isDirectory() ? "directory" : "special",
      stamp: `${stats.size}:${stats.ino}:${Math.floor(stats.ctimeMs * 1000)}`,
      size: stats.size,
      written: writtenAt(stats),
    };
  });
}

export function areOpenForWriting(paths: Octets[]): boolean[] {
  return paths.map(statOf).map((stats) => !isFault(stats) && isOpenForWriting(stats));
}

export function areUnfinished(job: UnfinishedJob): (Unfinished | undefined)[] {
  // All are looked at first, so that one search for writers serves them all.
  return job.paths
    .map(statOf)
    .map((stats, index) =>
      isFault(stats) ? undefined : whyUnfinished(job.paths[index] as Octets, stats, job),
    );
}
