// The files of a spool directory that are no articles: archives, or else invalid. They are read apart
// from the scan and one at a time, since an archive waits while it is far ahead of the peers.

import type { ArticleFormat } from "../../article/encoding.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { isHousekeeping } from "../housekeeping.ts";
import { pageOfMarks, type SourceIntake } from "../source.ts";
import type { Ledger } from "./ledger.ts";

/** More than this many are not held in memory. */
const MOST_WAITING = 50_000;
/** Bounds the invalid files that one transaction records. */
const MARKS_AT_A_TIME = 1000;

export interface Waiting {
  stamp: string;
  /** Why it is no article. */
  cause: string;
  fresh: boolean;
}

export class FoundArchives {
  /** Set while the directory is followed. Called when there is one more to read. */
  onAdded: (() => void) | undefined;
  /** By path, until the ledger has them. */
  private readonly waiting = new Map<Octets, Waiting>();

  constructor(
    private readonly ledger: Ledger,
    private readonly intake: SourceIntake,
    private readonly articleFormat: ArticleFormat,
  ) {}

  get full(): boolean {
    return this.waiting.size >= MOST_WAITING;
  }

  stampOf(path: Octets): string | undefined {
    return this.waiting.size > 0 ? this.waiting.get(path)?.stamp : undefined;
  }

  add(path: Octets, file: Waiting): void {
    // A daemon leaves it out, since a rescan finds it again.
    if (this.onAdded && this.full) return;
    this.waiting.set(path, file);
    this.onAdded?.();
  }

  /** Reads those that wait, and those that are added meanwhile. `later` is told of each that is unfinished. */
  async read(later: (path: Octets) => void): Promise<void> {
    const { intake, ledger, waiting } = this;
    const done: Octets[] = [];
    const record = async (): Promise<void> => {
      const paths = done.splice(0);
      if (paths.length === 0) return;
      await ledger.change(() => {
        const files = ledger.files();
        for (const path of paths) files.set(path, { stamp: this.stampOf(path) ?? "", id: "" });
        return pageOfMarks(files.marks());
      });
      for (const path of paths) waiting.delete(path);
    };
    for (const [path, { cause, fresh }] of waiting) {
      if (intake.signal.aborted) break;
      const { readArchiveFile } = await import("../archive/archive-file.ts");
      const file = `${ledger.root}/${path}`;
      const outcome = await readArchiveFile(intake, file, ledger.archiveMark(path), {
        fresh,
        articleFormat: this.articleFormat,
      });
      if (outcome === "no archive" && !isHousekeeping(path)) intake.invalid(toText(file), cause);
      if (outcome === "unfinished" || outcome === "unreadable") {
        waiting.delete(path);
        later(path);
      } else if (done.push(path) >= MARKS_AT_A_TIME || outcome === "read") await record();
    }
    await record();
  }
}
