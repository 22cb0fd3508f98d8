// The source for a directory tree with one article or archive in each file: tradspool, slrnpull, a drop
// folder.
//
//   walk.ts, watcher.ts   name the paths to check
//   new-files.ts          picks those that are new and whole, and queues them
//   scan-pipeline.ts      keeps the reader threads busy with pages of them
//   ledger.ts             remembers which have been queued

import { Alarm } from "../../base/alarm.ts";
import { sleep } from "../../base/clock.ts";
import { EXIT } from "../../base/errors.ts";
import { inodeOf } from "../../base/file-identity.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import { isFault } from "../../spool/fault.ts";
import { type Source, type SourceIntake, type SourceSettings, saveMarks } from "../source.ts";
import type { Ledger } from "./ledger.ts";
import { reportLostArchives, sweep } from "./ledger-sweep.ts";
import { upgradeLedger } from "./ledger-upgrade.ts";
import { NewFileFinder, type TakenPage } from "./new-files.ts";
import { ScanPipeline } from "./scan-pipeline.ts";
import { statUnder } from "./stat-under.ts";
import { Walk } from "./walk.ts";
import { Watcher } from "./watcher.ts";

/** How often a single scan comes back to files that were written a moment ago. */
const RECHECKS = 3;
/** How often a daemon scans the whole tree, for what the watches missed. */
const RESCAN = 30 * SECOND;
/** How often it does so if not every directory can be watched. */
const RESCAN_UNWATCHED = 2 * SECOND;
/** Unless an interval is set, rescans take at most one part in this many of the time. */
const RESCAN_SHARE = 100;
/** Bounds the changed paths that are checked together. */
const PATHS_AT_A_TIME = 512;
/** How soon an unfinished archive is read again. */
const ARCHIVE_AGAIN = 2 * SECOND;

export class DirectorySource implements Source {
  constructor(
    private readonly root: Octets,
    private readonly settings: SourceSettings,
  ) {}

  async scan(intake: SourceIntake): Promise<void> {
    const finder = new NewFileFinder(this.root, this.settings, intake);
    const { ledger, archives } = finder;
    const readArchives = (): Promise<void> =>
      archives.read((path) => {
        if (!intake.signal.aborted) intake.unfinished(finder.place(path));
      });
    let waiting: TakenPage["unfinished"] = [];
    finder.onUnsteady = (file) => waiting.push(file);
    const inode = await this.rootInode(intake);
    await upgradeLedger(ledger, intake);
    const files = await this.scanTree(
      new Walk(this.root, [""], intake),
      finder,
      false,
      (file) => waiting.push(file),
      // A backfill keeps to the order of its files. A run first queues all that need not wait for a peer.
      () => (this.settings.final || archives.full ? readArchives() : undefined),
    );
    for (let round = 0; round < RECHECKS && !intake.signal.aborted; round++) {
      if (!waiting.some(({ settling }) => settling || this.settings.final)) break;
      const longest = waiting.reduce((most, { wait }) => Math.max(most, wait), 0);
      await sleep(1 + Math.min(SECOND + this.settings.settle, longest), intake.signal);
      const paths = waiting.map(({ path }) => path);
      waiting = [];
      const again = new ScanPipeline(finder, false, ({ unfinished }) => void waiting.push(...unfinished));
      for (let at = 0; at < paths.length && !intake.signal.aborted; at += PATHS_AT_A_TIME)
        await again.add(paths.slice(at, at + PATHS_AT_A_TIME));
      await again.finish();
    }
    if (intake.signal.aborted) return;
    for (const { path } of waiting) intake.unfinished(finder.place(path));
    // A spool that is unmounted during a scan gives no error: its files only seem to be gone.
    if (inode !== (await this.rootInode(intake)))
      intake.unreadable(
        toText(this.root),
        "it was unmounted or replaced while it was being read",
        EXIT.workRemains,
      );
    await reportLostArchives(ledger, intake);
    if (!this.settings.final) await this.tidy(ledger, intake, files);
    await readArchives();
    intake.report.looked();
  }

  /** Watch events get news out quickly, but may be lost. Rescans find what they miss. */
  async follow(intake: SourceIntake): Promise<void> {
    const finder = new NewFileFinder(this.root, this.settings, intake);
    const rescanAlarm = new Alarm(intake.signal);
    const watcher = new Watcher(this.root, intake, rescanAlarm.ring);
    finder.onUnsteady = ({ path, wait }) => watcher.checkLater(path, wait);
    try {
      await upgradeLedger(finder.ledger, intake);
      await Promise.all([
        this.rescan(intake, finder, watcher, rescanAlarm),
        this.followChanges(intake, finder, watcher),
        this.followArchives(intake, finder, watcher),
      ]);
    } finally {
      watcher.close();
    }
  }

  private async rescan(
    intake: SourceIntake,
    finder: NewFileFinder,
    watcher: Watcher,
    alarm: Alarm,
  ): Promise<void> {
    for (let fresh = false; !intake.signal.aborted; fresh = true) {
      const started = performance.now();
      const walk = new Walk(this.root, [""], intake, (path, identity) => watcher.add(path, identity) || true);
      const files = await this.scanTree(walk, finder, fresh, ({ path, wait }) =>
        watcher.checkLater(path, wait),
      );
      if (intake.signal.aborted) return;
      await reportLostArchives(finder.ledger, intake);
      await this.tidy(finder.ledger, intake, files);
      intake.report.looked();
      const usual = watcher.watchesAll ? RESCAN : RESCAN_UNWATCHED;
      // The first scan's time is mostly intake, and says little about the next one's.
      const share = (fresh ? RESCAN_SHARE : RESCAN_SHARE / 10) * (performance.now() - started);
      await alarm.wait(this.settings.interval ?? Math.max(usual, watcher.watchesAll ? share : share / 10));
    }
  }

  private async followChanges(intake: SourceIntake, finder: NewFileFinder, watcher: Watcher): Promise<void> {
    const later = ({ path, wait }: TakenPage["unfinished"][number]): void => watcher.checkLater(path, wait);
    while (!intake.signal.aborted) {
      const paths = await watcher.next(PATHS_AT_A_TIME);
      if (paths.length === 0) continue;
      const directories: Octets[] = [];
      const pipeline = new ScanPipeline(finder, true, (taken) => {
        taken.unfinished.forEach(later);
        for (const path of taken.gone) watcher.remove(path);
        directories.push(...taken.directories);
      });
      await pipeline.add(paths);
      await pipeline.drain();
      const walk = new Walk(this.root, directories, intake, (path, identity) => watcher.add(path, identity));
      await Promise.all([pipeline.finish(), this.scanTree(walk, finder, true, later)]);
      intake.report.looked(false);
    }
  }

  private async followArchives(
    intake: SourceIntake,
    { archives }: NewFileFinder,
    watcher: Watcher,
  ): Promise<void> {
    const alarm = new Alarm(intake.signal);
    archives.onAdded = alarm.ring;
    while (!intake.signal.aborted) {
      await alarm.wait(Infinity);
      await archives.read((path) => watcher.checkLater(path, ARCHIVE_AGAIN));
    }
  }

  /**
   * Cleans the ledger after a scan that saw `files`, and warns if the root seems to be a bare mount point.
   */
  private async tidy(ledger: Ledger, intake: SourceIntake, files: number): Promise<void> {
    const mark = `${ledger.prefix}r`;
    const inode = String((await this.rootInode(intake)) ?? "");
    const replaced = inode !== "" && inode !== intake.marks.get(mark);
    if (replaced && files > 0) await saveMarks(intake, [[mark, inode]]);
    const bare = replaced && files === 0 && intake.marks.get(mark) !== undefined && ledger.size > 0;
    if (bare)
      intake.away(`${toText(this.root)} is empty, and not the directory that it was; is the spool mounted?`);
    await sweep(ledger, intake, files);
  }

  private async rootInode({ spoolReader }: SourceIntake): Promise<number | undefined> {
    const [state] = await statUnder(spoolReader, this.root, [""]);
    return state && !isFault(state) ? inodeOf(state.stamp) : undefined;
  }

  /** Returns how many files it saw. */
  private async scanTree(
    walk: Walk,
    finder: NewFileFinder,
    fresh: boolean,
    onUnfinished: (file: TakenPage["unfinished"][number]) => void,
    betweenPages?: () => Promise<void> | undefined,
  ): Promise<number> {
    const pipeline = new ScanPipeline(finder, fresh, ({ directories, unfinished }) => {
      walk.descend(directories);
      unfinished.forEach(onUnfinished);
      return betweenPages?.();
    });
    for await (const page of walk.pages()) await (page.length > 0 ? pipeline.add(page) : pipeline.drain());
    await pipeline.finish();
    return pipeline.files;
  }
}
