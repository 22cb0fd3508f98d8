import { SECOND } from "./units.ts";

/** How long after the start the heap's limits are set. By then V8's young generation has grown enough. */
const AGE = SECOND / 2;

/**
 * Call this whenever a thread has started. Any earlier would be slow, since a changed flag voids Node's own
 * code cache, and the start of a thread resets the flag for the young generation.
 */
export function tuneV8(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  // Left alone, V8 grows its young generation to 32 MB and lets garbage reach four times the live heap.
  const limit = (): void => {
    setFlagsFromString("--semi-space-growth-factor=1");
    setFlagsFromString("--heap-growing-percent=30");
  };
  setTimeout(limit, Math.max(0, AGE - performance.now())).unref();
}
