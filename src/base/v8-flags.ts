import { SECOND } from "./units.ts";

/** Each flag, and how long after the start it is set. */
const FLAGS = {
  // Left alone, V8 lets garbage reach four times the live heap. This must come before its first full collection.
  "--heap-growing-percent=30": SECOND / 4,
  // By then the young generation has grown enough. It would go on to 32 MB.
  "--semi-space-growth-factor=1": SECOND / 2,
};

/**
 * Call this whenever a thread has started. Any earlier would be slow, since a changed flag voids Node's own
 * code cache, and the start of a thread resets the flag for the young generation.
 */
export function tuneV8(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  for (const [flag, age] of Object.entries(FLAGS))
    setTimeout(setFlagsFromString, Math.max(0, age - performance.now()), flag).unref();
}
