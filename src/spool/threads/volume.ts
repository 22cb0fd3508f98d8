// Tells which jobs would hang together, as on one dead mount. It never touches the files that a job names.

import { readFileSync } from "node:fs";
import type { Octets } from "../../base/octets.ts";
import { entryCount, referenceAt } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import { parseOrigin } from "../reference.ts";
import { storeOf } from "../stores/table.ts";
import type { Articles, JobName, JobOf } from "./jobs.ts";

/** How long the table of mounts is cached. */
const MOUNTS_KEPT = 10 * SECOND;

export interface Volume {
  /** The mount point of the job's first file, as far as the path tells. */
  mount: Octets;
  /** What else sets it apart, since a symbolic link can lead to another mount. */
  source: string;
}

let mounts = { time: -Infinity, points: [] as Octets[] };

export function volumeOf(name: JobName, job: JobOf<JobName>): Volume {
  if (Array.isArray(job)) return { mount: mountOf(job[0]), source: name };
  if ("stamps" in job) {
    const { root } = parseOrigin(job.origin);
    return { mount: mountOf(`${root}/${job.paths.split("\0", 1)[0]}`), source: root };
  }
  if (!("location" in job)) return volumeOfArticles(job);
  const { file } = job.location;
  if (typeof file === "number") return { mount: "", source: "temporary" };
  return { mount: mountOf(file), source: file.slice(0, file.lastIndexOf("/")) };
}

function volumeOfArticles(job: Articles): Volume {
  const reference = entryCount(job.entries) > 0 ? referenceAt(job.entries, 0) : "";
  const { path, source } = storeOf(reference).volume(reference, parseOrigin(job.origin));
  return { mount: mountOf(path), source };
}

/** Empty where the system does not say, and for the root, which links lead out of most often. */
function mountOf(path: Octets = ""): Octets {
  if (performance.now() - mounts.time > MOUNTS_KEPT)
    mounts = { time: performance.now(), points: readMounts() };
  return mounts.points.find((point) => path.startsWith(`${point}/`)) ?? "";
}

/** Longest first. */
function readMounts(): Octets[] {
  try {
    return readFileSync("/proc/self/mounts", "latin1")
      .split("\n")
      .map((line) => line.split(" ")[1] ?? "")
      .map((point) =>
        point.replace(/\\([0-7]{3})/g, (_, code: string) => String.fromCharCode(Number.parseInt(code, 8))),
      )
      .sort((a, b) => b.length - a.length);
  } catch {
    return [];
  }
}
