import { SECOND } from "./units.ts";

/** The wait after `failures` in a row: about a second, doubling to `cap`, jittered by a fifth. */
export function backoff(failures: number, cap: number): number {
  return Math.min(cap, SECOND * 2 ** Math.min(30, failures - 1)) * (0.8 + 0.4 * Math.random());
}
