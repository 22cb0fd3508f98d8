// Applies a peer's `rate`: a limit in bytes a second, which its connections share in turn.

import { SECOND } from "../base/units.ts";

/** Bytes are let through in bursts of this much time's worth. */
const BURST = SECOND / 20;

export class Throttle {
  private readonly burst: number;
  private tokens = 0;
  private filledAt = performance.now();
  private readonly waiters = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly rate: number) {
    this.burst = Math.max(1, (rate * BURST) / SECOND);
  }

  get limiting(): boolean {
    return this.waiters.size > 0;
  }

  /** How many bytes may go now. If none may, `retry` is called when it is the caller's turn. */
  allowance(retry: () => void): number {
    const now = performance.now();
    // Twice the burst, so that a timer that fires late costs no speed.
    this.tokens = Math.min(2 * this.burst, this.tokens + ((now - this.filledAt) * this.rate) / SECOND);
    this.filledAt = now;
    if (this.tokens >= this.burst && !this.timer) return Math.floor(this.tokens);
    this.waiters.add(retry);
    this.timer ??= setTimeout(
      () => this.serve(),
      Math.ceil(((this.burst - this.tokens) * SECOND) / this.rate),
    );
    return 0;
  }

  spend(bytes: number): void {
    this.tokens -= bytes;
  }

  forget(retry: () => void): void {
    this.waiters.delete(retry);
  }

  private serve(): void {
    this.timer = undefined;
    for (const retry of [...this.waiters]) {
      this.waiters.delete(retry);
      retry();
    }
  }
}
