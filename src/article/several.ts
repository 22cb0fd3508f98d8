// Tells a file that holds several articles from one article that quotes another. Whatever program has joined them, the
// second starts with a header section like the first's, where nothing in the first says that it is a quotation.

import type { Octets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import {
  fieldReader,
  headerSection,
  InvalidArticle,
  MAX_HEADER_BYTES,
  readMessageId,
  statedLines,
} from "./headers.ts";

/** So much is kept of each piece, for a header section that goes on in the next. */
const OVERLAP = 32 * KIB;
const SECTION = /(?<=\n)(?:[!-9;-~]+:[^\n]*\n(?:[ \t][^\n]*\n)*){3,}/g;
/** What comes just before a quoted article: a MIME part's start, a mail reader's words, or a command in a transcript. */
const QUOTATION =
  /(?:content-type:\s*(?:message\/|text\/rfc822)(?:[^\n]+\n)+\r?\n|\n--[^\s-]\S*\r?\n\r?\n|(?:forwarded|original|included) (?:message|article).{0,40}\s+|\n(?:takethis|ihave) <.*\s+)$/i;
const CONTEXT = 400;

const xref = fieldReader("Xref");
const SHARED_FIELDS = ["Path", "From", "Newsgroups"].map(fieldReader);

/** Takes a file's text in pieces. `path` is the file's, if it has one. */
export class SecondArticle {
  /** Whether a line of one dot comes before one. */
  afterDot = false;
  /** The number of the line at which the first one starts. */
  private line: number | undefined;
  private headers: Octets | undefined;
  private isOne = false;
  private recent: Octets = "";
  /** Of `recent`: how many lines came before it, and how much of it has been judged. */
  private linesBefore = 0;
  private judged = 0;

  constructor(private readonly path: Octets = "") {}

  /** Whether no further piece can change its answer. */
  get settled(): boolean {
    return this.isOne || this.afterDot;
  }

  push(piece: Octets): this {
    if (this.settled) return this;
    const text = this.recent + piece;
    this.recent = text;
    if (this.headers === undefined) {
      this.headers = headerSection(text);
      this.isOne =
        this.headers === undefined
          ? text.length > MAX_HEADER_BYTES
          : isNamedByServer(this.path, this.headers);
      if (this.headers === undefined || this.isOne) return this;
      this.judged = this.headers.length;
    }
    if (/\nmessage-id:/i.test(text.slice(this.linesBefore === 0 ? this.headers.length : 0)))
      this.search(text, this.headers);
    const dropped = Math.max(0, text.length - OVERLAP);
    this.linesBefore += countLines(text, dropped);
    this.judged = Math.max(0, this.judged - dropped);
    this.recent = text.slice(dropped);
    return this;
  }

  /** Call this after the last piece. An article in wire format shows by its terminator that it is one. */
  requireNone(): void {
    if (this.line === undefined || (!this.afterDot && this.recent.endsWith("\r\n.\r\n"))) return;
    const advice = this.afterDot ? "send it with --format dot-ended" : "split it there";
    throw new InvalidArticle(
      `it holds several articles, of which the second starts at line ${this.line}: ${advice}, or with --format article if it is one`,
    );
  }

  private search(text: Octets, first: Octets): void {
    const lastLine = countLines(first, first.length) + 1 + (statedLines(first) ?? -Infinity);
    let [counted, lines] = [0, this.linesBefore];
    for (const { 0: section, index } of text.matchAll(SECTION)) {
      const end = index + section.length;
      if (end <= this.judged || !/^\r?\n/.test(text.slice(end, end + 2))) continue;
      this.judged = end;
      lines += countLines(text, index, counted);
      counted = index;
      const id = readMessageId(section);
      if (
        !id ||
        id === readMessageId(first) ||
        SHARED_FIELDS.some((field) => field(first) && !field(section))
      )
        continue;
      const before = text.slice(Math.max(0, index - CONTEXT), index);
      if (lines + countLines(section, section.length) <= lastLine || QUOTATION.test(before)) continue;
      this.line ??= lines + 1;
      this.afterDot ||= /\n\.\r?\n$/.test(before);
    }
  }
}

/** A server names an article's file by its number or its message-id. No poster can make that file two articles. */
function isNamedByServer(path: Octets, headers: Octets): boolean {
  const name = path.slice(path.lastIndexOf("/") + 1);
  const numbers = xref(headers)?.match(/(?<=:)\d+\b/g) ?? [];
  return numbers.some((number) => number === name) || (name.startsWith("<") && name.endsWith(">"));
}

function countLines(text: Octets, end: number, start: number = 0): number {
  let count = 0;
  for (let at = text.indexOf("\n", start); at >= 0 && at < end; at = text.indexOf("\n", at + 1)) count++;
  return count;
}
