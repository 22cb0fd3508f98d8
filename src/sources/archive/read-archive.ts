// Takes the articles out of an rnews batch or an mbox. Compressed data cannot be read from the
// middle, and batches are deleted once taken, so the articles themselves go into the queue.

import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { peek } from "../../base/peek.ts";
import { MIB } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { isFault } from "../../spool/fault.ts";
import { inlineReference } from "../../spool/reference.ts";
import { inspectText } from "../../spool/threads/inspect.ts";
import type { ArticleInfo } from "../../spool/threads/jobs.ts";
import { detectEncoding } from "../line-splitter.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import { CompressionError, decompress, skipping } from "./decompress.ts";
import type { ArchiveFormat } from "./formats.ts";
import { archiveFormatOf, HEAD_BYTES, mayBecomeArchive } from "./formats.ts";
import { discard, type HeldArticle, holdArticle } from "./held-article.ts";
import { MboxParser } from "./mbox.ts";
import { type ArchiveEntry, type ArchiveParser, REST } from "./parser.ts";
import { RnewsParser } from "./rnews.ts";

/** How much of an archive is committed at a time. */
const PAGE_BYTES = 2 * MIB;
/** Compressed data that expands this far without an article in it is not news. */
const MOST_BARREN_BYTES = 4 * MAX_ARTICLE_BYTES;

const PARSERS: Record<ArchiveFormat, new (offset: number, buffered: ArchiveBuffer) => ArchiveParser> = {
  rnews: RnewsParser,
  mbox: MboxParser,
};

/** How far an archive has been queued. Offsets count bytes after decompression. */
export interface Progress {
  offset: number;
  compressed?: boolean;
  /** Whether there is more in it that has been neither queued nor reported. */
  more?: boolean;
  /** If its last entry waits: how long the file must rest. */
  needsRest?: number;
  /** Where the last article starts, if only the end of the file ended it. */
  openEnded?: number;
}

export interface ArchiveInput {
  name: Octets;
  format?: ArchiveFormat;
  fresh: boolean;
  /** Where to go on from. */
  from: Progress;
  /** The bytes from a position on. A pipe is asked once, for 0. */
  open(position: number): AsyncIterable<Buffer>;
  /** Once the bytes have ended: for how long nobody has been writing them. It first waits up to `rest`. */
  rested(rest?: number): Promise<number>;
  marks(progress: Progress): Promise<MarkChange[]>;
}

/** If the end of the archive is left because it may be unfinished, resolves to how long it must rest. */
export async function readArchive(intake: SourceIntake, input: ArchiveInput): Promise<number | undefined> {
  const name = toText(input.name);
  try {
    const { head, chunks, compressed } = await decompress(input.open(0), HEAD_BYTES);
    const format = input.format ?? archiveFormatOf(head);
    if (!format) {
      if (intake.signal.aborted) return undefined;
      const undecided = head.length === 0 || mayBecomeArchive(head);
      if (undecided && (await input.rested(REST.unproven)) < REST.cutOff) return REST.cutOff;
      if (head.length > 0) intake.invalid(name, "it holds neither an rnews batch nor an mbox");
      return undefined;
    }
    const { bom } = detectEncoding(head);
    const offset = Math.max(input.from.offset, bom);
    let rest = compressed || offset === bom ? skipping(chunks, offset) : input.open(offset);
    const { openEnded } = input.from;
    if (openEnded !== undefined) {
      const next = await peek(rest, (bytes) => bytes.length >= HEAD_BYTES);
      rest = next.chunks;
      if (!"From ".startsWith(next.head.toString("latin1").trimStart().slice(0, 5))) {
        const from = { offset: openEnded, compressed, more: true };
        const cause = `the entry at offset ${openEnded} has grown since it was queued, so peers may have it cut short`;
        await intake.gap(name, `${cause}; it is offered again`);
        await saveMarks(intake, await input.marks(from));
        return await readArchive(intake, { ...input, from });
      }
    }
    const buffered = new ArchiveBuffer(offset, intake.articleDirectory);
    const parser = new PARSERS[format](offset, buffered);
    return await new Unpacking(intake, input, parser, buffered, compressed)
      .run(rest)
      .finally(() => buffered.close());
  } catch (error) {
    if (!(error instanceof CompressionError)) throw error;
    if (intake.signal.aborted) return undefined;
    if (error.cutOff && (await input.rested(REST.unproven)) < REST.cutOff) return REST.cutOff;
    intake.invalid(name, error.message);
    return undefined;
  }
}

class Unpacking {
  /** The small articles and the damage that have been met since the last commit. */
  private page: Exclude<ArchiveEntry, { pieces: unknown }>[] = [];
  private committed: number;
  /** Whether an entry has followed the place that reading started from. */
  private advanced = false;

  constructor(
    private readonly intake: SourceIntake,
    private readonly input: ArchiveInput,
    private readonly parser: ArchiveParser,
    private readonly buffered: ArchiveBuffer,
    private readonly compressed: boolean,
  ) {
    this.committed = parser.offset;
  }

  async run(chunks: AsyncIterable<Buffer>): Promise<number | undefined> {
    const { intake, input, parser, buffered } = this;
    let broken: CompressionError | undefined;
    try {
      for await (const chunk of chunks) {
        if (intake.signal.aborted) break;
        await this.take(parser.push(chunk.toString("latin1")));
        if (this.compressed && buffered.end - parser.offset > MOST_BARREN_BYTES) {
          throw new CompressionError(`it expands to more than ${MOST_BARREN_BYTES} bytes without an article`);
        }
        await buffered.spill();
      }
    } catch (error) {
      if (!(error instanceof CompressionError)) throw error;
      broken = error;
    }
    if (intake.signal.aborted) return undefined;
    const needsRest = await this.finish(broken, broken && !broken.cutOff ? Infinity : await input.rested());
    const worthWaiting = needsRest === REST.unproven || (needsRest !== undefined && intake.final);
    if (!worthWaiting || intake.signal.aborted) return needsRest;
    return this.finish(broken, await input.rested(REST.unproven));
  }

  /** Commits all that is left but a last entry that must wait, and returns for how long it must. */
  private async finish(broken: CompressionError | undefined, rested: number): Promise<number | undefined> {
    const { parser, buffered } = this;
    const waits = broken !== undefined && rested < REST.cutOff;
    const last = parser.end(!broken, rested);
    await this.take(broken && !waits ? explained(last, broken, buffered.end) : last);
    const needsRest = waits ? REST.cutOff : parser.needsRest;
    await this.commit({ ...this.progress(), more: needsRest !== undefined, needsRest });
    return needsRest;
  }

  private async take(entries: Iterable<ArchiveEntry>): Promise<void> {
    for (const entry of entries) {
      if (this.intake.signal.aborted) return;
      if ("pieces" in entry) await this.takeLarge(entry.offset, entry.pieces);
      else this.page.push(entry);
      this.advanced = true;
      if (this.parser.offset - this.committed < PAGE_BYTES) continue;
      await this.commit(this.progress());
      await this.intake.room();
    }
  }

  /** It has a bundle to itself, so that its file goes as soon as it has been sent. */
  private async takeLarge(offset: number, pieces: Iterable<Octets>): Promise<void> {
    const { intake, input } = this;
    if (this.page.length > 0) await this.commit({ offset, compressed: this.compressed, more: true });
    if (intake.signal.aborted) return;
    const article = await holdArticle(intake, input.name, "text", pieces);
    this.advanced = true;
    if (isFault(article)) return this.report(offset, article.cause);
    const marks = await input.marks(this.progress()).catch(async (error: unknown) => {
      await discard(intake, article);
      throw error;
    });
    await this.add(article, marks, this.parser.offset);
    await intake.room();
  }

  private progress(): Progress {
    const { parser, compressed } = this;
    const openEnded = this.advanced ? parser.openEnded : this.input.from.openEnded;
    return { offset: parser.offset, compressed, more: true, openEnded };
  }

  private async commit(progress: Progress): Promise<void> {
    const { intake, input } = this;
    if (intake.signal.aborted) return;
    const marks = await input.marks(progress);
    const inspections: ArticleInfo[] = [];
    const references: Octets[] = [];
    for (const entry of this.page.splice(0)) {
      if ("damage" in entry) {
        this.report(entry.offset, entry.damage);
        continue;
      }
      const info = inspectText(entry.article, intake.wantsFields());
      if (isFault(info)) this.report(entry.offset, info.cause);
      else {
        references.push(inlineReference(entry.article));
        inspections.push(info);
      }
    }
    const ids = inspections.map(({ id }) => id);
    const origin = { root: input.name, format: "text" } as const;
    await this.add({ origin, entries: pack(ids, references), inspections }, marks, progress.offset);
  }

  private add(articles: HeldArticle, marks: MarkChange[], offset: number): Promise<void> {
    this.committed = offset;
    return this.intake.add({ ...articles, marks, fresh: this.input.fresh });
  }

  private report(offset: number, cause: string): void {
    const place = `${toText(this.input.name)} at offset ${offset}${this.compressed ? " (uncompressed)" : ""}`;
    this.intake.invalid(place, cause);
  }
}

/** The last entries of compressed data that broke off at `end`, with that as the cause of their damage. */
function* explained(
  entries: Iterable<ArchiveEntry>,
  { message }: Error,
  end: number,
): Generator<ArchiveEntry> {
  let told = false;
  for (const entry of entries) {
    told ||= "damage" in entry;
    yield "damage" in entry ? { ...entry, damage: `${entry.damage}; ${message}` } : entry;
  }
  if (!told) yield { offset: end, damage: message };
}
