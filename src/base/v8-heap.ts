import { SECOND } from "./units.ts";

/** How long after the start the limits are set. By then V8's young generation has grown enough. */
const AGE = SECOND / 2;

/**
 * Left alone, V8 grows its young generation to 32 MB and lets garbage reach four times the live heap.
 * Setting these flags at the very start would be slow, since a changed flag also voids Node's own code
 * cache. Call this whenever a thread has started, because that resets the first flag.
 */
export function keepHeapSmall(): void {
  const limit = (): void => {
    const { setFlagsFromString } = process.getBuiltinModule("node:v8");
    setFlagsFromString("--semi-space-growth-factor=1");
    setFlagsFromString("--heap-growing-percent=30");
  };
  setTimeout(limit, Math.max(0, AGE - performance.now())).unref();
}
