import { onTestFinished, vi } from "vitest";

/** Starts the clocks afresh. They stand still between the test's own steps, however busy the machine is. */
export function useFakeTime() {
  vi.useRealTimers();
  vi.useFakeTimers({
    now: 1.8e12,
    toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval", "Date", "performance"],
  });
  onTestFinished(() => void vi.useRealTimers());
}

/** Lets time pass until the promise settles. */
export async function finish(promise) {
  let done = false;
  const watched = promise.finally(() => (done = true));
  for (let wait = 1; !done; wait *= 1.5) {
    if (wait > 3_600_000) throw new Error("the engine hangs");
    await vi.advanceTimersByTimeAsync(wait);
  }
  return watched;
}
