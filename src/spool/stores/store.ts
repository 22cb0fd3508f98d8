// Reads an article by its reference, whatever the kind: picks the store, and checks that a file is
// finished. It runs on a reader thread, and throws a StoreError for an article that cannot be read.
//
// docs/architecture.md shows how to add a store.

import type { StoredFormat } from "../../article/encoding.ts";
import { startsWithField } from "../../article/headers.ts";
import type { RepairKind } from "../../article/repair.ts";
import { attempt, isAbsent } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount, type PackedEntries, referenceAt } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import { statusOfOpen } from "../../os/files.ts";
import { prefetchMany, readsAhead } from "../../os/many-files.ts";
import { blocksRead } from "../../os/page-cache.ts";
import type { FileStatus } from "../../os/statx.ts";
import { StoreError } from "../fault.ts";
import type { Reference } from "../reference.ts";
import { fileOf, inlineArticle, kindOf, type Origin, pathOf, recordedSize } from "../reference.ts";
import type { Workspace } from "../threads/workspace.ts";
import { isDiabloAt } from "./diablo/diablo-reference.ts";
import { DiabloStore } from "./diablo/diablo-store.ts";
import { PREFETCHED, readFile, readRange, type Target } from "./file.ts";
import { endsWithTerminator } from "./inn/token.ts";
import { articlesDirectory, TokenStore } from "./inn/token-store.ts";
import { missingFile } from "./missing-file.ts";
import type { RepairedRead } from "./repairing.ts";
import { readRepaired } from "./repairing.ts";
import { FILES_TOGETHER, LONGEST_SMALL, SmallFiles } from "./small-files.ts";
import { whyUnfinished } from "./unfinished.ts";

/** A file must rest this long if its size has changed since it was queued, or it is too short to be judged. */
const REST_AFTER_CHANGE = 2 * SECOND;

/** So many articles are asked for at a time while the spool is cold. */
const PREFETCH_ENTRIES = 256;

/** Reads the references of one job, which share an origin. */
export class Store {
  /** After `read`: how the article is stored. */
  format: StoredFormat = "auto";
  /** After `read`: whether that place may since have been given to another article. */
  reusable = false;
  /** After `read`: whether it is a file that a list named, and that may never have been looked into. */
  listed = false;
  /** After `read`: what was repaired, if anything, and the article's length before that. */
  repairs: RepairKind[] | undefined;
  storedLength = 0;
  /** After `read`: whether only its headers are stored. */
  headersOnly = false;
  private tokens: TokenStore | undefined;
  private diablo: DiabloStore | undefined;
  private readonly smallFiles: SmallFiles;
  /** Whether an article that ends in a terminator is finished, which spares it a stat and the search for a writer. */
  private readonly showsEnds: boolean;
  /** The entry at which it next looks whether the spool is cold. */
  private nextLook = 0;
  /** Files under this directory were stored by INN, and are read as it reads them. */
  private readonly innArticles: Octets | undefined;

  constructor(
    private readonly origin: Origin,
    private readonly entries: PackedEntries,
    private readonly workspace: Workspace,
    /** Whether the entries were queued by a machine that may see files this one does not. */
    private readonly sharedQueue: boolean,
  ) {
    if (origin.format === "auto" && origin.innConf !== undefined)
      this.innArticles = articlesDirectory(origin.innConf);
    this.showsEnds = origin.format !== "text";
    const { bytes } = workspace.encoder;
    this.smallFiles = new SmallFiles(
      origin.root,
      entries,
      workspace,
      (reference) => this.pathOf(reference),
      (end, length) => this.listed && !(this.showsEnds && length > 4 && endsWithTerminator(bytes, end)),
    );
  }

  /** Entries must be read in order. */
  read(index: number, target: Target): number {
    if (index >= this.nextLook) this.prefetchIfCold(index);
    const repaired = this.origin.repair ? this.readRepaired(index, target) : undefined;
    const length = repaired?.length ?? this.readEntry(index, target);
    this.repairs = repaired?.kinds;
    this.storedLength = repaired?.storedLength ?? length;
    this.workspace.lastLength = length;
    return length;
  }

  close(): void {
    this.tokens?.close();
    this.diablo?.close();
  }

  private readRepaired(index: number, target: Target): RepairedRead | undefined {
    const reference = referenceAt(this.entries, index);
    const held = kindOf(reference) === "inline" ? inlineArticle(reference) : undefined;
    // This reads nothing, and only sets the format.
    if (held !== undefined) this.readEntry(index, { ...target, room: 0 });
    return readRepaired((part) => this.readEntry(index, part), held, target, this.workspace);
  }

  private readEntry(index: number, target: Target): number {
    if (isDiabloAt(this.entries, index)) return this.readFromDiablo(index, target);
    const reference = referenceAt(this.entries, index);
    const kind = kindOf(reference);
    this.reusable = kind !== "inline";
    this.listed = kind === "path";
    this.format = this.origin.format;
    if (kind === "inline") {
      const article = inlineArticle(reference);
      target.bytes.write(article, target.at, target.room, "latin1");
      return article.length;
    }
    if (kind === "token") {
      const tokens = this.tokenStore();
      const length = tokens.read(this.entries, index, target);
      this.format = tokens.format;
      return length;
    }
    const path = fileOf(reference, this.origin);
    if (this.innArticles !== undefined && path.startsWith(this.innArticles)) this.format = "inn-file";
    const small = this.smallFiles.get(index, target);
    if (small && (this.listed || small.length === recordedSize(reference))) {
      const { at, length, status } = small;
      target.at = at;
      if (status) this.requireFinished(path, status, length, target);
      return length;
    }
    try {
      return readFile(path, target, (fd, length) => {
        if (!this.listed && length === recordedSize(reference)) return;
        const { bytes, at, room } = target;
        const shown =
          this.showsEnds &&
          length > 4 &&
          (length <= room ? endsWithTerminator(bytes, at + length) : fileEndsWithTerminator(fd, length));
        if (!shown) this.requireFinished(path, statusOfOpen(fd), length, target);
      });
    } catch (error) {
      throw isAbsent(error) ? missingFile(path, this.origin) : error;
    }
  }

  private readFromDiablo(index: number, target: Target): number {
    const store = this.diabloStore();
    const length = store.read(index, target);
    this.reusable = this.listed = true;
    this.format = store.format;
    this.headersOnly = store.headersOnly;
    return length;
  }

  /**
   * While this thread's reads go to the disk, tells the kernel which articles come next, so that the disk
   * works on many at once. What goes wrong is left for `read` to find.
   */
  private prefetchIfCold(from: number): void {
    const { entries, workspace } = this;
    const blocks = blocksRead();
    const cold = blocks !== workspace.blocksRead;
    workspace.blocksRead = blocks;
    this.nextLook = from + (cold ? PREFETCH_ENTRIES : FILES_TOGETHER);
    if (!cold) return;
    const withPaths = !readsAhead() || workspace.lastLength >= LONGEST_SMALL;
    const paths: Octets[] = [];
    for (let index = from; index < Math.min(this.nextLook, entryCount(entries)); index++) {
      const reference = referenceAt(entries, index);
      if (kindOf(reference) === "token") attempt(() => this.tokenStore().prefetch(entries, index));
      if (kindOf(reference) === "diablo") this.diabloStore().prefetch(index);
      const path = withPaths ? this.pathOf(reference) : undefined;
      if (path !== undefined) paths.push(path);
    }
    prefetchMany(this.origin.root, paths, PREFETCHED);
  }

  /** If the article is a file of its own, and that can be told without an error. */
  private pathOf(reference: Reference): Octets | undefined {
    return kindOf(reference) === "token"
      ? attempt(() => this.tokenStore().pathOf(reference))
      : pathOf(reference);
  }

  private tokenStore(): TokenStore {
    this.tokens ??= new TokenStore(this.origin.innConf, this.workspace, this.smallFiles, this.sharedQueue);
    return this.tokens;
  }

  private diabloStore(): DiabloStore {
    this.diablo ??= new DiabloStore(this.origin, this.entries, this.workspace);
    return this.diablo;
  }

  private requireFinished(
    path: Octets,
    stats: FileStatus,
    length: number,
    { bytes, at, room }: Target,
  ): void {
    const end = at + Math.min(length, room);
    const doubtful = !this.listed || (length < 100 && !startsWithField(bytes, at, end));
    const settle = Math.max(this.origin.settle ?? 0, doubtful ? REST_AFTER_CHANGE : 0);
    const why = whyUnfinished(path, stats, {
      settle,
      final: this.origin.final === true,
      listed: this.listed,
    });
    if (!why && (stats.size === length || !stats.isFile())) return;
    const cutOff =
      why?.sign === "cut off" ? " or has been cut off, and if it stays so it will be sent as it is" : "";
    throw new StoreError("unavailable", `it is still being written${cutOff}`, {
      sign: "unfinished",
      wait: why?.sign === "new" ? why.wait : undefined,
    });
  }
}

function fileEndsWithTerminator(fd: number, length: number): boolean {
  const tail = Buffer.allocUnsafe(4);
  return (
    readRange(fd, tail, 0, tail.length, length - tail.length) === tail.length &&
    endsWithTerminator(tail, tail.length)
  );
}

/** Runs `work` with a store for these entries, and closes that. */
export type WithStore = <T>(
  articles: { origin: string; entries: PackedEntries },
  work: (store: Store) => T,
) => T;
