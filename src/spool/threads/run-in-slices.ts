// Runs a long job in slices, on all the reader threads. Only a few slices are out at a time, so that
// neither a peer's articles nor another source waits behind the whole job.

import { createRequire } from "node:module";
import type PQueue from "p-queue";
import { type Fault, faultOf } from "../fault.ts";
import type { SpoolReader } from "./jobs.ts";

/** How many files or entries one slice has. */
const SLICE = 256;
let SliceQueue: typeof PQueue | undefined;

/** `run` does the items from `from` up to `to`. If it rejects, each of them gets a fault. */
export async function runInSlices<Result>(
  spoolReader: SpoolReader,
  count: number,
  run: (from: number, to: number) => Promise<(Result | Fault)[]>,
): Promise<(Result | Fault)[]> {
  const slice = (from: number): Promise<(Result | Fault)[]> => {
    const to = Math.min(count, from + SLICE);
    return run(from, to).catch((error) => new Array(to - from).fill(faultOf(error)));
  };
  if (count <= SLICE) return count === 0 ? [] : slice(0);
  const tasks = Array.from(
    { length: Math.ceil(count / SLICE) },
    (_, position) => () => slice(position * SLICE),
  );
  // flat() takes ten times as long.
  return ([] as (Result | Fault)[]).concat(...(await sliceQueue(spoolReader).addAll(tasks)));
}

/** Limits the slices of one job. p-queue is loaded at the first call, which a short feed never makes. */
export function sliceQueue(spoolReader: SpoolReader): PQueue {
  SliceQueue ??= (createRequire(import.meta.url)("p-queue") as { default: typeof PQueue }).default;
  return new SliceQueue({ concurrency: spoolReader.capacity - 1 });
}
