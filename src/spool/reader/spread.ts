import { createRequire } from "node:module";
import type PQueue from "p-queue";
import { cause } from "../../base/errors.ts";
import type { Fault } from "../fault.ts";
import type { Reader } from "./jobs.ts";

const SLICE = 256;
const lines = new WeakMap<Reader, PQueue>();

/**
 * Runs a long job in slices, on all of a reader's threads. Scans share all but one of its places,
 * so that articles which a peer is waiting for never stand behind a whole scan.
 */
export async function spread<Result>(
  reader: Reader,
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
  const tasks = Array.from({ length: Math.ceil(count / SLICE) }, (_, place) => () => slice(place * SLICE));
  const line = lineOf(reader);
  line.concurrency = reader.capacity - 1;
  return (await line.addAll(tasks)).flat();
}

/** p-queue is loaded at the first call, which a short feed never makes. */
export function lineOf(reader: Reader): PQueue {
  if (!lines.has(reader)) {
    const { default: Line } = createRequire(import.meta.url)("p-queue") as { default: typeof PQueue };
    lines.set(reader, new Line());
  }
  return lines.get(reader) as PQueue;
}
