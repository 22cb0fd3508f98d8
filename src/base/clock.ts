/**
 * The time of day, for a process whose system clock may jump. It runs a steady clock beside the
 * system's, and each use takes the reading that errs on the safe side.
 */
export class Clock {
  private readonly origin = Date.now() - performance.now();

  /** For stamping entries and timing retries: a jump back neither ages nor stalls them. */
  latest(): number {
    return Math.max(Date.now(), this.steady());
  }

  /** For judging age: a jump forward expires nothing. */
  earliest(): number {
    return Math.min(Date.now(), this.steady());
  }

  private steady(): number {
    return Math.floor(this.origin + performance.now());
  }
}

/** Resolves after `milliseconds`, or as soon as `signal` aborts. */
export function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const done = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", done);
      resolve();
    };
    const timer = setTimeout(done, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener("abort", done);
  });
}
