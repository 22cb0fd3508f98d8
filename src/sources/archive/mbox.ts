// mbox files: each article follows a "From " line. The dialects differ in what they do to such lines in it.
//
//   mboxrd        a ">" is added to "From ", ">From ", ">>From " and so on
//   mboxo         a ">" is added to "From " alone
//   mboxcl2       nothing is added, and Content-Length says how long the body is. An entry whose length is
//                 lacking or wrong is taken for mboxrd
//   mbox-google   nothing is added, and a separator has only a number after "From "

import { fieldReader, MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import { SecondArticle } from "../../article/several.ts";
import type { Octets } from "../../base/octets.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import type { ArchiveFormat } from "./formats.ts";
import { LARGE_ARTICLE } from "./held-article.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";

/** What must be in sight to judge a "From " line: that line, and the start of the next. */
const LOOKAHEAD = 1200;
/** And the empty line before it. */
const LOOKBEHIND = 3;
const FROM_LINE = /From ([^\n]{0,1000})\n([!-9;-~]{1,100}:)?/y;
/** The public Usenet archives have a long number here; mail programs, a sender and a date. */
const ENVELOPE = /^(-\d+|\d{6,}|\S+ +(Mon|Tue|Wed|Thu|Fri|Sat|Sun),? .*\d:\d\d.*)\s*$/;
/** The end of a piece, if the next could make a quoted "From " line of it. */
const UNDECIDED = { one: /\n(>(?:F|Fr|Fro|From)?)?$/y, many: /\n(?:>*(>(?:F|Fr|Fro|From)?))?$/y };

const RNEWS_START = /^#! rnews \d+\n[!-9;-~]+:/;

/** Google's numbers have 64 bits. A shorter one may well be a year or a sum in someone's text. */
const LONG_NUMBER = 15;

const contentLength = fieldReader("Content-Length");

export type MboxDialect = Exclude<ArchiveFormat, "rnews" | "mbox" | "dot-ended">;

export function dialectOf(head: Buffer): MboxDialect {
  return /^(?:\xef\xbb\xbf)?\s*From -?\d+[ \t]*\r?\n/.test(head.toString("latin1", 0, 200))
    ? "mbox-google"
    : "mboxcl2";
}

/** Where an entry's article is, and whether the empty line that closes an entry follows it. */
interface ArticleBounds {
  start: number;
  end: number;
  closed: boolean;
}

export class MboxParser implements ArchiveParser {
  needsQuiet: number | undefined;
  openEnded: number | undefined;
  /** The separators that have been found, while a Content-Length may yet show that they are text. */
  private readonly separators: number[] = [];
  /** Where an archive of another kind starts within the present entry, if one does. */
  private foreignAt: number | undefined;
  /** Text that has not been searched, after a little that has. It starts as if after an empty line. */
  private recent: Octets = "\n\n\n";
  /** Whether this file's writer closes its entries, as far as the last one showed. */
  private closes = true;

  constructor(
    public offset: number,
    private readonly buffered: ArchiveBuffer = new ArchiveBuffer(offset),
    private readonly dialect: MboxDialect = "mboxrd",
    /** Whether the dialect was guessed. If not, nothing in an entry is taken for an archive of another kind. */
    private readonly guessed: boolean = false,
  ) {}

  push(text: Octets): Iterable<ArchiveEntry> {
    this.buffered.append(text);
    this.recent += text;
    return this.search(this.recent.length - LOOKAHEAD);
  }

  *end(whole: boolean, quiet: number = Infinity): Generator<ArchiveEntry> {
    this.needsQuiet = undefined;
    yield* this.search(this.recent.length);
    const isLonger =
      this.separators.length > 0 && (this.statedEnd(this.buffered.end) ?? 0) > this.buffered.end;
    if (isLonger && quiet < QUIET.cutOff) {
      this.needsQuiet = QUIET.cutOff;
      return;
    }
    yield* this.cut(Infinity);
    const { offset, buffered } = this;
    const last = this.locate(buffered.end);
    if (typeof last !== "object") {
      if (last === undefined || quiet >= QUIET.cutOff) yield* this.close(buffered.end);
      else this.needsQuiet = QUIET.cutOff;
      return;
    }
    const { start, end, closed } = last;
    const endsLine = buffered.slice(end - 1, end) === "\n";
    const lacksLines = buffered.lacksLines(start, end);
    const unclosed = this.closes && !closed;
    // A writer that pauses is likely to do so after the headers, which looks like a closed entry.
    const hasBody = (): boolean => buffered.search(/\n\r?\n./s, 4, start, end) !== undefined;
    const looksWhole = whole && endsLine && (lacksLines === undefined ? !unclosed && hasBody() : !lacksLines);
    const needed = looksWhole ? QUIET.unproven : QUIET.cutOff;
    // Old articles have wrong Lines headers, and some programs leave the last entry unclosed; not both.
    const ended = endsLine
      ? buffered.headers(start, end) !== undefined && !(unclosed && lacksLines)
      : lacksLines === false;
    if (quiet < needed) this.needsQuiet = needed;
    else if (whole && ended) {
      this.openEnded = offset;
      yield* this.close(buffered.end);
    } else {
      // The offset stays, since its writer may yet finish it.
      yield { offset, damage: "the last entry is cut short" };
    }
  }

  /** Looks for separators that start before `limit`. */
  private *search(limit: number): Generator<ArchiveEntry> {
    const { recent, buffered } = this;
    if (limit <= LOOKBEHIND) return;
    const base = buffered.end - recent.length;
    for (
      let at = recent.indexOf("\nFrom ", LOOKBEHIND - 1) + 1;
      at > 0 && at < limit;
      at = recent.indexOf("\nFrom ", at) + 1
    ) {
      if (separates(recent, at, this.dialect)) this.separators.push(base + at);
      else if (this.dialect === "mbox-google" && startsMbox(recent, at)) this.foreignAt ??= base + at;
    }
    const batch = recent.indexOf("\n\n#! rnews ") + 2;
    if (batch >= 2 && batch < limit && RNEWS_START.test(recent.slice(batch, batch + LOOKAHEAD)))
      this.foreignAt ??= base + batch;
    this.recent = recent.slice(limit - LOOKBEHIND);
    yield* this.cut(base + limit);
    buffered.release(
      this.separators.length === 0 && this.tooLarge(base + limit) ? base + limit : this.offset,
    );
  }

  /** Closes the entries whose ends are certain, now that all separators before `searched` are known. */
  private *cut(searched: number): Generator<ArchiveEntry> {
    const { separators, buffered } = this;
    for (let first = separators[0]; first !== undefined; first = separators[0]) {
      const stated = this.statedEnd(first) ?? 0;
      if (stated + LOOKBEHIND > searched) return;
      if (searched === Infinity && this.endsAt(stated, buffered.end)) {
        separators.length = 0;
        return;
      }
      const count = stated > first ? separators.findIndex((at) => this.endsAt(stated, at)) + 1 : 0;
      yield* this.close(separators.splice(0, count || 1).at(-1) as number);
    }
  }

  /** Where the present entry's body ends by its Content-Length, if it has one. Its headers end before `limit`. */
  private statedEnd(limit: number): number | undefined {
    const { offset, buffered } = this;
    if (this.dialect !== "mboxcl2" || this.tooLarge(limit)) return undefined;
    const headers = buffered.headers(offset, limit) ?? "";
    const length = Number(contentLength(headers) || Number.NaN);
    if (!(Number.isInteger(length) && length >= 0 && length <= MAX_ARTICLE_BYTES)) return undefined;
    return offset + headers.length + (headers.endsWith("\r\n") ? 2 : 1) + length;
  }

  /** Whether at most an empty line lies between a body's stated end and `end`. */
  private endsAt(stated: number, end: number): boolean {
    return stated <= end && end - stated <= 2 && /^(?:\r?\n)?$/.test(this.buffered.slice(stated, end));
  }

  private tooLarge(end: number): boolean {
    return end - this.offset > MAX_ARTICLE_BYTES + LOOKAHEAD;
  }

  /** The article of the entry that ends at `end`, or what is wrong with it, or nothing if it is blank. */
  private locate(end: number): ArticleBounds | string | undefined {
    const { offset, buffered } = this;
    if (this.tooLarge(end)) return `the entry is larger than ${MAX_ARTICLE_BYTES} bytes`;
    if (buffered.slice(offset, Math.min(end, offset + 5)) !== "From ")
      return buffered.search(/\S/, 1, offset, end) === undefined
        ? undefined
        : 'there is no "From " line here';
    const start = (buffered.search(/\n/, 1, offset, end) ?? offset - 1) + 1;
    const tail = buffered.slice(end - 3, end);
    const gap = tail.endsWith("\n\n") ? 1 : tail === "\n\r\n" ? 2 : 0;
    // With an empty body, that empty line was the article's own.
    const own = buffered.search(/\n\r?\n/, 3, start, end - gap) === undefined;
    return { start, end: own ? end : end - gap, closed: gap > 0 };
  }

  private *close(end: number): Generator<ArchiveEntry> {
    const { offset, buffered } = this;
    const found = this.locate(end);
    const stated = this.statedEnd(end);
    const foreignAt = this.foreignAt !== undefined && this.foreignAt < end ? this.foreignAt : undefined;
    this.offset = end;
    if (foreignAt !== undefined) this.foreignAt = undefined;
    if (typeof found === "string") yield { offset, damage: found };
    if (typeof found !== "object") return;
    this.closes = found.closed;
    const isCounted = stated !== undefined && this.endsAt(stated, end);
    const [last, dialect] = isCounted ? [stated, "mbox-google" as const] : [found.end, this.dialect];
    if (this.guessed && foreignAt !== undefined && !isCounted && !buffered.lacksLines(found.start, foreignAt))
      yield {
        offset,
        damage: `the file goes on as another kind of archive at offset ${foreignAt}; split it there, or name its --format if it does not`,
      };
    else if (last - found.start > LARGE_ARTICLE)
      yield { offset, pieces: unquotePieces(buffered.pieces(found.start, last), dialect) };
    else {
      const article = unquote(buffered.slice(found.start, last), dialect);
      const damage = this.guessed && !isCounted && new SecondArticle().push(article).cause(true);
      yield damage ? { offset, damage } : { offset, article };
    }
  }
}

function unquote(text: Octets, dialect: MboxDialect): Octets {
  if (dialect === "mbox-google" || !text.includes(">From ")) return text;
  return text.replace(dialect === "mboxo" ? /\n>(From )/g : /\n>(>*From )/g, "\n$1");
}

export function* unquotePieces(pieces: Iterable<Octets>, dialect: MboxDialect = "mboxrd"): Generator<Octets> {
  // An LF that has been given out already, and what was held back of the line after it.
  let carried: Octets = "";
  for (const piece of pieces) {
    const text = carried + piece;
    const pattern = dialect === "mboxo" ? UNDECIDED.one : UNDECIDED.many;
    pattern.lastIndex = Math.max(0, text.lastIndexOf("\n"));
    const [undecided, held = ""] = pattern.exec(text) ?? [];
    yield unquote(text.slice(0, text.length - held.length), dialect).slice(carried ? 1 : 0);
    carried = undecided ? `\n${held}` : "";
  }
  yield carried.slice(1);
}

/** A mail that someone has quoted has no Newsgroups. */
function startsMbox(text: Octets, at: number): boolean {
  return separates(text, at, "mboxrd") && /^(?:.+\n)*Newsgroups:/.test(text.slice(at, at + LOOKAHEAD));
}

/** Archives hold unquoted "From " lines too, so a separator must show two signs of being one. */
function separates(text: Octets, at: number, dialect: MboxDialect): boolean {
  FROM_LINE.lastIndex = at;
  const [, envelope, field] = FROM_LINE.exec(text) ?? [];
  if (envelope === undefined) return false;
  const afterEmptyLine = text.endsWith("\n\n", at) || text.endsWith("\n\r\n", at);
  if (dialect === "mbox-google") {
    const digits = /^-?(\d+)\s*$/.exec(envelope)?.[1]?.length ?? 0;
    return digits >= LONG_NUMBER
      ? afterEmptyLine || field !== undefined
      : digits > 0 && afterEmptyLine && field !== undefined;
  }
  if (ENVELOPE.test(envelope)) return afterEmptyLine || field !== undefined;
  return afterEmptyLine && field !== undefined && /^\S+\s*$|\d:\d\d/.test(envelope);
}
