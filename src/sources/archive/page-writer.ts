// Gathers the entries of an archive into pages, and commits each with the mark that says how far it reaches.
// Compressed data cannot be read from the middle, and batches are deleted once taken, so the articles
// themselves go into the queue.

import type { ArticleFormat } from "../../article/encoding.ts";
import { repair } from "../../article/repair.ts";
import type { Octets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { KIB, MIB } from "../../base/units.ts";
import { isFault } from "../../spool/fault.ts";
import { inlineReference } from "../../spool/stores/inline-store.ts";
import { inspectText } from "../../spool/threads/inspect.ts";
import type { ArticleInfo } from "../../spool/threads/jobs.ts";
import type { SourceIntake } from "../source.ts";
import type { ArchiveInput, Progress } from "./archive-input.ts";
import { discard, holdArticle } from "./held-article.ts";

/** How much of an archive is committed at a time. */
const PAGE_BYTES = 2 * MIB;
/** Every entry counts as at least this, which bounds their number. */
const LEAST_BYTES = KIB / 4;

/** Where an entry is, and how it is stored. */
export interface EntryPlace {
  /** For people. */
  place(): string;
  format: ArticleFormat;
  /** The progress up to the entry, and past it. */
  before(): Progress;
  after(): Progress;
}

export class PageWriter {
  private references: Octets[] = [];
  private inspections: ArticleInfo[] = [];
  /** Reported at the commit, so that what is read again after a change is not reported twice. */
  private invalid: [place: string, cause: string][] = [];
  private format: ArticleFormat = "text";
  private bytes = 0;

  constructor(
    private readonly intake: SourceIntake,
    private readonly input: ArchiveInput,
    private readonly onArticle: () => void,
  ) {}

  /** Returns why it is no article, if it is none. */
  async addSmall(text: Octets, entry: EntryPlace): Promise<string | undefined> {
    const repaired = this.intake.repair ? repair(text) : undefined;
    const article = repaired?.text ?? text;
    const info = inspectText(article, this.intake.wantsFields());
    if (isFault(info)) return info.cause;
    if (entry.format !== this.format && this.references.length > 0) await this.commit(entry.before());
    this.format = entry.format;
    this.references.push(inlineReference(article));
    this.inspections.push(repaired ? { ...info, repairs: repaired.kinds } : info);
    this.onArticle();
    await this.grow(article.length, entry);
    return undefined;
  }

  /** As `addSmall`. It has a bundle to itself, so that its file goes as soon as it has been sent. */
  async addLarge(
    pieces: Iterable<Octets> | AsyncIterable<Octets>,
    entry: EntryPlace,
  ): Promise<string | undefined> {
    const { intake, input } = this;
    if (this.bytes > 0) await this.commit(entry.before());
    if (intake.signal.aborted) return undefined;
    const article = await holdArticle(intake, input.name, entry.format, pieces);
    if (isFault(article)) return article.cause;
    const marks = await input.marks(entry.after()).catch(async (error: unknown) => {
      await discard(intake, article);
      throw error;
    });
    // A stop may have cut the pieces short.
    if (intake.signal.aborted) await discard(intake, article);
    else await intake.add({ ...article, marks, fresh: input.fresh });
    this.onArticle();
    await intake.room();
    return undefined;
  }

  async addInvalid(cause: string, entry: EntryPlace): Promise<void> {
    this.invalid.push([entry.place(), cause]);
    await this.grow(0, entry);
  }

  async commit(progress: Progress): Promise<void> {
    const { intake, input, references, inspections, format } = this;
    if (intake.signal.aborted) return;
    const marks = await input.marks(progress);
    for (const [place, cause] of this.invalid) intake.invalid(place, cause);
    [this.references, this.inspections, this.invalid, this.bytes] = [[], [], [], 0];
    const entries = pack(
      inspections.map(({ id }) => id),
      references,
    );
    const origin = { root: input.name, format };
    await intake.add({ origin, entries, inspections, marks, fresh: input.fresh });
  }

  private async grow(bytes: number, entry: EntryPlace): Promise<void> {
    this.bytes += Math.max(LEAST_BYTES, bytes);
    if (this.bytes < PAGE_BYTES) return;
    await this.commit(entry.after());
    await this.intake.room();
  }
}
