import { type FileHandle, open } from "node:fs/promises";
import { cause, errorCode } from "../../base/errors.ts";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { READ_ONLY } from "../stores/file.ts";
import { type ArchiveInput, readArchive } from "./archive.ts";
import { chunksOf, fingerprint, readAt } from "./file-cursor.ts";
import { archiveFormatOf, compressionOf, HEAD_BYTES } from "./recognise.ts";
import type { Intake } from "./source.ts";

interface Cursor {
  offset: number;
  /** The cursor holds as long as the file's first `length` bytes have this fingerprint. */
  length: number;
  print: string;
  /** Whether the file held more than had been queued. */
  more?: boolean;
}

/** Whether the archive with this mark held articles that had not been queued when it was last read. */
export function isHalfRead(markValue: string): boolean {
  return (JSON.parse(markValue) as Cursor).more === true;
}

/** Reads an archive from where its mark says it was left, unless it has been replaced since. */
export async function readArchiveFile(
  intake: Intake,
  path: Octets,
  mark: Octets,
  { fresh, format }: Pick<ArchiveInput, "fresh" | "format">,
): Promise<"read" | "unfinished" | "no archive"> {
  let handle: FileHandle | undefined;
  try {
    const file = await open(toPath(path), READ_ONLY);
    handle = file;
    const head = await readAt(file, 0, HEAD_BYTES);
    if (!format && !compressionOf(head) && !archiveFormatOf(head)) return "no archive";
    const { size } = await file.stat();
    const cursor = JSON.parse(intake.marks.get(mark) ?? "null") as Cursor | null;
    await readArchive(intake, {
      name: path,
      format,
      fresh,
      offset: cursor && (await fingerprint(file, cursor.length)) === cursor.print ? cursor.offset : 0,
      open: (position) => chunksOf(file, position, intake.signal),
      async marks(offset, compressed, more) {
        const length = compressed ? size : offset;
        return [[mark, JSON.stringify({ offset, length, print: await fingerprint(file, length), more })]];
      },
    });
    return intake.signal.aborted ? "unfinished" : "read";
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    intake.unreadable(toText(path), cause(error));
    return "unfinished";
  } finally {
    await handle?.close();
  }
}
