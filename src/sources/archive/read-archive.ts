// Takes the articles out of an archive: a file of several or a container, compressed or not.

import { toText } from "../../base/octets.ts";
import { abandon, peek, skipping } from "../../base/peek.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import { detectEncoding } from "../line-splitter.ts";
import { type SourceIntake, saveMarks } from "../source.ts";
import { type ArchiveInput, mayBeCompleted } from "./archive-input.ts";
import { type Decompressed, decompress } from "./compression/decompress.ts";
import { PackingError } from "./compression/error.ts";
import { Expansion } from "./compression/expansion.ts";
import { archiveFormatOf, containerOf, HEAD_BYTES, mayBecomeArchive } from "./formats.ts";
import { PageWriter } from "./page-writer.ts";
import { Unpacking } from "./unpacking.ts";

/** If the end of the archive is left because it may be unfinished, resolves to how long it must stay quiet. */
export async function readArchive(intake: SourceIntake, input: ArchiveInput): Promise<number | undefined> {
  const name = toText(input.name);
  const expansion = new Expansion();
  const writer = new PageWriter(intake, input, expansion.reset);
  let bytes: Decompressed | undefined;
  try {
    bytes = await decompress(input.open(0), expansion);
    const { head, chunks, compressed } = bytes;
    if (containerOf(head))
      return await (await import("./containers/read-container.ts")).readContainer(
        intake,
        input,
        bytes,
        writer,
        expansion,
      );
    const format = input.format ?? archiveFormatOf(head, input.name);
    if (!format) {
      if (intake.signal.aborted) return undefined;
      // Damage or the end of the file may have come before enough was there to tell.
      if (head.length < HEAD_BYTES) for await (const _ of chunks);
      const undecided = head.length === 0 || mayBecomeArchive(head);
      if (undecided && (await mayBeCompleted(input))) return QUIET.cutOff;
      if (head.length > 0)
        intake.invalid(name, "it holds neither an rnews batch nor an mbox, and no tar or zip");
      return undefined;
    }
    const { bom } = detectEncoding(head);
    const offset = Math.max(input.from.offset, bom);
    let unread =
      compressed || offset === bom ? skipping(chunks, offset, expansion.reset) : input.open(offset);
    const { openEnded } = input.from;
    if (openEnded !== undefined) {
      const next = await peek(unread, (start) => start.length >= HEAD_BYTES);
      unread = next.chunks;
      if (!"From ".startsWith(next.head.toString("latin1").trimStart().slice(0, 5))) {
        const from = { offset: openEnded, compressed, more: true };
        const cause = `the entry at offset ${openEnded} has grown since it was queued, so peers may have it cut short`;
        await intake.gap(name, `${cause}; it is offered again`);
        await saveMarks(intake, await input.marks(from));
        return await readArchive(intake, { ...input, from });
      }
    }
    const from = { offset, compressed, openEnded };
    const unpacking = new Unpacking(intake, writer, {
      name,
      format,
      articleFormat: input.articleFormat,
      head,
      from,
    });
    return await unpack(intake, input, unpacking, writer, unread).finally(() => unpacking.close());
  } catch (error) {
    if (!(error instanceof PackingError)) throw error;
    if (intake.signal.aborted) return undefined;
    if (error.cutOff && (await mayBeCompleted(input))) return QUIET.cutOff;
    intake.invalid(name, error.message);
    return undefined;
  } finally {
    if (bytes?.compressed) await abandon(bytes.chunks);
  }
}

async function unpack(
  intake: SourceIntake,
  input: ArchiveInput,
  unpacking: Unpacking,
  writer: PageWriter,
  chunks: AsyncIterable<Buffer>,
): Promise<number | undefined> {
  const broken = await unpacking.read(chunks);
  /** Commits all that is left but a last entry that must wait, and returns for how long it must. */
  const finish = async (quiet: number): Promise<number | undefined> => {
    const waits = broken !== undefined && quiet < QUIET.cutOff;
    await unpacking.end(broken, quiet, waits);
    const needsQuiet = waits ? QUIET.cutOff : unpacking.parser.needsQuiet;
    await writer.commit({ ...unpacking.progress, more: needsQuiet !== undefined, needsRest: needsQuiet });
    return needsQuiet;
  };
  if (intake.signal.aborted) return undefined;
  const needsQuiet = await finish(broken && !broken.cutOff ? Infinity : await input.awaitQuiet());
  const worthWaiting = needsQuiet === QUIET.unproven || (needsQuiet !== undefined && intake.final);
  if (!worthWaiting || intake.signal.aborted) return needsQuiet;
  return finish(await input.awaitQuiet(QUIET.unproven));
}
