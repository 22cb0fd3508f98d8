// Tells from its first bytes what kind of input a file is.

import { readANews } from "../../article/a-news.ts";
import { EXIT, UserError } from "../../base/errors.ts";
import { type Octets, SLASH, toText } from "../../base/octets.ts";
import { ARCHIVE_FORMATS, type ArchiveFormat, HEAD_BYTES, isArchive } from "../archive/formats.ts";
import { decodeText, detectEncoding } from "../line-splitter.ts";
import { isQueueFile } from "../list/diablo-lines.ts";
import { isHistory } from "../list/history.ts";
import type { ListSettings } from "../list/list-intake.ts";
import { existsUnder } from "../list/list-parser.ts";

export const SOURCE_FORMATS = ["auto", "article", "list", "history", "diablo", ...ARCHIVE_FORMATS] as const;
export type SourceFormat = (typeof SOURCE_FORMATS)[number];

export type Recognition = "article" | "list" | "history" | "diablo" | "archive" | { invalid: string };

/** What the input is taken for, given --format. */
export function recogniseAs(
  head: Buffer,
  format: SourceFormat,
  directory: Octets,
  settings: ListSettings,
  path?: Octets,
): Recognition {
  if (format !== "auto") return archiveFormat(format) ? "archive" : (format as Recognition);
  if (isArchive(head, path)) return "archive";
  return recognise(head, [settings.spoolRoot ?? directory, settings.innArticles ?? directory]);
}

export function isListed(kind: Recognition): kind is NonNullable<ListSettings["kind"]> {
  return kind === "list" || kind === "history" || kind === "diablo";
}

/** Throws for a queue file of Diablo whose spool is not known, since all of its articles would be missing. */
export function settingsFor(
  kind: Recognition,
  name: Octets,
  head: Buffer,
  settings: ListSettings,
): ListSettings {
  if (kind === "diablo" && settings.spoolRoot === undefined && head[0] !== SLASH)
    throw new UserError(
      EXIT.usage,
      `${toText(name)} is a queue file of Diablo: name Diablo's path_spool with --spool-root`,
    );
  return { ...settings, kind: isListed(kind) ? kind : "list" };
}

export function archiveFormat(format: SourceFormat): ArchiveFormat | undefined {
  return ARCHIVE_FORMATS.find((name) => name === format);
}

/** `roots` are where the paths of a list would start. */
function recognise(head: Buffer, roots: readonly Octets[]): Recognition {
  const encoding = detectEncoding(head);
  const text = decodeText(head.subarray(encoding.bom, HEAD_BYTES), encoding);
  if (/^[\w-]+[ \t]*:([ \t\r\n]|<)|^(Path|From|Newsgroups|Subject|Date|Xref):/i.test(text)) return "article";

  if (readANews(text)) return "article";
  if (isHistory(text)) return "history";
  if (isQueueFile(text)) return "diablo";

  const lines = text
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  const isEntry = (line: Octets): boolean =>
    /^@\w{36}@|^[^<:\0]+[ \t]<[^\s<>]+>(\s|$)|^\S*\/\S*$|^\d+$/.test(line) ||
    existsUnder(roots, line) ||
    existsUnder(roots, line.split(/[ \t]/, 1)[0] as Octets);
  if (/[\0-\x08\x0e-\x1a]/.test(lines[0] ?? ""))
    return { invalid: "it is binary data, not an article, a list or an archive" };
  if (lines.length === 0 || lines.slice(0, 50).some(isEntry)) return "list";
  return {
    invalid:
      "it is not an article, a batch list, a history file or an archive (--format overrides this guess)",
  };
}
