// What the export commands share. An entry leaves the queue only once its line is on disk where the other
// feeder looks, so a command can be cut short or repeated at any point.

import { sleep } from "../base/clock.ts";
import { EXIT, type ExitCode, UserError } from "../base/errors.ts";
import { plural, SECOND } from "../base/units.ts";
import type { Config } from "../config/config.ts";
import { timeout } from "../config/values.ts";
import { segmentFinder } from "../inn/channel/journal-segment.ts";
import type { ExportedLines } from "../observe/export.ts";
import { accountsOf, allEntries, type OpenedQueue, purgeSaved } from "../runtime/opened-queue.ts";
import type { StateDirectory } from "../runtime/state-directory.ts";
import type { Arguments } from "./arguments.ts";

const USUAL_WAIT = 30 * SECOND;
const POLL = SECOND / 5;

/** Writes a peer's lines with `write`. */
export type Fill = (write: (bytes: Buffer) => void) => Promise<void>;

/** One hand-over of all backlogs to another feeder. */
export class HandBack {
  /** By peer. */
  readonly handed = new Map<string, { entries: number; file: string }>();
  private readonly kept: string[] = [];
  private readonly deadline: AbortSignal;
  private readonly reason: string;

  constructor(
    private readonly args: Arguments,
    private readonly opened: OpenedQueue,
    private readonly feeder: string,
  ) {
    this.deadline = AbortSignal.timeout(args.parsed("timeout", timeout) ?? USUAL_WAIT);
    this.reason = `handed to ${feeder}`;
  }

  /** Locks the queue, once no newspump runs on it. */
  async begin(config: Config, state: StateDirectory): Promise<void> {
    const stopped = async (): Promise<boolean> =>
      !segmentFinder(config)().some(({ live }) => live) &&
      (await state.own()) &&
      (!state.broker || (await state.ask("status")).length === 0);
    if (!(await this.waitFor(stopped)))
      throw new UserError(
        EXIT.workRemains,
        `newspump is still running, so nothing was changed; put ${this.feeder} back in its place first`,
      );
  }

  /** Resolves to the first result that is true, or to the last one when the time is up. */
  async waitFor<T>(poll: () => Promise<T> | T): Promise<T> {
    for (;;) {
      const result = await poll();
      if (result || this.deadline.aborted) return result;
      await sleep(POLL, this.deadline);
    }
  }

  async hasEntries(peer: string): Promise<boolean> {
    for await (const _ of allEntries(this.opened, peer)) return true;
    return false;
  }

  keep(peer: string, why: string): void {
    this.kept.push(`${peer} keeps its backlog in the queue: ${why}`);
  }

  /** `store` puts the lines on disk, and resolves to their file. Resolves to whether the entries were purged. */
  async handOver(
    peer: string,
    lines: ExportedLines,
    store: (fill: Fill) => Promise<string>,
  ): Promise<boolean> {
    const { opened } = this;
    const entered = async (): Promise<number | undefined> => (await accountsOf(opened)).get(peer)?.entries;
    const before = await entered();
    const file = await store((write) => lines.write(allEntries(opened, peer), write));
    const problems = [...lines.leftOut];
    if ((await entered()) !== before) problems.push("entries were added meanwhile; run this again");
    for (const problem of problems) this.keep(peer, problem);
    if (problems.length > 0) return false;
    await opened.state?.queue.purge(peer, false, this.reason);
    this.handed.set(peer, { entries: lines.count, file });
    return true;
  }

  /** Prints the result. Throws if a backlog is left. */
  finish(): ExitCode {
    // For all at once, since a line that names no peer is for every one.
    purgeSaved(this.opened, [...this.handed.keys()], this.reason);
    const lines = [...this.handed].map(
      ([peer, { entries, file }]) => `${peer}: ${plural(entries, "entry", "entries")} handed over in ${file}`,
    );
    if (lines.length + this.kept.length === 0) lines.push("No peer has a backlog.");
    this.args.print({ peers: Object.fromEntries(this.handed) }, ...lines);
    if (this.kept.length > 0) throw new UserError(EXIT.workRemains, ...this.kept);
    return EXIT.ok;
  }
}
