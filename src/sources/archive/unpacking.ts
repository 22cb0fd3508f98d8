// Runs the parser of one archive over its bytes, and hands the entries to a PageWriter.

import type { ArticleFormat } from "../../article/encoding.ts";
import { KIB } from "../../base/units.ts";
import type { SourceIntake } from "../source.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import type { Progress } from "./archive-input.ts";
import { PackingError } from "./compression/error.ts";
import { DotEndedParser, stuffingOf } from "./dot-ended.ts";
import type { ArchiveFormat } from "./formats.ts";
import { dialectOf, MboxParser } from "./mbox.ts";
import type { EntryPlace, PageWriter } from "./page-writer.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";
import { RnewsParser } from "./rnews.ts";

const PARSERS: Record<
  ArchiveFormat,
  (offset: number, buffered: ArchiveBuffer, archive: Unpacked) => ArchiveParser
> = {
  rnews: (offset, buffered) => new RnewsParser(offset, buffered),
  mbox: (offset, buffered, { head }) => new MboxParser(offset, buffered, dialectOf(head), true),
  mboxrd: (offset, buffered) => new MboxParser(offset, buffered, "mboxrd"),
  mboxo: (offset, buffered) => new MboxParser(offset, buffered, "mboxo"),
  mboxcl2: (offset, buffered) => new MboxParser(offset, buffered, "mboxcl2"),
  "mbox-google": (offset, buffered) => new MboxParser(offset, buffered, "mbox-google"),
  "dot-ended": (offset, buffered, { head, articleFormat = "auto" }) =>
    new DotEndedParser(offset, buffered, articleFormat === "auto" ? stuffingOf(head) : articleFormat),
};
/** Up to so many NULs or ^Zs at the end fill a last block. More are what an unfinished download leaves. */
const MOST_PADDING = 16 * KIB;

export interface Unpacked {
  /** For people. */
  name: string;
  format: ArchiveFormat;
  articleFormat?: ArticleFormat;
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
    const { format, from } = archive;
    this.buffered = new ArchiveBuffer(from.offset, intake.articleDirectory);
    this.parser = PARSERS[format](from.offset, this.buffered, archive);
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
    let padding = "";
    try {
      for await (const chunk of chunks) {
        if (this.intake.signal.aborted) break;
        const text = padding + chunk.toString("latin1");
        let end = text.length;
        while (end > 0 && "\0\x1a".includes(text[end - 1] as string)) end--;
        padding = text.length - end > MOST_PADDING ? "" : text.slice(end);
        await this.take(parser.push(text.slice(0, text.length - padding.length)));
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
        format: this.parser.articleFormat ?? "text",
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
