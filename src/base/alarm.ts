import { LONGEST_TIMER } from "./units.ts";

/** Lets a loop sleep until it is rung, its time is up or `signal` aborts. No ring is missed. */
export class Alarm {
  private rung = false;
  private wake: (() => void) | undefined;

  constructor(private readonly signal: AbortSignal) {}

  readonly ring = (): void => {
    this.rung = true;
    this.wake?.();
  };

  /** Resolves to whether it was rung. */
  async wait(milliseconds: number): Promise<boolean> {
    if (!this.rung && !this.signal.aborted) {
      const timer = setTimeout(() => this.wake?.(), Math.min(milliseconds, LONGEST_TIMER));
      this.signal.addEventListener("abort", this.ring);
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
      clearTimeout(timer);
      this.signal.removeEventListener("abort", this.ring);
    }
    const { rung } = this;
    this.rung = false;
    return rung;
  }
}
