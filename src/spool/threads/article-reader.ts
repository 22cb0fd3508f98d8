// Reads the articles of one job from their stores, with repairs if the origin asks for them, and ahead of
// time while the spool is cold.

import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount, idAt } from "../../base/packed-entries.ts";
import { prefetchMany } from "../../os/many-files.ts";
import { blocksRead } from "../../os/page-cache.ts";
import { pathUnder } from "../reference.ts";
import { PREFETCHED } from "../stores/file.ts";
import { tokenStore } from "../stores/inn/token-store.ts";
import { FILES_TOGETHER } from "../stores/small-files.ts";
import type { Store, Stored, StoreJob, StoreReader, Target } from "../stores/store.ts";
import { storeAt } from "../stores/table.ts";
import type { Articles } from "./jobs.ts";
import { requireOneArticle } from "./one-article.ts";
import { type RepairedArticle, readRepaired } from "./read-repaired.ts";

/** So many articles are asked for at a time while the spool is cold. */
const PREFETCH_ENTRIES = 256;
/** A prefetch opens each file once more, which a stray miss does not repay. This is 32 KiB. */
const COLD_BLOCKS = 64;

/** Runs `work` with a reader for these articles, and closes that. */
export type WithReader = <T>(
  articles: Articles & Pick<StoreJob, "descriptors">,
  work: (reader: ArticleReader) => T,
) => T;

export class ArticleReader {
  private readonly readers = new Map<Store, StoreReader>();
  /** The entry at which it next checks whether the spool is cold. */
  private nextCheck = 0;
  private last: Store | undefined;

  constructor(private readonly job: StoreJob) {}

  /** Entries must be read in order. */
  read(index: number, target: Target): Stored & Partial<RepairedArticle> {
    const { origin, entries, workspace } = this.job;
    if (index >= this.nextCheck) this.prefetchIfCold(index);
    const store = this.storeAt(index);
    const reader = this.readerOf(store);
    const repaired = origin.repair
      ? readRepaired(
          (part) => reader.read(index, part),
          target,
          workspace.scratch,
          // A file without an id may have replaced the listed one, but a server was asked for this very id.
          store.medium === "spool" ? "" : idAt(entries, index),
        )
      : undefined;
    const article = repaired ?? reader.read(index, target);
    workspace.lastLength = article.length;
    return article;
  }

  /** For a file that nobody has named by its message-id. Throws an InvalidArticle if it holds several articles. */
  requireOne(index: number): void {
    const store = this.storeAt(index);
    const { root, single } = this.job.origin;
    const path = single || store === tokenStore ? undefined : this.readerOf(store).pathAt?.(index);
    if (path !== undefined) requireOneArticle(pathUnder(root, path));
  }

  storeAt(index: number): Store {
    const { entries } = this.job;
    const { text, bounds } = entries;
    // Nearly every job has the entries of one store.
    if (!this.last?.owns(text, bounds[3 * index + 1] as number, bounds[3 * index + 2] as number))
      this.last = storeAt(entries, index);
    return this.last;
  }

  close(): void {
    for (const reader of this.readers.values()) reader.close?.();
  }

  private readerOf(store: Store): StoreReader {
    let reader = this.readers.get(store);
    if (!reader) {
      reader = store.open(this.job);
      this.readers.set(store, reader);
    }
    return reader;
  }

  /**
   * While this thread's reads go to the disk, tells the kernel which articles come next, so that the disk
   * works on many at once. What goes wrong is left for `read` to find.
   */
  private prefetchIfCold(from: number): void {
    const { origin, entries, workspace } = this.job;
    const blocks = blocksRead();
    const cold = blocks - workspace.blocksRead >= COLD_BLOCKS;
    workspace.blocksRead = blocks;
    this.nextCheck = from + (cold ? PREFETCH_ENTRIES : FILES_TOGETHER);
    if (!cold) return;
    const paths: Octets[] = [];
    for (let index = from; index < Math.min(this.nextCheck, entryCount(entries)); index++) {
      attempt(() => {
        const reader = this.readerOf(storeAt(entries, index));
        reader.prefetch?.(index);
        const path = reader.pathAt?.(index);
        if (path !== undefined) paths.push(path);
      });
    }
    prefetchMany(origin.root, paths, PREFETCHED);
  }
}
