// Lists a directory tree a page at a time. Paths are relative to its root.

import { lstat, opendir, readdir, stat } from "node:fs/promises";
import Denque from "denque";
import { cause, isAbsent } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { MIB } from "../../base/units.ts";
import { isSkipped } from "../housekeeping.ts";
import type { SourceIntake } from "../source.ts";
import { byNumber, sortedNames } from "./sorted-names.ts";

/** A deeper directory is reported as invalid. */
const MAX_DEPTH = 100;
/** How many paths are handed over at a time. More would keep more memory in use, and gain nothing. */
const PAGE = 512;
/** The names in a directory this large are not held as an array. */
const LARGE_DIRECTORY = 2 * MIB;

export class Walk {
  private readonly pending: Octets[];
  /** Links to directories go last, so that a directory is met under its own name if it has one. */
  private readonly links = new Denque<Octets>();
  private readonly visited = new Set<string>();

  constructor(
    private readonly root: Octets,
    starts: readonly Octets[],
    private readonly intake: SourceIntake,
    /** Called before a directory is listed. Returns whether to list it. */
    private readonly onDirectory?: (path: Octets, identity: string) => boolean,
  ) {
    this.pending = [...starts];
  }

  /** The caller finds out which names are directories, and gives them back here. */
  descend(directories: readonly Octets[]): void {
    for (let at = directories.length - 1; at >= 0; at--) this.pending.push(directories[at] as Octets);
  }

  /** An empty page asks the caller to give back the directories of all the pages so far. */
  async *pages(): AsyncGenerator<Octets[]> {
    let page: Octets[] = [];
    while (!this.intake.signal.aborted) {
      if (this.pending.length === 0) {
        if (page.length > 0) yield page;
        page = [];
        yield [];
      }
      const linked = this.pending.length === 0;
      const directory = this.pending.pop() ?? this.links.shift();
      if (directory === undefined) return;
      for await (const names of this.list(directory, linked)) {
        for (const name of names) {
          if (this.intake.final && name.startsWith(".")) await this.warnOfFolder(directory, name);
          if (isSkipped(directory, name)) continue;
          if (page.push(directory === "" ? name : `${directory}/${name}`) < PAGE) continue;
          yield page;
          page = [];
          if (this.intake.signal.aborted) return;
        }
      }
    }
  }

  private async warnOfFolder(directory: Octets, name: Octets): Promise<void> {
    const folder = [this.root, directory, name].filter(Boolean).join("/");
    if (await stat(toPath(`${folder}/cur`)).catch(() => false))
      this.intake.log.warn(
        `${toText(folder)} is a Maildir's subfolder, and is read only if it is named as a source`,
      );
  }

  private async *list(directory: Octets, linked: boolean): AsyncGenerator<Octets[]> {
    const full = directory === "" ? this.root : `${this.root}/${directory}`;
    const path = toPath(full);
    try {
      const stats = await (linked || directory === "" ? stat(path) : lstat(path));
      if (stats.isSymbolicLink()) return void this.links.push(directory);
      const identity = `${stats.dev}:${stats.ino}`;
      if (this.visited.has(identity)) return;
      this.visited.add(identity);
      if (directory.split("/").length > MAX_DEPTH) {
        return this.intake.invalid(toText(full), `it is more than ${MAX_DEPTH} directories deep`);
      }
      if (this.onDirectory?.(directory, identity) === false) return;
      if (stats.size < LARGE_DIRECTORY) return yield (await readdir(path, "latin1")).sort(byNumber);
      yield* sortedNames(await opendir(path, { encoding: "latin1", bufferSize: 1024 }));
    } catch (error) {
      if (isAbsent(error) && directory !== "") return;
      this.intake.unreadable(toText(full), cause(error));
    }
  }
}
