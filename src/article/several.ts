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
const GLUED_FIELD = /(?:Path|From|Newsgroups|Message-ID): [^\n]*\n/i;
/** Starts the cause. */
export const SEVERAL = "it holds several articles";

const xref = fieldReader("Xref");
const SHARED_FIELDS = ["Path", "From", "Newsgroups"].map(fieldReader);

/** Old articles have Lines headers that are wrong by a few. */
const MISCOUNT = 3;

/** Where a second header section starts, as the number of its line. */
interface Found {
  line: number;
  /** Whether a line of one dot comes shortly before it. */
  dotted: boolean;
  /** Whether something like an mbox's separator does. */
  enveloped: boolean;
}

/** Takes a file's text in pieces. `path` is the file's, if it has one. */
export class SecondArticle {
  /** Whether one follows right after a line of one dot, so that the file can be split at those. */
  afterDot = false;
  private found: Found | undefined;
  /** The same within what the first article's Lines header counts. It is a quotation if that count is right. */
  private counted: Found | undefined;
  /** The number of the first article's last line, if it says so. */
  private lastLine: number | undefined;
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
      const stated = statedLines(this.headers);
      if (stated !== undefined) this.lastLine = countLines(this.headers, this.judged) + 1 + stated;
    }
    if (/\nmessage-id:/i.test(text.slice(this.linesBefore === 0 ? this.headers.length : 0)))
      this.search(text, this.headers);
    const dropped = Math.max(0, text.length - OVERLAP);
    this.linesBefore += countLines(text, dropped);
    this.judged = Math.max(0, this.judged - dropped);
    this.recent = text.slice(dropped);
    return this;
  }

  /**
   * Call this after the last piece. Where something else has marked the article's end, as in an mbox, `framed` asks for
   * more than the lack of a Lines header.
   */
  cause(framed: boolean = false): string | undefined {
    const { recent, lastLine } = this;
    const isMiscounted = (): boolean =>
      this.linesBefore + countLines(recent, recent.length) < (lastLine ?? 0) - MISCOUNT;
    const second = this.found ?? (this.counted && !framed && isMiscounted() ? this.counted : undefined);
    if (!second) return undefined;
    const showsItsEnd = framed ? lastLine === undefined : recent.endsWith("\r\n.\r\n");
    if (showsItsEnd && !second.dotted && !(framed && second.enveloped)) return undefined;
    const advice = framed
      ? "split it there, or name the mbox's --format"
      : `${second.dotted ? "send it with --format dot-ended" : "split it there"}, or use --format article`;
    return `${SEVERAL}, of which the second starts at line ${second.line}: ${advice} if it is one`;
  }

  requireNone(): void {
    const cause = this.cause();
    if (cause) throw new InvalidArticle(cause);
  }

  private search(text: Octets, first: Octets): void {
    const { lastLine = -Infinity } = this;
    let [counted, lines] = [0, this.linesBefore];
    for (const { 0: section, index } of text.matchAll(SECTION)) {
      const end = index + section.length;
      if (end <= this.judged || !/^\r?\n/.test(text.slice(end, end + 2))) continue;
      this.judged = end;
      lines += countLines(text, index, counted);
      counted = index;
      const before = text.slice(Math.max(0, index - CONTEXT), index);
      // If the first article has no last line end, a header is on that line.
      const seam =
        before.slice(before.lastIndexOf("\n", before.length - 2)) +
        section.slice(0, section.indexOf("\n") + 1);
      const fields = (GLUED_FIELD.exec(seam)?.[0] ?? "") + section;
      const id = readMessageId(fields);
      const isLikeFirst = SHARED_FIELDS.every((field) => field(fields) || !field(first));
      if (!id || id === readMessageId(first) || !isLikeFirst || QUOTATION.test(before)) continue;
      const found = {
        line: lines + 1,
        dotted: /\n\.\r?\n(?:[^\n]*\n){0,2}$/.test(before),
        enveloped: /From (?:.*\d:\d\d.*)?\r?\n$/.test(before),
      };
      if (lines + countLines(section, section.length) <= lastLine) this.counted ??= found;
      else {
        this.found ??= found;
        // A dot that the Lines header counts is the article's own.
        this.afterDot ||= /\n\.(?:\r?\n)+$/.test(before) && lines !== lastLine;
      }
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
