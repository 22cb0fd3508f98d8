// A batch file that innd writes and nobody empties: a file feed, or what a channel spills to.
// It is taken as nntpsend takes one: renamed, closed by a flush, read, and deleted.
// Besides the cursor in the renamed file, it has two marks:
//
//   PREFIX d   the inode of the directory, when the batch was last there
//   PREFIX w   present while the renamed file, wholly read, is being deleted

import { existsSync } from "node:fs";
import { rename, stat, unlink } from "node:fs/promises";
import { dirname } from "node:path";
import { sleep } from "../../base/clock.ts";
import { ioCause, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import { hasWriter } from "../quiet-time.ts";
import { type Source, type SourceIntake, saveMarks } from "../source.ts";
import { flushSite } from "./ctlinnd.ts";
import { FollowedList, RENAMED_SUFFIX } from "./followed-list.ts";
import { ListFile } from "./list-file.ts";
import type { ListSettings } from "./list-intake.ts";

/** How often a daemon takes the batch, unless `interval` is set. */
const INTERVAL = 5 * SECOND;

export class FlushedBatch implements Source {
  /** While it is followed: resolves when the latest scan is over. */
  looked: Promise<void> = Promise.resolve();
  private readonly renamed: Octets;
  private readonly renamedList: ListFile;
  private readonly directoryMark: Octets;
  private readonly deletingMark: Octets;
  private warning: string | undefined;

  constructor(
    private readonly path: Octets,
    private readonly settings: ListSettings,
    /** The site to flush, if innd keeps the file open. */
    private readonly flush?: { site: string; inn: InnConf },
  ) {
    this.renamed = path + RENAMED_SUFFIX;
    this.renamedList = new ListFile(this.renamed, settings);
    this.directoryMark = `${this.renamedList.mark}d`;
    this.deletingMark = `${this.renamedList.mark}w`;
  }

  async scan(intake: SourceIntake, fresh: boolean = false): Promise<void> {
    try {
      // What a crash or a failed flush left goes first, so that it is never renamed over.
      if (existsSync(toPath(this.renamed)) && !(await this.consume(intake, fresh))) return;
      const directory = String((await stat(toPath(dirname(this.path)))).ino);
      const known = intake.marks.get(this.directoryMark);
      // In a bare mount point nothing has been lost, and a flush would have innd write there.
      if (known !== undefined && known !== directory && !existsSync(toPath(this.path))) {
        if (this.flush) intake.away(`${toText(this.path)} is not there; is its directory mounted?`);
        return;
      }
      // The directory may have been mounted since the check for a renamed file above.
      if (existsSync(toPath(this.renamed))) return;
      await this.forgetRenamed(intake);
      if (this.flush && !existsSync(toPath(this.path))) await this.reopen(intake, known !== undefined);
      // If nntpsend was stopped between its own rename and its flush, innd has written to that file until now.
      const leftover = `${this.path}.work`;
      if (this.flush && existsSync(toPath(leftover)))
        await new ListFile(leftover, this.settings).read(intake, fresh);
      const stats = await stat(toPath(this.path));
      // innd buffers its lines, so a file feed may have some even while its file is empty.
      if (!stats.isFile() || (stats.size === 0 && !this.flush) || intake.signal.aborted) return;
      if (known !== directory) await saveMarks(intake, [[this.directoryMark, directory]]);
      await this.takeOverCursor(intake, fresh);
      await rename(toPath(this.path), toPath(this.renamed));
      await this.consume(intake, fresh);
    } catch (error) {
      if (!isAbsent(error)) intake.unreadable(toText(this.path), ioCause(error));
    } finally {
      intake.report.looked();
    }
  }

  async follow(intake: SourceIntake): Promise<void> {
    for (let fresh = false; !intake.signal.aborted; fresh = true) {
      this.looked = this.scan(intake, fresh);
      await this.looked;
      await sleep(this.settings.interval ?? INTERVAL, intake.signal);
    }
  }

  /** The cursor of a renamed file that is no longer there must not be applied to the next. */
  private async forgetRenamed(intake: SourceIntake): Promise<void> {
    const [cursor] = this.renamedList.cursors(intake.marks);
    const deleting = intake.marks.get(this.deletingMark) !== undefined;
    if (!cursor && !deleting) return;
    if (cursor && !deleting)
      await intake.gap(
        toText(this.path),
        `${toText(this.renamed)} has gone, with any lines after line ${cursor.line}`,
      );
    await saveMarks(intake, [
      [this.renamedList.mark, undefined],
      [this.deletingMark, undefined],
    ]);
  }

  /** innd writes on to a batch that someone has removed, until a flush has it make a new one. */
  private async reopen(intake: SourceIntake, wasThere: boolean): Promise<void> {
    if ((await this.flushSite(intake)) === "done" && wasThere && existsSync(toPath(this.path)))
      await intake.gap(
        toText(this.path),
        "another program has moved or removed it, with any lines that it had",
      );
  }

  /** A list that was followed until its source was given `flush` goes on from where it was. */
  private async takeOverCursor(intake: SourceIntake, fresh: boolean): Promise<void> {
    const { mark } = new ListFile(this.path, this.settings);
    if (!this.flush || intake.marks.get(mark) === undefined) return;
    await new FollowedList(this.path, this.settings).scan(intake, fresh);
    await saveMarks(intake, [
      [this.renamedList.mark, intake.marks.get(mark)],
      // Until the rename, the renamed file's absence is no gap.
      [this.deletingMark, ""],
      [mark, undefined],
      [`${mark}r`, undefined],
    ]);
  }

  /** Returns whether the renamed file has been read to its end and deleted. */
  private async consume(intake: SourceIntake, fresh: boolean): Promise<boolean> {
    const closed = await this.isClosed(intake);
    const whole = await new ListFile(this.renamed, { ...this.settings, closed }).read(intake, fresh);
    if (!whole || !closed) return false;
    if (intake.marks.get(this.renamedList.mark) !== undefined)
      await saveMarks(intake, [[this.deletingMark, ""]]);
    await unlink(toPath(this.renamed));
    await this.forgetRenamed(intake);
    return true;
  }

  /** Whether nothing more will be written to the renamed file. Until then it is kept, and read on. */
  private async isClosed(intake: SourceIntake): Promise<boolean> {
    if (!this.flush) {
      // A writer that opened the file just before the rename is given a moment to show.
      await sleep(this.settings.settle, intake.signal);
      return !(await hasWriter(intake, this.renamed));
    }
    const outcome = await this.flushSite(intake);
    // innd may be hidden from /proc, and ctlinnd wrong about its death. A new batch shows that it has let go.
    const reopened = existsSync(toPath(this.path));
    if (outcome === "done" && !reopened) {
      const { site } = this.flush;
      this.warnOnce(
        intake,
        `flushing ${site} made no new ${toText(this.path)}; is that the site that writes it?`,
      );
    }
    return outcome !== "failed" && reopened && !(await hasWriter(intake, this.renamed));
  }

  private warnOnce(intake: SourceIntake, warning: string): void {
    if (warning !== this.warning) intake.log.warn(warning);
    this.warning = warning;
  }

  private flushSite(intake: SourceIntake): Promise<"done" | "stopped" | "failed"> {
    if (!this.flush) return Promise.resolve("done");
    return flushSite(this.flush.inn, this.flush.site, (message) =>
      intake.unreadable(toText(this.path), message),
    );
  }
}
