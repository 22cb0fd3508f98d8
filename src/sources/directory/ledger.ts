// The ledger: which files of a spool directory have been taken in. Dates are no guide, since a file that is
// moved or copied in may have any. Its marks, after the source's prefix:
//
//   b, c      each file's stamp, and the message-id it had (known-files.ts)
//   a PATH    how far an archive has been read
//   d PATH    a directory in which files were found, as JSON
//   r         the inode of the root, when it last had files
//   s         what the last sweep left, as JSON
//   f, v, x   in a ledger of an earlier format (ledger-upgrade.ts)
//
// And after the scope alone, so that a directory is recognised wherever it is moved:
//
//   n INODE DIGEST   the root and the path that it had, for sources that feed the peers of that digest

import { digest } from "../../base/digest.ts";
import { asciiJson, type Octets } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { markPrefix, type Page, type SourceIntake, type SourceSettings } from "../source.ts";
import { type KnownFile, KnownFiles, keyOfPath } from "./known-files.ts";
import { PathIndex } from "./path-index.ts";

/** How many marks are listed at a time. Those of files may each have a hundred. */
const PAGE = { files: 64, other: 4096 };

type Kind = "a" | "b" | "d" | "f" | "x";

export interface FormerFile extends KnownFile {
  root: Octets;
  path: Octets;
}

export interface KnownDirectory {
  inode: number;
  /** Where it was before it was renamed. Its files may have been taken in from there. */
  former?: [root: Octets, path: Octets];
  /** Since when it has been gone, or another directory has been in its place. */
  awaySince?: number;
}

export class Ledger {
  readonly index: PathIndex;
  /** Its `get` also sees the changes that are not yet committed. */
  readonly marks: Marks;
  readonly prefix: Octets;
  private changing: Promise<unknown> = Promise.resolve();
  private readonly uncommitted = new Map<Octets, MarkChange>();

  constructor(
    readonly root: Octets,
    private readonly settings: SourceSettings,
    private readonly intake: SourceIntake,
  ) {
    const { marks } = intake;
    const get = (key: Octets): Octets | undefined => {
      const change = this.uncommitted.get(key);
      return change ? change[1] : marks.get(key);
    };
    this.marks = { ...marks, get };
    this.prefix = markPrefix(settings, `directory ${root}`);
    this.index = new PathIndex(this.marks, settings.scope, root, settings.format);
  }

  get size(): number {
    return this.files().count;
  }

  /** The result goes out of date at the next change. */
  files(): KnownFiles {
    return new KnownFiles(this.marks, this.prefix);
  }

  /**
   * Runs `work` when the changes before it have been made, though perhaps not committed, and commits the page
   * that it returns. Resolves when that is durable.
   */
  async change(work: () => Promise<Page | undefined> | Page | undefined): Promise<void> {
    let committed: Promise<void> | undefined;
    // A failure stops all later changes, whose marks would pass over the entries that it has lost.
    this.changing = this.changing.then(async () => {
      const page = await work();
      if (!page) return;
      await new Promise<void>((queued, failed) => {
        committed = this.commit(page, queued);
        committed.then(queued, failed);
      });
    });
    await this.changing;
    await committed;
  }

  archiveMark(path: Octets): Octets {
    return this.key("a", path);
  }

  directory(path: Octets): KnownDirectory | undefined {
    return JSON.parse(this.marks.get(this.key("d", path)) ?? "null") ?? undefined;
  }

  recordDirectory(path: Octets, directory: KnownDirectory): MarkChange {
    return [this.key("d", path), asciiJson(directory)];
  }

  /** A directory with this inode is at `path` now. */
  meetDirectory(path: Octets, inode: number): { directory: KnownDirectory; marks: MarkChange[] } {
    const known = this.directory(path);
    if (known?.inode === inode && known.awaySince === undefined) return { directory: known, marks: [] };
    const here = `${this.root}\0${path}`;
    const before = this.marks.get(this.inodeKey(inode)) ?? here;
    const directory = {
      inode,
      former: before === here ? undefined : (before.split("\0") as [Octets, Octets]),
    };
    const marks = [...this.forgetDirectory(path), this.recordDirectory(path, directory)];
    return { directory, marks: [...marks, [this.inodeKey(inode), here]] };
  }

  forgetDirectory(path: Octets): MarkChange[] {
    const inodeKey = this.inodeKey(this.directory(path)?.inode ?? 0);
    const keys = this.marks.get(inodeKey) === `${this.root}\0${path}` ? [inodeKey] : [];
    return [this.key("d", path), ...keys].map((key) => [key, undefined]);
  }

  /** What was known of a file under the name that its directory had before. `files` gathers the ledgers, by root. */
  formerly({ former }: KnownDirectory, path: Octets, files: Map<Octets, KnownFiles>): FormerFile | undefined {
    if (!former) return undefined;
    const [root, directory] = former;
    const name = path.slice(path.lastIndexOf("/") + 1);
    if (!files.has(root))
      files.set(root, (root === this.root ? this : new Ledger(root, this.settings, this.intake)).files());
    const before = directory === "" ? name : `${directory}/${name}`;
    const known = files.get(root)?.get(before);
    return known && { ...known, root, path: before };
  }

  /** The committed marks of one kind by path, a page at a time. The few whose paths are too long to be keys are left out unless `all` is set. */
  *pages(kind: Kind, all: boolean = false): Generator<[path: Octets, value: Octets][]> {
    const start = this.prefix + kind;
    const limit = kind === "b" ? PAGE.files : PAGE.other;
    for (let page = this.marks.list(start, limit); page.length > 0; ) {
      yield page.flatMap(([key, value]) =>
        key.includes("\0") && !all ? [] : [[key.slice(start.length), value]],
      );
      page = this.marks.list(start, limit, page.at(-1)?.[0]);
    }
  }

  private async commit(page: Page, onQueued: () => void): Promise<void> {
    const { uncommitted } = this;
    for (const change of page.marks) uncommitted.set(change[0], change);
    await this.intake.add(page, onQueued);
    for (const change of page.marks) if (uncommitted.get(change[0]) === change) uncommitted.delete(change[0]);
  }

  private key(kind: Kind, path: Octets): Octets {
    return this.prefix + kind + keyOfPath(path);
  }

  /** A directory that moves to a source with other peers is new to those. */
  private inodeKey(inode: number): Octets {
    const { scope, format } = this.settings;
    return `${scope}n${inode} ${digest(asciiJson([format, this.intake.peers?.toSorted()]))}`;
  }
}

/** The path of the directory that a file is in, which for the root is empty. */
export function directoryOf(path: Octets): Octets {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}
