// The archive formats and kinds of compression, and how each is told from a file's first bytes.
//
// A new format gets its name and its two tests here, and a parser (parser.ts) in read-archive.ts's PARSERS.
// A new compression gets its magic number here, and its decoder in decompress.ts.

import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { detectEncoding } from "../line-splitter.ts";

export const ARCHIVE_FORMATS = ["rnews", "mbox"] as const;
export type ArchiveFormat = (typeof ARCHIVE_FORMATS)[number];

/** How much of a file is read to tell its kind. */
export const HEAD_BYTES = 16 * KIB;

const MAGIC: [Octets, string][] = [
  ["\x1f\x8b", "gzip"],
  ["\x1f\x9d", "compress"],
  ["BZh", "bzip2"],
  ["\xfd7zXZ\0", "xz"],
  ["\x28\xb5\x2f\xfd", "zstd"],
  ["\x04\x22\x4d\x18", "lz4"],
  ["LZIP", "lzip"],
  ["PK\x03\x04", "zip"],
  ["7z\xbc\xaf", "7-Zip"],
  ["Rar!\x1a", "RAR"],
];

const UNBATCH: Record<string, string> = {
  b: "bzip2",
  c: "compress",
  g: "gzip",
  z: "gzip",
  c7: "c7unbatch's encoding",
};

/** The name of the compression, and how many bytes come before its data. */
export function compressionOf(head: Buffer): { name: string; skip: number } | undefined {
  const text = head.toString("latin1", 0, 64);
  const [line = "", letters] = /^#! ?(\w{1,8})unbatch[ \t]*\r?\n/.exec(text) ?? [];
  const name = MAGIC.find(([magic]) => text.startsWith(magic, line.length))?.[1];
  if (letters === undefined) return name === undefined ? undefined : { name, skip: 0 };
  // Whatever the line says, batchers have used it for gzip and for compress.
  return {
    name: name ?? (Object.hasOwn(UNBATCH, letters) ? (UNBATCH[letters] as string) : `${letters}unbatch`),
    skip: line.length,
  };
}

export function archiveFormatOf(head: Buffer): ArchiveFormat | undefined {
  const text = head.toString("latin1", detectEncoding(head).bom, 200).trimStart();
  return /^#! ?rnews\b/.test(text) ? "rnews" : /^From (?![ \t]*:)/.test(text) ? "mbox" : undefined;
}

/** Whether these bytes, which are all there is so far, could be the start of an archive's first line. */
export function mayBecomeArchive(head: Buffer): boolean {
  return /^(?:\x1f|#(?:! ?[a-z]{0,12}\r?)?|F|Fr|Fro|From)$/.test(head.toString("latin1", 0, 64));
}
