import { SECOND } from "./units.ts";

/** At this age a busy process has a nursery that is large enough, and Node has loaded what it needs. */
const AGE = SECOND / 2;

/**
 * Left alone, V8 grows the nursery to 32 MB and lets garbage reach four times the live heap. These
 * limits save up to 70 MB. Set at once, they would cost a tenth of the speed: a changed flag also
 * voids Node's own code cache. Call this whenever a thread has started, which resets the first of them.
 */
export function keepHeapSmall(): void {
  const limit = (): void => {
    const { setFlagsFromString } = process.getBuiltinModule("node:v8");
    setFlagsFromString("--semi-space-growth-factor=1");
    setFlagsFromString("--heap-growing-percent=30");
  };
  setTimeout(limit, Math.max(0, AGE - performance.now())).unref();
}
