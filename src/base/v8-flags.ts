import { KIB, SECOND } from "./units.ts";

/** Eight times V8's own figure. */
const BYTECODE_BEFORE_OPTIMISING = 528 * KIB;
/** How long after the start the heap's limits are set. By then V8's young generation has grown enough. */
const AGE = SECOND / 2;

/**
 * Call this whenever a thread has started. Any earlier would be slow, since a changed flag voids Node's own
 * code cache, and the start of a thread resets the flag for the young generation.
 */
export function tuneV8(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  // Code that runs once for each large article never repays its optimising. Only Node 20's V8 has this flag.
  if (process.versions.v8.startsWith("11."))
    setFlagsFromString(`--interrupt-budget=${BYTECODE_BEFORE_OPTIMISING}`);
  // Left alone, V8 grows its young generation to 32 MB and lets garbage reach four times the live heap.
  const limit = (): void => {
    setFlagsFromString("--semi-space-growth-factor=1");
    setFlagsFromString("--heap-growing-percent=30");
  };
  setTimeout(limit, Math.max(0, AGE - performance.now())).unref();
}
