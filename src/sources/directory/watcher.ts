// Collects the paths under a root that the kernel says have changed. Node's recursive watch would
// open a watch on every file; this opens one on every directory.

import { type FSWatcher, watch } from "node:fs";
import { cause, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { isSkipped } from "../housekeeping.ts";
import type { SourceIntake } from "../source.ts";
import { directoryOf } from "./ledger.ts";
import { PathSchedule } from "./path-schedule.ts";

/** Bounds the paths that wait to be checked. Beyond it, a rescan takes their place. */
const MOST_SCHEDULED = 100_000;
/** The kernel keeps 16,384 events by default, and Node does not tell when more were dropped. */
const SUSPICIOUS_BURST = 16_000;
/** Each watch takes memory. The directories beyond this many are left to rescans. */
const MOST_WATCHES = 20_000;

const BY_RESCANS = "new articles are found by rescans only";

export class Watcher {
  private readonly watches = new Map<Octets, { watcher: FSWatcher; identity: string }>();
  private readonly identities = new Set<string>();
  /** The watched directories in each directory. */
  private readonly children = new Map<Octets, Set<Octets>>();
  private readonly schedule: PathSchedule;
  private failed = false;
  private burst = 0;

  constructor(
    private readonly root: Octets,
    private readonly intake: SourceIntake,
    /** Events may have been missed. */
    private readonly onMissedEvents: () => void,
  ) {
    this.schedule = new PathSchedule(intake.signal);
  }

  /** Whether every directory is watched, so that rescans can be rare. */
  get watchesAll(): boolean {
    return !this.failed && this.watches.has("");
  }

  /** Returns whether the directory is new to it, under any name. */
  add(directory: Octets, identity: string): boolean {
    if (this.watches.get(directory)?.identity === identity) return false;
    this.remove(directory);
    if (this.identities.has(identity)) return false;
    const prefix = directory === "" ? "" : `${directory}/`;
    if (this.watches.size >= MOST_WATCHES) {
      this.fail(`${toText(this.root)} has more than ${MOST_WATCHES} directories; in the rest, ${BY_RESCANS}`);
      return true;
    }
    try {
      const watcher = watch(toPath(`${this.root}/${prefix}`), { encoding: "latin1" }, (_, name) => {
        this.count();
        if (!name) this.lost(directory);
        else if (!isSkipped(directory, name)) this.checkLater(prefix + name, 0);
      });
      watcher.on("error", () => this.lost(directory));
      this.watches.set(directory, { watcher, identity });
      this.identities.add(identity);
      const parent = directoryOf(directory);
      if (directory !== "")
        this.children.set(parent, (this.children.get(parent) ?? new Set<Octets>()).add(directory));
    } catch (error) {
      const why = `${cause(error)}; ${BY_RESCANS} (is fs.inotify.max_user_watches too low?)`;
      if (!isAbsent(error)) this.fail(`cannot watch ${toText(`${this.root}/${prefix}`)}: ${why}`);
    }
    return true;
  }

  /** Stops watching a directory that is gone, and those that were under it. */
  remove(directory: Octets): void {
    for (const child of this.children.get(directory) ?? []) this.remove(child);
    this.children.delete(directory);
    const watched = this.watches.get(directory);
    if (!watched) return;
    watched.watcher.close();
    this.watches.delete(directory);
    this.identities.delete(watched.identity);
    this.children.get(directoryOf(directory))?.delete(directory);
  }

  checkLater(path: Octets, wait: number): void {
    if (this.schedule.size >= MOST_SCHEDULED) this.onMissedEvents();
    else {
      this.schedule.add(path, wait);
      if (wait > 0) this.intake.report.heldBack.add(this.placeOf(path));
    }
  }

  /** Waits for paths that are due, and returns up to `most`. */
  async next(most: number): Promise<Octets[]> {
    const paths = await this.schedule.next(most);
    for (const path of paths) this.intake.report.heldBack.delete(this.placeOf(path));
    return paths;
  }

  close(): void {
    for (const { watcher } of this.watches.values()) watcher.close();
  }

  private fail(message: string): void {
    if (!this.failed) this.intake.log.warn(message);
    this.failed = true;
  }

  /** The directory itself was removed or moved. Its inode may already be another's. */
  private lost(directory: Octets): void {
    this.remove(directory);
    if (directory === "") this.onMissedEvents();
    else this.checkLater(directory, 0);
  }

  private placeOf(path: Octets): string {
    return toText(`${this.root}/${path}`);
  }

  private count(): void {
    if (this.burst++ > 0) return;
    setImmediate(() => {
      if (this.burst >= SUSPICIOUS_BURST) this.onMissedEvents();
      this.burst = 0;
    });
  }
}
