// Which changes make a stored article a multi-line data block.
//
// innd ends lines at CRLF only, and stores a bare LF or CR as part of its line. Such an article is
// sent as `sm -R` prints it, with one exception: a dot that stands alone between two LFs is doubled,
// because a peer that ends lines at any LF would take it for the end, and what follows for commands.

import { CR, DOT, LF } from "../base/octets.ts";

/** The line that ends a data block. */
export const TERMINATOR = ".\r\n";

export const ARTICLE_FORMATS = ["auto", "wire", "text"] as const;
export type ArticleFormat = (typeof ARTICLE_FORMATS)[number];

/**
 * - inn-wire: INN stored it in wire format, whatever its first line looks like
 * - inn-file: a file in INN's spool, whose first line end tells its format
 * - native: text in which only LF ends a line, as Diablo stores it
 */
export type StoredFormat = ArticleFormat | "inn-wire" | "inn-file" | "native";

/** assembly/kernel.ts has the same numbers. */
export const ENCODING = {
  /** A bare LF becomes CRLF, and every leading dot is doubled. */
  text: 0,
  /** A bare LF becomes CRLF, and a leading dot is doubled unless it is already. */
  stuffed: 1,
  /** Every LF becomes CRLF, even after a CR, and every leading dot is doubled: INN's `wireformat: false`. */
  native: 2,
  /** Only a lone dot is doubled. */
  verbatim: 3,
} as const;
export type Encoding = (typeof ENCODING)[keyof typeof ENCODING];

/** Whether an article of at least five bytes ends in CRLF, a dot and CRLF. */
export function endsInWireFormat(bytes: Buffer, end: number): boolean {
  return (
    bytes[end - 3] === DOT &&
    bytes[end - 5] === CR &&
    bytes[end - 4] === LF &&
    bytes[end - 2] === CR &&
    bytes[end - 1] === LF
  );
}

export function firstLineEndsInCrlf(bytes: Buffer, start: number, end: number): boolean {
  let at = start;
  while (at < end && bytes[at] !== LF) at++;
  return at < end && bytes[at - 1] === CR;
}

/**
 * `start`..`end` is the article or its first part, and `terminated` what endsInWireFormat says of it. For
 * "auto", verbatim holds only if no line turns out to be unstuffed; otherwise the article is text.
 */
export function encodingOf(
  format: StoredFormat,
  bytes: Buffer,
  start: number,
  end: number,
  terminated: boolean,
): Encoding {
  if (format === "text") return ENCODING.text;
  if (format === "native") return ENCODING.native;
  if (format === "inn-wire") return terminated ? ENCODING.verbatim : ENCODING.stuffed;
  if (format === "inn-file" && !firstLineEndsInCrlf(bytes, start, end)) return ENCODING.native;
  if (terminated && firstLineEndsInCrlf(bytes, start, end)) return ENCODING.verbatim;
  return format === "wire" ? ENCODING.stuffed : ENCODING.text;
}

/** Whether a last line of one dot is the article's terminator, and not its text. */
export function isStuffed(encoding: Encoding): boolean {
  return encoding === ENCODING.stuffed || encoding === ENCODING.verbatim;
}

/** The length of a last line of one dot, or 0 if the last line is something else. */
export function terminatorLength(bytes: Buffer, start: number, end: number): number {
  let at = end - 1;
  if (bytes[at] === LF) at -= bytes[at - 1] === CR ? 2 : 1;
  return at >= start && bytes[at] === DOT && bytes[at - 1] === LF ? end - at : 0;
}
