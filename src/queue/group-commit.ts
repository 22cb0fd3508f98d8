// Gathers many changes into one commit, and tries a commit that fails again until it works.

import { backoff } from "../base/backoff.ts";
import { SECOND } from "../base/units.ts";

/**
 * Outcomes are committed at least this often, in milliseconds. That bounds what is offered again after a
 * crash.
 */
const COMMIT_INTERVAL = 100;
/** Bounds the wait between attempts at a commit that fails. */
const LONGEST_RETRY = 5 * SECOND;

/**
 * Runs `save` one call at a time, each covering all that was asked for before it began. A save
 * that fails is tried again until it works; `save` must keep what it could not write.
 */
export class GroupCommit {
  /** Why saves are failing. */
  error: Error | undefined;
  private waiters: (() => void)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private wanted: "no" | "soon" | "now" = "no";
  private failures = 0;
  private stopped = false;

  constructor(
    private readonly save: () => Promise<void>,
    private readonly onTrouble: (error: Error | undefined) => void,
  ) {}

  soon(): void {
    if (this.wanted === "no") this.wanted = "soon";
    this.advance();
  }

  now(): Promise<void> {
    this.wanted = "now";
    const saved = new Promise<void>((resolve) => this.waiters.push(resolve));
    this.advance();
    return saved;
  }

  /** Resolves when no save is running. Whoever still waits for one waits for ever. */
  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.running;
  }

  private advance(): void {
    if (this.running || this.stopped || this.wanted === "no") return;
    if (this.wanted === "now" && !this.error) this.start();
    else {
      const wait = this.error ? backoff(this.failures, LONGEST_RETRY) : COMMIT_INTERVAL;
      this.timer ??= setTimeout(() => this.start(), wait);
    }
  }

  private start(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.wanted = "no";
    this.running = this.run(this.waiters.splice(0)).then(() => {
      this.running = undefined;
      this.advance();
    });
  }

  private async run(waiters: (() => void)[]): Promise<void> {
    const before = this.error;
    try {
      await this.save();
      this.error = undefined;
      this.failures = 0;
      for (const waiter of waiters) waiter();
    } catch (error) {
      this.error = error as Error;
      this.failures++;
      this.waiters.unshift(...waiters);
      this.wanted = "now";
    }
    if (this.error?.message !== before?.message) this.onTrouble(this.error);
  }
}
