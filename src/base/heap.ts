/**
 * Left alone, V8 grows the nursery to 32 MB and lets garbage reach four times the live heap. These
 * limits save 25 to 70 MB and cost no time that can be measured. Call it after starting a thread,
 * which resets the first; and not sooner, since a changed flag voids Node's own code cache.
 */
export function keepHeapSmall(): void {
  const { setFlagsFromString } = process.getBuiltinModule("node:v8");
  setFlagsFromString("--semi-space-growth-factor=1");
  setFlagsFromString("--heap-growing-percent=30");
}
