// The ledger: which files of a spool directory have been taken in. Dates are no guide, since a file that is
// moved or copied in may have any. Its marks, after the source's prefix:
//
//   f PATH    the file's stamp, and the message-id it had
//   a PATH    how far an archive has been read
//   d PATH    a directory in which files were found, as JSON
//   r         the inode of the root, when it last had files
//   s         what the last sweep left, as JSON
//   v         present if its path index is complete (ledger-upgrade.ts)
//
// And after the scope alone, so that a directory is recognised wherever it is moved:
//
//   n INODE DIGEST   the root and the path that it had, for sources that feed the peers of that digest

import { digest } from "../../base/digest.ts";
import { asciiJson, type Octets } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";
import { markPrefix, type SourceIntake, type SourceSettings } from "../source.ts";
import { PathIndex } from "./path-index.ts";

/** A key must stay well under LMDB's 1,978 bytes. */
const LONGEST_KEY = 1000;
/** How many marks are listed at a time. */
const PAGE = 4096;

type Kind = "f" | "a" | "d";

export interface KnownFile {
  stamp: string;
  id: Octets;
}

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
  readonly marks: Marks;
  readonly prefix: Octets;
  private changing: Promise<unknown> = Promise.resolve();

  constructor(
    readonly root: Octets,
    private readonly settings: SourceSettings,
    private readonly intake: Pick<SourceIntake, "marks" | "peers">,
  ) {
    this.marks = intake.marks;
    this.prefix = markPrefix(settings, `directory ${root}`);
    this.index = new PathIndex(this.marks, settings.scope, root, settings.format);
  }

  get size(): number {
    return this.marks.count(`${this.prefix}f`);
  }

  /** Runs changes one at a time, so that each finds what those before it have committed. */
  inTurn(change: () => Promise<void>): Promise<void> {
    const done = this.changing.then(change);
    this.changing = done.catch(() => {});
    return done;
  }

  get(path: Octets): KnownFile | undefined {
    const value = this.marks.get(this.key("f", path));
    return value === undefined ? undefined : parseKnownFile(value);
  }

  record(path: Octets, known: KnownFile | undefined): MarkChange {
    return [this.key("f", path), known && `${known.stamp} ${known.id}`];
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

  /** What was known of a file under the name that its directory had before. */
  formerly({ former }: KnownDirectory, path: Octets): FormerFile | undefined {
    if (!former) return undefined;
    const [root, directory] = former;
    const name = path.slice(path.lastIndexOf("/") + 1);
    const ledger = root === this.root ? this : new Ledger(root, this.settings, this.intake);
    const before = directory === "" ? name : `${directory}/${name}`;
    const known = ledger.get(before);
    return known && { ...known, root, path: before };
  }

  /** The marks of one kind by path, a page at a time, but for the few whose paths are too long to be keys. */
  *pages(kind: Kind | "x"): Generator<[path: Octets, value: Octets][]> {
    const start = this.prefix + kind;
    for (let page = this.marks.list(start, PAGE); page.length > 0; ) {
      yield page.flatMap(([key, value]) => (key.includes("\0") ? [] : [[key.slice(start.length), value]]));
      page = this.marks.list(start, PAGE, page.at(-1)?.[0]);
    }
  }

  private key(kind: Kind, path: Octets): Octets {
    return this.prefix + kind + (path.length <= LONGEST_KEY ? path : `\0${digest(path)}`);
  }

  /** A directory that moves to a source with other peers is new to those. */
  private inodeKey(inode: number): Octets {
    const { scope, format } = this.settings;
    return `${scope}n${inode} ${digest(asciiJson([format, this.intake.peers?.toSorted()]))}`;
  }
}

export function parseKnownFile(value: Octets): KnownFile {
  const space = value.indexOf(" ");
  return { stamp: value.slice(0, space), id: value.slice(space + 1) };
}

/** The path of the directory that a file is in, which for the root is empty. */
export function directoryOf(path: Octets): Octets {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

export function inodeOf(stamp: string): number {
  return Number(stamp.split(":")[1]);
}

export function withSize(stamp: string, size: number): string {
  return size + stamp.slice(stamp.indexOf(":"));
}
