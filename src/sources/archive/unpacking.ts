// Runs the parser of one rnews batch or mbox over its bytes, and hands the entries to a PageWriter.

import type { SourceIntake } from "../source.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import type { Progress } from "./archive-input.ts";
import { MOST_WITHOUT_ARTICLE, PackingError, withoutArticles } from "./compression/error.ts";
import type { ArchiveFormat } from "./formats.ts";
import { dialectOf, MboxParser } from "./mbox.ts";
import type { EntryPlace, PageWriter } from "./page-writer.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";
import { RnewsParser } from "./rnews.ts";

export interface Unpacked {
  /** For people. */
  name: string;
  format: ArchiveFormat;
  head: Buffer;
  /** Where the bytes that it will be given start. */
  from: Progress;
}

export class Unpacking {
  readonly parser: ArchiveParser;
  private readonly buffered: ArchiveBuffer;
  /** Whether an entry has followed the place that reading started from. */
  private advanced = false;

  constructor(
    private readonly intake: SourceIntake,
    private readonly writer: PageWriter,
    private readonly archive: Unpacked,
  ) {
    const { format, head, from } = archive;
    this.buffered = new ArchiveBuffer(from.offset, intake.articleDirectory);
    this.parser =
      format === "rnews"
        ? new RnewsParser(from.offset, this.buffered)
        : new MboxParser(from.offset, this.buffered, format === "mbox" ? dialectOf(head) : format);
  }

  get progress(): Progress {
    const { from } = this.archive;
    const openEnded = this.advanced ? this.parser.openEnded : from.openEnded;
    return {
      offset: this.parser.offset,
      member: from.member,
      compressed: from.compressed,
      more: true,
      openEnded,
    };
  }

  /** Resolves to the error that broke the bytes off, if one did. */
  async read(chunks: AsyncIterable<Buffer>): Promise<PackingError | undefined> {
    const { parser, buffered } = this;
    try {
      for await (const chunk of chunks) {
        if (this.intake.signal.aborted) break;
        await this.take(parser.push(chunk.toString("latin1")));
        if (this.archive.from.compressed && buffered.end - parser.offset > MOST_WITHOUT_ARTICLE)
          return withoutArticles();
        await buffered.spill();
      }
      return undefined;
    } catch (error) {
      if (error instanceof PackingError) return error;
      throw error;
    }
  }

  /** Takes all that is left but a last entry that must wait. `broken` is reported unless the input may go on. */
  end(broken: PackingError | undefined, quiet: number, mayGoOn: boolean): Promise<void> {
    const last = this.parser.end(!broken, quiet);
    return this.take(broken && !mayGoOn ? explained(last, broken, this.buffered.end) : last);
  }

  close(): Promise<void> {
    const { foreignAt } = this.parser;
    if (foreignAt !== undefined)
      this.intake.log.warn(
        `${this.archive.name} seems to go on as another kind of archive at offset ${foreignAt}, which was sent as part of one article; if so, split it there`,
      );
    return this.buffered.close();
  }

  private async take(entries: Iterable<ArchiveEntry>): Promise<void> {
    const { writer } = this;
    const { name, from } = this.archive;
    for (const entry of entries) {
      if (this.intake.signal.aborted) return;
      this.advanced = true;
      const { offset } = entry;
      const place: EntryPlace = {
        place: () => `${name} at offset ${offset}${from.compressed && !from.member ? " (uncompressed)" : ""}`,
        format: "text",
        before: () => ({ ...this.progress, offset, openEnded: undefined }),
        after: () => this.progress,
      };
      const cause =
        "damage" in entry
          ? entry.damage
          : await ("pieces" in entry
              ? writer.addLarge(entry.pieces, place)
              : writer.addSmall(entry.article, place));
      if (cause !== undefined) await writer.addInvalid(cause, place);
    }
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
