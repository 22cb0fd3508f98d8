// Takes the articles out of a tar or a zip. A member is an article, an rnews batch, an mbox or another
// container, and may be compressed. One that is damaged is reported, and reading goes on at the next.

import type { FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { type Octets, toText } from "../../../base/octets.ts";
import { peek, skipping } from "../../../base/peek.ts";
import { QUIET } from "../../../spool/stores/unfinished.ts";
import { isHousekeeping, isSkippedMember } from "../../housekeeping.ts";
import { detectEncoding } from "../../line-splitter.ts";
import type { SourceIntake } from "../../source.ts";
import { type ArchiveInput, mayBeCompleted, type Progress } from "../archive-input.ts";
import { type Decompressed, decompress } from "../compression/decompress.ts";
import { MOST_WITHOUT_ARTICLE, PackingError, withoutArticles } from "../compression/error.ts";
import { type ArchiveFormat, archiveFormatOf, containerOf } from "../formats.ts";
import { createNameless, LARGE_ARTICLE, writing } from "../held-article.ts";
import { type EntryPlace, PageWriter } from "../page-writer.ts";
import { Unpacking } from "../unpacking.ts";
import type { Member } from "./member.ts";
import { tarMembers } from "./tar.ts";
import { zipMembers } from "./zip.ts";

/** Bounds containers within containers, since a zip can be made to hold itself. */
const MOST_LEVELS = 3;

/** As `readArchive`. */
export async function readContainer(
  intake: SourceIntake,
  input: ArchiveInput,
  bytes: Decompressed,
): Promise<number | undefined> {
  const name = toText(input.name);
  const reading = new ContainerReading(intake, input);
  const broken = await reading.readMembers(name, [], bytes).catch((error: unknown) => {
    if (error instanceof PackingError) return error;
    throw error;
  });
  if (intake.signal.aborted) return undefined;
  const waits = broken?.cutOff && (await mayBeCompleted(input));
  const needsQuiet = waits ? QUIET.cutOff : undefined;
  // After a break the mark stays there, in case the file is completed.
  await reading.writer.commit({ ...reading.progress, more: waits === true, needsRest: needsQuiet });
  if (broken && !waits && !intake.signal.aborted)
    intake.invalid(name, `${broken.message}${reading.whereBroken}`);
  return needsQuiet;
}

class ContainerReading {
  readonly writer: PageWriter;
  /** Everything before this has been given to the writer. */
  progress: Progress;
  private lastPath: Octets | undefined;

  constructor(
    private readonly intake: SourceIntake,
    private readonly input: ArchiveInput,
  ) {
    this.writer = new PageWriter(intake, input);
    this.progress = progressAt(input.from.member ?? [0], input.from.offset);
  }

  get whereBroken(): string {
    return this.lastPath === undefined
      ? ""
      : `; nothing after the start of ${toText(this.lastPath)} could be read`;
  }

  /** `indexes` are those of the container itself, in the ones around it. */
  async readMembers(
    name: string,
    indexes: number[],
    { head, chunks, compressed }: Decompressed,
  ): Promise<undefined> {
    if (indexes.length === MOST_LEVELS)
      throw new PackingError(`it lies within ${MOST_LEVELS} other archives`);
    const from = this.progress.member?.[indexes.length] ?? 0;
    const zip = containerOf(head) === "zip";
    const own = zip && indexes.length === 0 && !compressed ? this.input.file?.() : undefined;
    const copy = zip && !own ? await this.copyOf(chunks) : undefined;
    const file = own ?? copy;
    try {
      for await (const member of file
        ? zipMembers(file, from)
        : tarMembers(compressed ? this.limitExpansion(chunks) : chunks, from, (cause) =>
            this.intake.invalid(name, cause),
          )) {
        if (this.intake.signal.aborted) return;
        if (isSkippedMember(member.path)) continue;
        if (member.index > from) this.progress = progressAt([...indexes, member.index]);
        else if (this.progress.member?.length === indexes.length)
          this.progress = progressAt([...indexes, from]);
        this.lastPath = member.path;
        await this.readMember(`${name}: ${toText(member.path)}`, [...indexes, member.index], member);
        this.progress = progressAt([...indexes, member.index + 1]);
      }
    } finally {
      await copy?.close();
    }
  }

  private async readMember(name: string, indexes: number[], member: Member): Promise<void> {
    const entry: EntryPlace = {
      place: () => name,
      format: this.input.articleFormat ?? "auto",
      before: () => progressAt(indexes),
      after: () => progressAt(indexes.with(-1, member.index + 1)),
    };
    let cause: string | undefined;
    try {
      const bytes = await decompress(member.chunks);
      const format = this.input.format ?? archiveFormatOf(bytes.head);
      if (containerOf(bytes.head)) await this.readMembers(name, indexes, bytes);
      else if (format) await this.readBatch(name, format, member, bytes);
      else cause = await this.readArticle(bytes.chunks, entry);
    } catch (error) {
      if (!(error instanceof PackingError) || member.broke) throw error;
      cause = error.message;
    }
    if (cause !== undefined && !isHousekeeping(member.path)) await this.writer.addInvalid(cause, entry);
  }

  /** Resolves to why it is no article, if it is none. */
  private async readArticle(bytes: AsyncIterable<Buffer>, entry: EntryPlace): Promise<string | undefined> {
    const start = await peek(bytes, ({ length }) => length > LARGE_ARTICLE);
    if (start.head.length > LARGE_ARTICLE) return this.writer.addLarge(asOctets(start.chunks), entry);
    let text: Octets = "";
    // This also brings out an error that came after the head.
    for await (const piece of asOctets(start.chunks)) text += piece;
    return this.writer.addSmall(text, entry);
  }

  private async readBatch(
    name: string,
    format: ArchiveFormat,
    member: Member,
    { head, chunks }: Decompressed,
  ): Promise<void> {
    const from = { ...this.progress, offset: Math.max(this.progress.offset, detectEncoding(head).bom) };
    const unpacking = new Unpacking(this.intake, this.writer, { name, format, head, from });
    try {
      const broken = await unpacking.read(skipping(chunks, from.offset));
      if (this.intake.signal.aborted) return;
      // If the container has broken off, that is reported once for all, or waited for.
      await unpacking.end(broken, member.broke ? 0 : Infinity, member.broke);
      this.progress = unpacking.progress;
      if (broken && member.broke) throw broken;
    } finally {
      await unpacking.close();
    }
  }

  private async *limitExpansion(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    const { writer, input } = this;
    let [articles, sinceArticle] = [writer.articles, 0];
    for await (const chunk of chunks) {
      // The articles of an earlier run are passed over uncounted.
      const passing = input.from.member !== undefined && writer.articles === 0;
      sinceArticle = passing || writer.articles > articles ? 0 : sinceArticle + chunk.length;
      articles = writer.articles;
      if (sinceArticle > MOST_WITHOUT_ARTICLE) throw withoutArticles();
      yield chunk;
    }
  }

  /** A zip that comes through a pipe, a decompressor or another container must be put in a file. */
  private async copyOf(chunks: AsyncIterable<Buffer>): Promise<FileHandle> {
    const directory = this.intake.articleDirectory ?? tmpdir();
    const file = await writing(directory, () => createNameless(directory), "a copy of a zip in it");
    try {
      for await (const chunk of chunks) {
        if (this.intake.signal.aborted) break;
        await writing(directory, () => file.appendFile(chunk), "a copy of a zip in it");
      }
      return file;
    } catch (error) {
      await file.close();
      throw error;
    }
  }
}

function progressAt(member: number[], offset: number = 0): Progress {
  return { member, offset, compressed: true, more: true };
}

async function* asOctets(chunks: AsyncIterable<Buffer>): AsyncGenerator<Octets> {
  for await (const chunk of chunks) yield chunk.toString("latin1");
}
