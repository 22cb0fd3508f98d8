// Reads an article's header fields, and tells what is no article. Names match in any case; values may be
// folded or padded.

import { COLON, type Octets, toText } from "../base/octets.ts";
import { MIB } from "../base/units.ts";
import { isMessageId, messageIdFault } from "../nntp/message-id.ts";

/** Larger articles are invalid. docs/reliability.md lists these limits for users. */
export const MAX_ARTICLE_BYTES = 64 * MIB;
/** Bounds what must be held to read the headers of an article that is sent in pieces. */
export const MAX_HEADER_BYTES = MIB;

/** The input is not an article. The message says why. */
export class InvalidArticle extends Error {}

const SPACE = 32;
const TAB = 9;

/** The length of a UTF-8 byte-order mark at `start`: 3 or 0. */
export function bomLength(bytes: Uint8Array, start: number, end: number): number {
  return end - start >= 3 && bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf
    ? 3
    : 0;
}

export function startsWithField(bytes: Uint8Array, start: number, end: number): boolean {
  let at = start;
  for (; at < end; at++) {
    const byte = bytes[at] as number;
    if (byte <= SPACE || byte > 126 || byte === COLON) break;
  }
  if (at === start) return false;
  while (at < end && (bytes[at] === SPACE || bytes[at] === TAB)) at++;
  return at < end && bytes[at] === COLON;
}

/** The quick test that every article passes before it is sent. */
export function requireArticleStart(bytes: Uint8Array, start: number, end: number): void {
  if (startsWithField(bytes, start, end)) return;
  if (start === end) throw new InvalidArticle("it is empty");
  const mark = ((bytes[start] as number) << 8) | (bytes[start + 1] as number);
  if (mark === 0xfffe || mark === 0xfeff) throw new InvalidArticle("it is UTF-16 text; save it as UTF-8");
  if (String.fromCharCode(...bytes.subarray(start, Math.min(end, start + 12))) === "-----------\n")
    throw new InvalidArticle(
      "it holds several articles, as INN's archive -c joins them; split it at its lines of hyphens",
    );
  throw new InvalidArticle("its first line is not a header field");
}

/** The text before the first empty line, or undefined if `text` has no empty line. */
export function headerSection(text: Octets): Octets | undefined {
  const end = text.search(/\n\r?\n/);
  return end < 0 ? undefined : text.slice(0, end + 1);
}

/** The header section of the whole article at `start`..`end`. */
export function headerSectionAt(bytes: Buffer, start: number, end: number): Octets {
  for (let length = 2048; length <= MAX_HEADER_BYTES; length *= 8) {
    const text = bytes.toString("latin1", start, Math.min(end, start + length));
    const section = headerSection(text);
    if (section !== undefined || start + length >= end) return section ?? text;
  }
  throw headersTooLong();
}

export function headersTooLong(): InvalidArticle {
  return new InvalidArticle(`its header section is longer than ${MAX_HEADER_BYTES} bytes`);
}

/** Makes a function that gives the unfolded, trimmed value of the first field called `name`. */
export function fieldReader(name: string): (headers: Octets) => Octets | undefined {
  const label = new RegExp(`(?:^|\\n)${name}[ \\t]*:`, "i");
  const fieldEnd = /\n(?![ \t])/g;
  return (headers) => {
    const found = label.exec(headers);
    if (!found) return undefined;
    const start = found.index + found[0].length;
    fieldEnd.lastIndex = start;
    const value = headers.slice(start, fieldEnd.exec(headers)?.index).trim();
    return value.includes("\n") ? value.replace(/\r?\n/g, "") : value;
  };
}

export const readMessageId: (headers: Octets) => Octets | undefined = fieldReader("Message-ID");

export function messageIdOf(headers: Octets): Octets {
  const value = readMessageId(headers);
  if (!value) throw new InvalidArticle("it has no Message-ID header");
  if (isMessageId(value)) return value;
  // Old gateways put comments around the id.
  const id = /^(?:\([^()]*\)\s*)?(<[^>]*>)(?:\s*\(.*\))?$/.exec(value)?.[1] ?? value;
  if (isMessageId(id)) return id;
  throw new InvalidArticle(`its Message-ID ${toText(id.slice(0, 80))} ${messageIdFault(id)}`);
}

const readLines = fieldReader("Lines");

export function statedLines(headers: Octets): number | undefined {
  const stated = Number.parseInt(readLines(headers) ?? "", 10);
  return Number.isNaN(stated) ? undefined : stated;
}

/** Whether a text's body is shorter than its Lines header says; undefined if it has no such header. */
export function lacksLines(article: Octets): boolean | undefined {
  const headers = headerSection(article) ?? article;
  const stated = statedLines(headers);
  if (stated === undefined) return undefined;
  let lines = article.endsWith("\n") ? -1 : 0;
  for (let at = article.indexOf("\n", headers.length); at >= 0; at = article.indexOf("\n", at + 1)) lines++;
  return lines < stated;
}

/** The names in a Newsgroups or Distribution field. */
export function listItems(value: Octets = ""): Octets[] {
  return value.match(/[^, \t\r]+/g) ?? [];
}
