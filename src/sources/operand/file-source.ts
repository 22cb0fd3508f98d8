// A file that the command line names: an article, a list or an archive.

import type { Stats } from "node:fs";
import { open, stat } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import { ioCause, isAbsent } from "../../base/errors.ts";
import { operandStamp } from "../../base/file-identity.ts";
import { type Octets, toOctets, toPath, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import type { Marks } from "../../queue/queue.ts";
import { spoolOrigin } from "../../spool/reference.ts";
import { foundReference } from "../../spool/stores/files/found-store.ts";
import { provesItsEnd, QUIET } from "../../spool/stores/unfinished.ts";
import { parseCursor } from "../archive/archive-cursor.ts";
import { mayBecomeArchive, readHead } from "../archive/formats.ts";
import { ListFile } from "../list/list-file.ts";
import type { ListSettings } from "../list/list-intake.ts";
import { awaitQuiet } from "../quiet-time.ts";
import { markPrefix, type Source, type SourceIntake, saveMarks } from "../source.ts";
import {
  archiveFormat,
  isListed,
  type Recognition,
  recogniseAs,
  type SourceFormat,
  settingsFor,
} from "./recognise.ts";

/** A file whose writer was just finishing when `send` started gets a second attempt. */
const ATTEMPTS = 2;
const GONE = "it was removed before it had been read to its end";

function markOf(path: Octets, settings: ListSettings): Octets {
  return markPrefix(settings, `file ${path}`);
}

export class FileSource implements Source {
  private readonly mark: Octets;

  constructor(
    private readonly path: Octets,
    private readonly format: SourceFormat,
    private readonly settings: ListSettings,
  ) {
    this.mark = markOf(path, settings);
  }

  async scan(intake: SourceIntake): Promise<void> {
    const name = toText(this.path);
    try {
      for (let attempt = 0; attempt < ATTEMPTS && !intake.signal.aborted; attempt++)
        if (await this.tryScan(intake)) return;
      if (!intake.signal.aborted) intake.unfinished(name);
    } catch (error) {
      if (isAbsent(error) && parseCursor(intake.marks.get(this.mark))?.more) await intake.gap(name, GONE);
      intake.unreadable(name, ioCause(error));
    }
  }

  /** Returns false if the file may be unfinished. */
  private async tryScan(intake: SourceIntake): Promise<boolean> {
    const { path, format, settings, mark } = this;
    const file = await open(toPath(path));
    const [stats, head] = await file
      .stat()
      .then(async (stats) => [stats, await readHead(file)] as const)
      .finally(() => file.close());
    const kind = recogniseAs(head, format, dirname(path), settings, path);
    if (kind === "archive") {
      const { readArchiveFile } = await import("../archive/archive-file.ts");
      const options = { fresh: false, format: archiveFormat(format), articleFormat: settings.format };
      const outcome = await readArchiveFile(intake, path, mark, options);
      if (outcome === "unfinished" && !intake.signal.aborted) intake.unfinished(toText(path));
      return outcome !== "no archive";
    }

    const cursor = parseCursor(intake.marks.get(mark));
    if (cursor?.more)
      await intake.gap(toText(path), "it was truncated or replaced before it had been read to its end");
    if (cursor) await saveMarks(intake, [[mark, undefined]]);
    const needed = this.quietNeeded(kind, head, stats);
    if (needed > 0 && (await awaitQuiet(intake, path, () => stat(toPath(path)), stats.size, needed)) < needed)
      return false;

    if (isListed(kind)) await new ListFile(path, settingsFor(kind, path, head, settings)).scan(intake);
    else if (kind === "article") await this.addArticle(intake, stats);
    else intake.invalid(toText(path), kind.invalid);
    return true;
  }

  private quietNeeded(kind: Recognition, head: Buffer, { size }: Stats): number {
    if (this.format === "auto" && mayBecomeArchive(head)) return QUIET.unproven;
    // The reader of a list checks its last line. But less than one line may be the start of any kind of file.
    if (isListed(kind)) return head.includes(10) ? 0 : QUIET.unproven;
    const whole = kind === "article" && head.length === size && provesItsEnd(head.toString("latin1"));
    return whole ? this.settings.settle : QUIET.unproven;
  }

  private async addArticle(intake: SourceIntake, stats: Stats): Promise<void> {
    const { path, mark, settings } = this;
    const stamp = operandStamp(stats);
    if (intake.marks.get(mark) === stamp) return;
    await intake.add({
      origin: { ...spoolOrigin(dirname(path), settings.format), final: true, single: settings.single },
      entries: pack([""], [foundReference(basename(path), stats.size)]),
      marks: [[mark, stamp]],
      fresh: false,
    });
  }
}

export type ArchiveProgress = "half read" | "read";

/** How far an earlier run of this job came with an archive called `name`, if it met one. */
export function archiveProgress(
  name: string,
  settings: ListSettings,
  marks: Marks,
): ArchiveProgress | undefined {
  const cursor = parseCursor(marks.get(markOf(toOctets(resolve(name)), settings)));
  return cursor && (cursor.more === false ? "read" : "half read");
}

/** If it was half read, the job stays unfinished, so that it goes on from its mark when the archive is back. */
export function goneArchive(name: string, progress: ArchiveProgress): Source {
  return {
    async scan(intake) {
      if (progress === "read") return;
      await intake.gap(resolve(name), GONE);
      intake.unreadable(resolve(name), "no such file");
    },
  };
}
