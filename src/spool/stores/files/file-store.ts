// What the two stores of plain files share (path-store.ts and found-store.ts). Each article is a file of its
// own, and is not read while its writer may still be at work.

import { copyFileSync } from "node:fs";
import { InvalidArticle, startsWithField } from "../../../article/headers.ts";
import { isAbsent } from "../../../base/errors.ts";
import { type Octets, toPath, toText } from "../../../base/octets.ts";
import { idLengthAt } from "../../../base/packed-entries.ts";
import { statusOfOpen } from "../../../os/files.ts";
import type { FileStatus } from "../../../os/statx.ts";
import { StoreError } from "../../fault.ts";
import { type Origin, pathUnder, type Reference } from "../../reference.ts";
import { requireOneArticle } from "../../threads/one-article.ts";
import { readFile, readRange } from "../file.ts";
import { endsWithTerminator } from "../inn/token.ts";
import { articlesDirectory } from "../inn/token-store.ts";
import { missingFile } from "../missing-file.ts";
import { SmallFiles } from "../small-files.ts";
import type { Store, Stored, StoreJob, StoreReader, Target } from "../store.ts";
import { QUIET, whyUnfinished } from "../unfinished.ts";

/** A form of reference that names a file. */
export interface FileForm extends Pick<Store, "owns" | "listed"> {
  /** Where the path begins in the reference that begins at `start`. It is absolute, or from the origin's root. */
  pathStart(text: Octets, start: number): number;
  /** The size that the file had when it was seen to be finished, if it was. */
  finishedSize(text: Octets, start: number): number | undefined;
  /** Other files that the reference may mean. */
  otherReadings(reference: Reference, origin: Origin): Octets[];
}

export function fileStore(form: FileForm): Store {
  const fileOf = (reference: Reference, root: Octets): Octets =>
    pathUnder(root, reference.slice(form.pathStart(reference, 0)));
  return {
    owns: form.owns,
    medium: "spool",
    listed: form.listed,
    open: (job) => new FileReader(form, job),
    describe: (reference, { copiedFrom, root }) => toText(copiedFrom ?? fileOf(reference, root)),
    volume: (reference, { root }) => ({ path: fileOf(reference, root), source: root }),
    export(reference, { copiedFrom, root }) {
      const location = fileOf(reference, root);
      // The queue removes a file of its own once the entry has ended, so no list may name that.
      if (copiedFrom !== undefined) return { saveAs: (path) => copyFileSync(toPath(location), path) };
      return { location, fields: "", server: "INN" };
    },
    elsewhere(reference, origin, { paths, roots }) {
      const { format, final, repair, single } = origin;
      // The size that it had when it was queued goes along, so that a change is seen there too.
      const beforePath = reference.slice(0, form.pathStart(reference, 0));
      const moved = roots.map((root) => fileOf(reference, root));
      const files = new Set([...paths, ...moved, ...form.otherReadings(reference, origin)]);
      files.delete(fileOf(reference, origin.root));
      return [...files].map((file) => ({
        reference: beforePath + file,
        origin: { root: "", format, final, repair, single },
      }));
    },
  };
}

/** For a file that has changed since it was queued. Its source will look at it afresh. */
function requireStillOne(path: Octets): void {
  try {
    requireOneArticle(path);
  } catch (error) {
    throw error instanceof InvalidArticle
      ? new StoreError("missing", "a file of several articles has taken its place")
      : error;
  }
}

class FileReader implements StoreReader {
  private readonly smallFiles: SmallFiles;
  /** Files under this directory were stored by INN, and are read as it reads them. */
  private readonly innArticles: Octets | undefined;

  constructor(
    private readonly form: FileForm,
    private readonly job: StoreJob,
  ) {
    const { format, innConf } = job.origin;
    const { bytes } = job.workspace.encoder;
    const { text, bounds } = job.entries;
    if (format === "auto" && innConf !== undefined) this.innArticles = articlesDirectory(innConf);
    this.smallFiles = new SmallFiles(
      job,
      (index) =>
        form.owns(text, bounds[3 * index + 1] as number, bounds[3 * index + 2] as number)
          ? this.pathAt(index)
          : undefined,
      (end, length) => form.listed && !this.showsEnd(bytes, end, length),
    );
  }

  pathAt(index: number): Octets {
    const { text, bounds } = this.job.entries;
    return text.slice(this.form.pathStart(text, bounds[3 * index + 1] as number), bounds[3 * index + 2]);
  }

  read(index: number, target: Target): Stored {
    const { innArticles } = this;
    const { entries, origin } = this.job;
    const finishedSize = this.form.finishedSize(entries.text, entries.bounds[3 * index + 1] as number);
    const inInnSpool = innArticles !== undefined && this.fileAt(index).startsWith(innArticles);
    const format = inInnSpool ? "inn-file" : origin.format;
    const small = this.smallFiles.get(index, target);
    if (small && small.length === (finishedSize ?? small.length)) {
      const { at, length, status } = small;
      if (status) this.requireFinished(this.fileAt(index), status, length, { ...target, at });
      return { at, length, format, location: undefined };
    }
    const path = this.fileAt(index);
    try {
      return readFile(path, target, format, (fd, length) => {
        if (length === finishedSize) return;
        if (!this.fileShowsEnd(fd, length, target))
          this.requireFinished(path, statusOfOpen(fd), length, target);
        // An entry without an id is being inspected, which looks for a second article anyway.
        if (finishedSize !== undefined && !origin.single && idLengthAt(entries, index) > 0)
          requireStillOne(path);
      });
    } catch (error) {
      throw isAbsent(error) ? missingFile(path, origin) : error;
    }
  }

  private fileAt(index: number): Octets {
    return pathUnder(this.job.origin.root, this.pathAt(index));
  }

  /** An article that ends in a terminator is finished, which spares it a stat and the search for a writer. */
  private showsEnd(bytes: Buffer, end: number, length: number): boolean {
    return this.job.origin.format !== "text" && length > 4 && endsWithTerminator(bytes, end);
  }

  private fileShowsEnd(fd: number, length: number, { bytes, at, room }: Target): boolean {
    if (length <= room) return this.showsEnd(bytes, at + length, length);
    const tail = Buffer.alloc(4);
    return this.showsEnd(tail, readRange(fd, tail, 0, tail.length, length - tail.length), length);
  }

  private requireFinished(path: Octets, stats: FileStatus, length: number, target: Target): void {
    const { bytes, at, room } = target;
    const { listed } = this.form;
    const { origin } = this.job;
    // Its size has changed since it was queued, or it is too short to be judged.
    const doubtful = !listed || (length < 100 && !startsWithField(bytes, at, at + Math.min(length, room)));
    const settle = Math.max(origin.settle ?? 0, doubtful ? QUIET.unproven : 0);
    const why = whyUnfinished(path, stats, { settle, final: origin.final === true, listed });
    if (!why && (stats.size === length || !stats.isFile())) return;
    const cutOff =
      why?.sign === "cut off" ? " or has been cut off, and if it stays so it will be sent as it is" : "";
    throw new StoreError("unavailable", `it is still being written${cutOff}`, {
      sign: "unfinished",
      wait: why?.sign === "new" ? why.wait : undefined,
    });
  }
}
