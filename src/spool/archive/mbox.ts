// mbox files: each article follows a "From " line, and lines in it that start so have a ">" added.
import { lacksLines, MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";

/** What must be in sight to judge a "From " line: that line, and the start of the next. */
const LOOKAHEAD = 1200;
/** And the empty line before it. */
const LOOKBEHIND = 3;
const FROM_LINE = /From ([^\n]{0,1000})\n([!-9;-~]{1,100}:)?/y;
/** The public Usenet archives have a long number here; mail programs, a sender and a date. */
const ENVELOPE = /^(-\d+|\d{6,}|\S+ +(Mon|Tue|Wed|Thu|Fri|Sat|Sun),? .*\d:\d\d.*)\s*$/;

export class MboxParser implements ArchiveParser {
  /** Text that has not been searched, after a little that has. It starts as if after an empty line. */
  private window: Octets = "\n\n\n";
  /** The current entry so far, unless it has grown too large. */
  private pieces: Octets[] = [];
  private length = 0;

  constructor(public offset: number) {}

  push(text: Octets): ArchiveEntry[] {
    this.window += text;
    return this.search(this.window.length - LOOKAHEAD);
  }

  end(whole: boolean): ArchiveEntry[] {
    const entries = this.search(this.window.length);
    const { offset } = this;
    const last = this.close();
    if (!last || "damage" in last) return last ? [...entries, last] : entries;
    const { article } = last;
    const ended = article.endsWith("\n") ? /\n\r?\n/.test(article) : lacksLines(article) === false;
    if (whole && ended) return [...entries, last];
    // Its writer may yet finish it.
    this.offset = offset;
    return [...entries, { offset, damage: "the last entry is cut short" }];
  }

  /** Looks for separators that start before `limit`. */
  private search(limit: number): ArchiveEntry[] {
    const { window } = this;
    const entries: ArchiveEntry[] = [];
    let from = LOOKBEHIND;
    if (limit <= from) return entries;
    for (
      let at = window.indexOf("\nFrom ", from - 1) + 1;
      at > 0 && at < limit;
      at = window.indexOf("\nFrom ", at) + 1
    ) {
      if (!separates(window, at)) continue;
      this.keep(window.slice(from, at));
      from = at;
      const entry = this.close();
      if (entry) entries.push(entry);
    }
    this.keep(window.slice(from, limit));
    this.window = window.slice(limit - LOOKBEHIND);
    return entries;
  }

  private keep(text: Octets): void {
    this.length += text.length;
    if (this.length <= MAX_ARTICLE_BYTES + LOOKAHEAD) this.pieces.push(text);
    else this.pieces = [];
  }

  private close(): ArchiveEntry | undefined {
    const { offset, length } = this;
    const text = this.pieces.join("");
    this.offset += length;
    this.pieces = [];
    this.length = 0;
    if (text.length < length)
      return { offset, damage: `the entry is larger than ${MAX_ARTICLE_BYTES} bytes` };
    if (!/\S/.test(text)) return undefined;
    if (!text.startsWith("From ")) return { offset, damage: 'there is no "From " line here' };
    const gap = text.endsWith("\n\n") ? 1 : text.endsWith("\n\r\n") ? 2 : 0;
    const article = text.slice(text.indexOf("\n") + 1, text.length - gap);
    // With an empty body, that empty line was the article's own.
    const whole = gap === 0 || /\n\r?\n/.test(article) ? article : article + text.slice(-gap);
    return { offset, article: whole.includes(">From ") ? whole.replace(/\n>(>*From )/g, "\n$1") : whole };
  }
}

/** Archives hold unquoted "From " lines too, so a separator must show two signs of being one. */
function separates(text: Octets, at: number): boolean {
  FROM_LINE.lastIndex = at;
  const [, envelope, field] = FROM_LINE.exec(text) ?? [];
  if (envelope === undefined) return false;
  const afterEmptyLine = text.endsWith("\n\n", at) || text.endsWith("\n\r\n", at);
  if (ENVELOPE.test(envelope)) return afterEmptyLine || field !== undefined;
  return afterEmptyLine && field !== undefined && /^\S+\s*$|\d:\d\d/.test(envelope);
}
