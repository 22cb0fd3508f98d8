// The archive formats and kinds of compression, and how each is told from a file's first bytes.
//
// A new format gets its name and its test here, and a parser (parser.ts) in the table of unpacking.ts.
// A new compression gets its magic number here, and its decoder in compression/. A container holds files, each
// of which may be any of these, or an article.

import type { FileHandle } from "node:fs/promises";
import { MAX_HEADER_BYTES, startsWithField } from "../../article/headers.ts";
import { SecondArticle } from "../../article/several.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { readAt } from "../fingerprint.ts";
import { detectEncoding } from "../line-splitter.ts";

/** "mbox" is whichever dialect the first line shows. */
export const ARCHIVE_FORMATS = [
  "rnews",
  "mbox",
  "mboxrd",
  "mboxo",
  "mboxcl2",
  "mbox-google",
  "dot-ended",
] as const;
export type ArchiveFormat = (typeof ARCHIVE_FORMATS)[number];

/** How much of a file is read to tell its kind. */
export const HEAD_BYTES = 16 * KIB;

/** And of one that starts as an article, to see whether another follows. */
export const LONG_HEAD_BYTES = MAX_HEADER_BYTES + 2 * KIB;

/** A tar is made of these: a header for each member, and then its bytes. */
export const TAR_BLOCK = 512;

const MAGIC: [Octets, string][] = [
  ["\x1f\x8b", "gzip"],
  ["\x1f\x9d", "compress"],
  ["BZh", "bzip2"],
  ["\xfd7zXZ\0", "xz"],
  ["\x28\xb5\x2f\xfd", "zstd"],
  // pzstd starts with a skippable frame.
  ["\x50\x2a\x4d\x18", "zstd"],
  ["\x04\x22\x4d\x18", "lz4"],
  ["LZIP", "lzip"],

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

/** Whether these first bytes are enough. */
export function showsItsKind(head: Buffer): boolean {
  return (
    head.length >= HEAD_BYTES && (head.length >= LONG_HEAD_BYTES || !startsWithField(head, 0, HEAD_BYTES))
  );
}

export function archiveFormatOf(head: Buffer, path?: Octets): ArchiveFormat | undefined {
  const text = head.toString("latin1", detectEncoding(head).bom, 200).trimStart();
  if (/^#! ?rnews\b/.test(text)) return "rnews";
  if (/^From (?![ \t]*:)/.test(text)) return "mbox";
  const mayBe = startsWithField(head, 0, head.length) && head.includes("\n.");
  return mayBe && new SecondArticle(path).push(head.toString("latin1")).afterDot ? "dot-ended" : undefined;
}

export function containerOf(head: Buffer): "zip" | "tar" | undefined {
  // A zip with no members is only its last record. One that was to be split starts with a mark for that.
  if (/^(?:PK\x07\x08|PK00)?PK(?:\x03\x04|\x05\x06)/.test(head.toString("latin1", 0, 8))) return "zip";
  if (head.length < TAR_BLOCK) return undefined;
  // The tar of the 1980s has no magic word. Its checksum counts its own eight bytes as spaces.
  const stated = /^ *([0-7]+)[ \0]+$/.exec(head.toString("latin1", 148, 156))?.[1];
  const sum = (): number =>
    head.subarray(0, TAR_BLOCK).reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 32 : byte), 0);
  return stated !== undefined && Number.parseInt(stated, 8) === sum() ? "tar" : undefined;
}

export function isArchive(head: Buffer, path?: Octets): boolean {
  return (compressionOf(head) ?? containerOf(head) ?? archiveFormatOf(head, path)) !== undefined;
}

/** Whether these bytes, which are all there is so far, could be the start of an archive's first line. */
export function mayBecomeArchive(head: Buffer): boolean {
  return /^(?:\x1f|#(?:! ?[a-z]{0,12}\r?)?|F|Fr|Fro|From)$/.test(head.toString("latin1", 0, 64));
}

export async function readHead(file: FileHandle): Promise<Buffer> {
  const head = await readAt(file, 0, HEAD_BYTES);
  return head.length < HEAD_BYTES || showsItsKind(head) ? head : readAt(file, 0, LONG_HEAD_BYTES);
}
