// How far one file of a list has been read. These are stored in marks.

import type { Stats } from "node:fs";
import { type FileHandle, open } from "node:fs/promises";
import { digest } from "../../base/digest.ts";
import { isAbsent } from "../../base/errors.ts";
import { type Extent, type FileId, fileId } from "../../base/file-identity.ts";
import { type Octets, toPath } from "../../base/octets.ts";
import { READ_ONLY } from "../../os/files.ts";
import { fingerprint } from "../fingerprint.ts";

/** Its extent is that of the latest scan. */
export interface Cursor extends FileId, Extent {
  /** Where the first line starts that has not been taken. */
  offset: number;
  line: number;
  /** The fingerprint of what is before `offset`. */
  print: string;
  /** A last line without a line end, which has been taken though `offset` is before it. */
  tail?: Octets;
  /** Whether the file had more at the latest scan than has been taken. */
  behind?: boolean;
  /** From the list's directory: where the file was last seen, once it has been rotated. */
  name?: Octets;
  /** For a compressed file, the fingerprint of its bytes as they are on disk. */
  packed?: string;
  /** Whether a rotated file was still open for writing. */
  open?: boolean;
  /** Whether the file was not found. A gap has been reported if one was due. */
  gone?: boolean;
}

export function cursorAtStart(stats: Stats): Cursor {
  return { ...fileId(stats), offset: 0, line: 0, print: digest("") };
}

/** Whether the file starts with what the cursor has passed. */
export async function startsAsRead(file: FileHandle, { offset, print }: Cursor): Promise<boolean> {
  return offset === 0 || (await fingerprint(file, offset)) === print;
}

export async function openIfThere(path: Octets): Promise<FileHandle | undefined> {
  try {
    return await open(toPath(path), READ_ONLY);
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}
