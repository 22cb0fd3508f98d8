// Collects the paths under a root that the kernel says have changed. Node's recursive watch would
// open a watch on every file; this opens one on every directory.
import { type FSWatcher, watch } from "node:fs";
import { cause, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import { Alarm } from "./alarm.ts";
import type { Intake } from "./source.ts";

const MOST_HINTS = 100_000;
/** The kernel keeps 16,384 events by default, and Node does not tell when more were dropped. */
const SUSPICIOUS_BURST = 16_000;
/** Hints that fall due within this time are looked at together. */
const GATHER = SECOND / 100;

export class Watcher {
  private readonly watches = new Map<Octets, { watcher: FSWatcher; identity: string }>();
  private readonly identities = new Set<string>();
  /** When to look at each path. */
  private readonly hints = new Map<Octets, number>();
  private readonly alarm: Alarm;
  private failed = false;
  private burst = 0;
  private wakeAt = Infinity;

  constructor(
    private readonly root: Octets,
    private readonly intake: Intake,
    /** Events may have been missed. */
    private readonly onOverflow: () => void,
  ) {
    this.alarm = new Alarm(intake.signal);
  }

  /** Whether every directory is watched. */
  get covers(): boolean {
    return !this.failed && this.watches.has("");
  }

  /** Returns whether the directory is new to it, under any name. */
  add(directory: Octets, identity: string): boolean {
    if (this.watches.get(directory)?.identity === identity) return false;
    this.remove(directory);
    if (this.identities.has(identity)) return false;
    const prefix = directory === "" ? "" : `${directory}/`;
    try {
      const watcher = watch(toPath(`${this.root}/${prefix}`), { encoding: "latin1" }, (_, name) => {
        this.count();
        if (!name) this.lost(directory);
        else if (!name.startsWith(".")) this.hint(prefix + name, 0);
      });
      watcher.on("error", () => this.lost(directory));
      this.watches.set(directory, { watcher, identity });
      this.identities.add(identity);
    } catch (error) {
      if (!this.failed && !isAbsent(error)) {
        const advice = "new articles are found by rescans only (is fs.inotify.max_user_watches too low?)";
        this.intake.log.warn(`cannot watch ${toText(`${this.root}/${prefix}`)}: ${cause(error)}; ${advice}`);
        this.failed = true;
      }
    }
    return true;
  }

  /** Stops watching a directory that is gone, and those that were under it. */
  remove(directory: Octets): void {
    if (!this.watches.has(directory)) return;
    for (const [path, { watcher, identity }] of this.watches) {
      if (directory !== "" && path !== directory && !path.startsWith(`${directory}/`)) continue;
      watcher.close();
      this.watches.delete(path);
      this.identities.delete(identity);
    }
  }

  hint(path: Octets, wait: number): void {
    if (this.hints.size >= MOST_HINTS) {
      this.onOverflow();
      return;
    }
    const due = Math.min(this.hints.get(path) ?? Infinity, performance.now() + wait);
    this.hints.set(path, due);
    if (due < this.wakeAt) this.alarm.ring();
  }

  /** Waits for hints that are due, and returns up to `most`. */
  async next(most: number): Promise<Octets[]> {
    const paths: Octets[] = [];
    while (paths.length === 0 && !this.intake.signal.aborted) {
      const now = performance.now();
      this.wakeAt = Infinity;
      for (const [path, due] of this.hints) {
        if (due > now) this.wakeAt = Math.min(this.wakeAt, due + GATHER);
        else if (paths.push(path) >= most) break;
      }
      if (paths.length === 0) await this.alarm.wait(this.wakeAt - now);
    }
    for (const path of paths) this.hints.delete(path);
    return paths;
  }

  close(): void {
    for (const { watcher } of this.watches.values()) watcher.close();
  }

  /** The directory itself was removed or moved. Its inode may already be another's. */
  private lost(directory: Octets): void {
    this.remove(directory);
    if (directory === "") this.onOverflow();
    else this.hint(directory, 0);
  }

  private count(): void {
    if (this.burst++ > 0) return;
    setImmediate(() => {
      if (this.burst >= SUSPICIOUS_BURST) this.onOverflow();
      this.burst = 0;
    });
  }
}
