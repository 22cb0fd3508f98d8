// Takes the articles out of a tar or a zip. A member is an article, a file of several, or another
// container, and may be compressed. One that is damaged is reported, and reading goes on at the next.

import type { FileHandle } from "node:fs/promises";
import { tmpdir } from "node:os";
import { bomLength, InvalidArticle, startsWithField } from "../../../article/headers.ts";
import { SecondArticle } from "../../../article/several.ts";
import { type Octets, toText } from "../../../base/octets.ts";
import { abandon, peek, skipping } from "../../../base/peek.ts";
import { plural } from "../../../base/units.ts";
import { QUIET } from "../../../spool/stores/unfinished.ts";
import { isHousekeeping, isSkippedMember } from "../../housekeeping.ts";
import { detectEncoding } from "../../line-splitter.ts";
import type { SourceIntake } from "../../source.ts";
import { type ArchiveInput, mayBeCompleted, type Progress } from "../archive-input.ts";
import { type Decompressed, decompress } from "../compression/decompress.ts";
import { PackingError } from "../compression/error.ts";
import type { Expansion } from "../compression/expansion.ts";
import { type ArchiveFormat, archiveFormatOf, containerOf, HEAD_BYTES } from "../formats.ts";
import { asOneArticle, createNameless, LARGE_ARTICLE, writing } from "../held-article.ts";
import type { EntryPlace, PageWriter } from "../page-writer.ts";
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
  writer: PageWriter,
  expansion: Expansion,
): Promise<number | undefined> {
  const name = toText(input.name);
  const reading = new ContainerReading(intake, input, writer, expansion);
  const broken = await reading.readMembers(name, [], bytes).catch((error: unknown) => {
    if (error instanceof PackingError) return error;
    throw error;
  });
  if (intake.signal.aborted) return undefined;
  const waits = broken?.cutOff && (await mayBeCompleted(input));
  const needsQuiet = waits ? QUIET.cutOff : undefined;
  // After a break the mark stays there, in case the file is completed.
  await writer.commit({ ...reading.progress, more: waits === true, needsRest: needsQuiet });
  if (broken && !waits && !intake.signal.aborted)
    intake.invalid(name, `${broken.message}${reading.whereBroken}`);
  if (reading.links > 0)
    intake.log.info(`${name}: passed over ${plural(reading.links, "link")}, since only files hold articles`);
  return needsQuiet;
}

class ContainerReading {
  links = 0;
  /** Everything before this has been given to the writer. */
  progress: Progress;
  private lastPath: Octets | undefined;

  constructor(
    private readonly intake: SourceIntake,
    private readonly input: ArchiveInput,
    private readonly writer: PageWriter,
    private readonly expansion: Expansion,
  ) {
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
      const onDamage = (cause: string, index: number): unknown =>
        index >= from && this.intake.invalid(name, cause);
      for await (const member of file
        ? zipMembers(file, from, this.expansion)
        : tarMembers(chunks, onDamage)) {
        if (this.intake.signal.aborted) return;
        if (member.index < from) {
          for await (const _ of member.chunks) this.expansion.reset();
          continue;
        }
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
    let cause = member.unread;
    let bytes: Decompressed | undefined;
    try {
      if (member.link !== undefined) cause = this.passLink(member.link);
      else if (cause === undefined) {
        bytes = await decompress(member.chunks, this.expansion);
        const format = this.input.format ?? archiveFormatOf(bytes.head, member.path);
        if (containerOf(bytes.head)) await this.readMembers(name, indexes, bytes);
        else if (format) await this.readBatch(name, format, member, bytes);
        else cause = await this.readArticle(bytes, member.path, entry);
      }
    } catch (error) {
      const isOwn = error instanceof PackingError || error instanceof InvalidArticle;
      if (!isOwn || member.broke || this.expansion.exceeded) throw error;
      cause = error.message;
    } finally {
      if (bytes) await abandon(bytes.chunks);
    }
    if (cause !== undefined && !isHousekeeping(member.path)) await this.writer.addInvalid(cause, entry);
  }

  /** Its article is mostly there under another name. Returns why it is not, if that shows. */
  private passLink(target: Octets): string | undefined {
    if (isSkippedMember(target.replace(/^(?:\.\.?\/)+/, "")))
      return `it is a link to ${toText(target)}, which is not read; unpack it first`;
    this.links++;
    return undefined;
  }

  /** Resolves to why it is no article, if it is none. */
  private async readArticle(
    { head, chunks }: Decompressed,
    path: Octets,
    entry: EntryPlace,
  ): Promise<string | undefined> {
    // The rest of what is plainly no news is not decoded.
    const mayBeNews =
      this.intake.repair ||
      head.length < HEAD_BYTES ||
      startsWithField(head, bomLength(head, 0, 3), head.length);
    if (!mayBeNews) return this.writer.addSmall(head.toString("latin1", 0, HEAD_BYTES), entry);
    const start = await peek(chunks, ({ length }) => length > LARGE_ARTICLE);
    const pieces = asOneArticle(start.chunks, new SecondArticle(path));
    if (start.head.length > LARGE_ARTICLE) return this.writer.addLarge(pieces, entry);
    let text: Octets = "";
    // This also brings out an error that came after the head.
    for await (const piece of pieces) text += piece;
    return this.writer.addSmall(text, entry);
  }

  private async readBatch(
    name: string,
    format: ArchiveFormat,
    member: Member,
    { head, chunks }: Decompressed,
  ): Promise<void> {
    const from = { ...this.progress, offset: Math.max(this.progress.offset, detectEncoding(head).bom) };
    const unpacking = new Unpacking(this.intake, this.writer, {
      name,
      format,
      articleFormat: this.input.articleFormat,
      head,
      from,
    });
    try {
      const broken = await unpacking.read(skipping(chunks, from.offset, this.expansion.reset));
      if (this.intake.signal.aborted) return;
      // If the container has broken off, that is reported once for all, or waited for.
      const ends = member.broke || this.expansion.exceeded;
      await unpacking.end(broken, ends ? 0 : Infinity, ends);
      this.progress = unpacking.progress;
      if (broken && ends) throw broken;
    } finally {
      await unpacking.close();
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
