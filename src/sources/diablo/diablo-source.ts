// The source for Diablo's dqueue directory, in the place of dspoolout and dnewslink. Each label's files go to
// the peer of that name. With dicmd, it also rotates the live files and has Diablo flush its buffers.

import { execFile } from "node:child_process";
import { closeSync, openSync, statSync } from "node:fs";
import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { attempt, cause, errorCode, ioCause } from "../../base/errors.ts";
import { type Octets, toOctets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import { lockIfFree } from "../../os/file-lock.ts";
import { followDirectory } from "../follow-directory.ts";
import type { ListSettings } from "../list/list-intake.ts";
import { markPrefix, type Source, type SourceIntake, saveMarks } from "../source.ts";
import { LabelQueue } from "./label-queue.ts";
import { addRotated, filesByLabel, type LabelFiles, nextInSequence } from "./queue-directory.ts";

/** How often a daemon scans, besides whenever the directory changes. */
const POLL = SECOND / 2;
/** How often it rotates and flushes. Without `rtflush`, a line waits in Diablo's buffer for up to this long. */
const FLUSH_INTERVAL = 10 * SECOND;
const DICMD_TIME = 30 * SECOND;
const NO_FILES: LabelFiles = { rotated: [], live: false };

export interface DiabloSettings extends ListSettings {
  /** The program and its first arguments. */
  dicmd?: readonly string[];
  flushInterval?: number;
}

export function diabloPrefix(scope: Octets, directory: string): Octets {
  return markPrefix({ scope }, `diablo ${toOctets(directory)}`);
}

export class DiabloSource implements Source {
  private readonly prefix: Octets;
  private readonly warnings = new Set<string>();
  private flushedAt = -Infinity;

  constructor(
    private readonly directory: string,
    private readonly settings: DiabloSettings,
  ) {
    this.prefix = diabloPrefix(settings.scope, directory);
  }

  async scan(intake: SourceIntake, fresh: boolean = false): Promise<void> {
    try {
      const { heldBack } = intake.report;
      const before = new Set(heldBack);
      heldBack.clear();
      await this.takeLabels(intake, fresh);
      for (const path of heldBack)
        if (!before.has(path))
          intake.log.info(`${path} is locked, as by dnewslink, and is left until it is not`);
    } catch (error) {
      intake.unreadable(this.directory, ioCause(error));
    }
    intake.report.looked();
  }

  follow(intake: SourceIntake): Promise<void> {
    const { interval = POLL } = this.settings;
    return followDirectory(toOctets(this.directory), "", interval, intake.signal, (fresh) =>
      this.scan(intake, fresh),
    );
  }

  private async takeLabels(intake: SourceIntake, fresh: boolean): Promise<void> {
    const { directory, settings } = this;
    const labels = intake.peers ?? intake.configuredPeers();
    if (!(await this.isMounted(intake))) return;
    const due =
      settings.dicmd && performance.now() - this.flushedAt >= (settings.flushInterval ?? FLUSH_INTERVAL);
    if (due) await this.rotate(intake, labels);
    // dspoolout renames a file before it counts it, so the count is read first.
    const counts = labels.map((label) => nextInSequence(directory, label));
    const files = filesByLabel(await readdir(directory));
    const flushed = due === true && (await this.flush(intake));
    if (!intake.peers) this.warnOfOthers(intake, files, labels);
    const scans = labels.map((label, position) => {
      const queue = new LabelQueue(intake, settings, directory, label, `${this.prefix}l${toOctets(label)}`);
      const { rotated, live } = files.get(label) ?? NO_FILES;
      return queue.take({ rotated, live, nextInSequence: counts[position] as number, flushed, fresh });
    });
    // The labels are read side by side, so that one's backlog holds up no other. All must end before the next scan.
    for (const result of await Promise.allSettled(scans))
      if (result.status === "rejected") throw result.reason;
  }

  /** In a bare mount point, every file would seem to have been removed. */
  private async isMounted(intake: SourceIntake): Promise<boolean> {
    const mark = `${this.prefix}d`;
    const [inode, known] = [String((await stat(this.directory)).ino), intake.marks.get(mark)];
    if (inode === known) return true;
    const names = await readdir(this.directory);
    if (known !== undefined && names.every((name) => name === "lost+found" || /^\.(?!.*\.seq$)/.test(name))) {
      intake.away(`${this.directory} is empty, and not the directory that it was; is it mounted?`);
      return false;
    }
    await saveMarks(intake, [[mark, inode]]);
    return true;
  }

  /** A live file that a dnewslink is following is left to it. */
  private async rotate(intake: SourceIntake, labels: readonly string[]): Promise<void> {
    const files = filesByLabel(await readdir(this.directory));
    for (const label of labels.filter((name) => files.get(name)?.live)) {
      const live = join(this.directory, label);
      let fd: number | undefined;
      try {
        if (!statSync(live, { throwIfNoEntry: false })?.size) continue;
        fd = openSync(live, "r+");
        if (lockIfFree(fd)) addRotated(this.directory, label, live, files.get(label)?.rotated ?? []);
      } catch (error) {
        intake.unreadable(live, `it cannot be rotated: ${cause(error)}`);
      } finally {
        if (fd !== undefined) closeSync(fd);
      }
    }
  }

  /** Resolves to whether Diablo has written out and closed its queue files. It is no error that it is not running. */
  private flush(intake: SourceIntake): Promise<boolean> {
    const [program = "", ...words] = this.settings.dicmd ?? [];
    return new Promise((resolve) => {
      execFile(program, [...words, "flush"], { timeout: DICMD_TIME }, (error, stdout, stderr) => {
        const done = !error && stdout.startsWith("211");
        const said = (stderr + stdout).trim() || (errorCode(error) ? cause(error) : "it gave no answer");
        if (/^udom-connect: (No such file|Connection refused)/.test(stderr))
          this.warnOnce(intake, `Diablo does not seem to be running (${said}), so it was not flushed`);
        else if (!done) intake.unreadable(this.directory, `${program} flush failed: ${said}`);
        this.flushedAt = performance.now();
        resolve(done);
      });
    });
  }

  private warnOfOthers(
    intake: SourceIntake,
    files: ReadonlyMap<string, LabelFiles>,
    labels: readonly string[],
  ): void {
    for (const [label, { rotated }] of files) {
      if (labels.includes(label)) continue;
      const path = join(this.directory, label);
      if (rotated.length > 0 || attempt(() => statSync(path).size))
        this.warnOnce(intake, `${path} is the queue of no configured peer, and is left as it is`);
    }
  }

  private warnOnce(intake: SourceIntake, warning: string): void {
    if (!this.warnings.has(warning)) intake.log.warn(warning);
    this.warnings.add(warning);
  }
}
