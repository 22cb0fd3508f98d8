import { createRequire } from "node:module";
import type PQueue from "p-queue";
import { cause } from "../../base/errors.ts";
import type { Fault } from "../fault.ts";
import type { SpoolReader } from "./jobs.ts";

const SLICE = 256;
let SliceQueue: typeof PQueue | undefined;

/**
 * Runs a long job in slices, on all of a reader's threads. A scan has only a few slices out at a time,
 * so that neither a peer's articles nor another scan stand behind the whole of it.
 */
export async function runInSlices<Result>(
  spoolReader: SpoolReader,
  count: number,
  run: (from: number, to: number) => Promise<(Result | Fault)[]>,
): Promise<(Result | Fault)[]> {
  const slice = (from: number): Promise<(Result | Fault)[]> => {
    const to = Math.min(count, from + SLICE);
    return run(from, to).catch((error) =>
      new Array(to - from).fill({ kind: "unavailable", cause: cause(error) }),
    );
  };
  if (count <= SLICE) return count === 0 ? [] : slice(0);
  const tasks = Array.from(
    { length: Math.ceil(count / SLICE) },
    (_, position) => () => slice(position * SLICE),
  );
  return (await sliceQueue(spoolReader).addAll(tasks)).flat();
}

/** A line for one scan. p-queue is loaded at the first call, which a short feed never makes. */
export function sliceQueue(spoolReader: SpoolReader): PQueue {
  SliceQueue ??= (createRequire(import.meta.url)("p-queue") as { default: typeof PQueue }).default;
  return new SliceQueue({ concurrency: spoolReader.capacity - 1 });
}
