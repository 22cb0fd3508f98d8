// Turns signals and --timeout into two stages of stopping.

import { SECOND } from "../base/units.ts";

/** How long what is in flight may take to finish, once a stop has been asked for. */
const GRACE = 10 * SECOND;

/** Why and when a command ends early. `soft` asks it to finish up; `hard`, to wait for nothing more. */
export class Stop {
  reason: "signal" | "timeout" | "done" | undefined;
  private readonly softly = new AbortController();
  private readonly hardly = new AbortController();
  readonly soft = this.softly.signal;
  readonly hard = this.hardly.signal;

  /** The timeout counts from the start of the process. A second signal cuts the finishing short. */
  constructor(
    private readonly timeout: number = Infinity,
    signals: readonly NodeJS.Signals[] = ["SIGINT", "SIGTERM", "SIGHUP"],
  ) {
    for (const signal of signals) {
      process.on(signal, () => (this.reason === "signal" ? this.hardly.abort() : this.request("signal")));
    }
    if (timeout === Infinity) return;
    setTimeout(() => this.request("timeout"), this.timeLeft - Math.min(SECOND, timeout / 10)).unref();
    setTimeout(() => this.hardly.abort(), this.timeLeft).unref();
  }

  get timeLeft(): number {
    return this.timeout - SECOND * process.uptime();
  }

  request(reason: NonNullable<Stop["reason"]>, grace: number = GRACE): void {
    if (reason === "signal") this.reason = reason;
    this.reason ??= reason;
    this.softly.abort();
    setTimeout(() => this.hardly.abort(), grace).unref();
  }
}

/** Resolves when `work` does, or `extra` milliseconds after `signal` has aborted. Returns which. */
export function unlessAborted(
  work: Promise<unknown>,
  signal: AbortSignal,
  extra: number = 0,
): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const giveUp = (): unknown => setTimeout(() => resolve(false), extra);
    if (signal.aborted) giveUp();
    signal.addEventListener("abort", giveUp);
    work.then(() => resolve(true), reject).finally(() => signal.removeEventListener("abort", giveUp));
  });
}
