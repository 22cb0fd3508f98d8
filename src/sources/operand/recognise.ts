// Tells from its first bytes what kind of input a file is.
import { existsSync } from "node:fs";
import { type Octets, toPath } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { decodeText, detectEncoding } from "../line-splitter.ts";
import type { ListSettings } from "../list/list-intake.ts";

export const SOURCE_FORMATS = ["auto", "article", "list", "rnews", "mbox"] as const;
export type SourceFormat = (typeof SOURCE_FORMATS)[number];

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

export function archiveFormatOf(head: Buffer): "rnews" | "mbox" | undefined {
  const text = head.toString("latin1", detectEncoding(head).bom, 200).trimStart();
  return /^#! ?rnews\b/.test(text) ? "rnews" : /^From (?![ \t]*:)/.test(text) ? "mbox" : undefined;
}

/** Whether these bytes, which are all there is so far, could be the start of an archive's first line. */
export function mayBecomeArchive(head: Buffer): boolean {
  return /^(?:\x1f|#(?:! ?[a-z]{0,12}\r?)?|F|Fr|Fro|From)$/.test(head.toString("latin1", 0, 64));
}

export type Recognition = "article" | "list" | "archive" | { invalid: string };

/** What the input is taken for, given --format. */
export function kindOf(
  head: Buffer,
  format: SourceFormat,
  directory: Octets,
  settings: ListSettings,
): Recognition {
  if (format !== "auto") return format === "article" || format === "list" ? format : "archive";
  return recognise(head, [settings.spoolRoot ?? directory, settings.innArticles ?? directory]);
}

export function archiveFormat(format: SourceFormat): "rnews" | "mbox" | undefined {
  return format === "rnews" || format === "mbox" ? format : undefined;
}

/** `roots` are where the paths of a list would start. */
export function recognise(head: Buffer, roots: readonly Octets[]): Recognition {
  if (compressionOf(head) || archiveFormatOf(head)) return "archive";
  if (head.toString("latin1", 257, 262) === "ustar") return { invalid: "it is a tar file; unpack it first" };
  const encoding = detectEncoding(head);
  const text = decodeText(head.subarray(encoding.bom, HEAD_BYTES), encoding);
  if (/^[\w-]+[ \t]*:([ \t\r\n]|<)|^(Path|From|Newsgroups|Subject|Date|Xref):/i.test(text)) return "article";

  const lines = text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  const exists = (path: Octets): boolean =>
    roots.some((root) => existsSync(toPath(path.startsWith("/") ? path : `${root}/${path}`)));
  const isEntry = (line: Octets): boolean =>
    /^@\w{36}@|^[^<:\0]+[ \t]<[^\s<>]+>(\s|$)|^\S*\/\S*$|^\d+$/.test(line) ||
    exists(line) ||
    exists(line.split(/[ \t]/, 1)[0] as Octets);
  if (/[\0-\x08\x0e-\x1a]/.test(lines[0] ?? ""))
    return { invalid: "it is binary data, not an article, a list or an archive" };
  if (lines.length === 0 || lines.slice(0, 50).some(isEntry)) return "list";
  return {
    invalid: "it is not an article, a batch list, an rnews batch or an mbox (--format overrides this guess)",
  };
}
