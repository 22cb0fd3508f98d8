import { setTimeout as sleep } from "node:timers/promises";

export { sleep };

/** Resolves to the first truthy result. The deadline only ends a test that would hang. */
export async function until(condition, deadline = 45_000) {
  for (const start = Date.now(); ; await sleep(Math.min(200, 10 + (Date.now() - start) / 20))) {
    const result = await condition();
    if (result) return result;
    if (Date.now() - start > deadline) throw new Error(`this never came true: ${condition}`);
  }
}
