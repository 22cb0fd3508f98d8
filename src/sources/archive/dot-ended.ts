// Articles one behind the other, each ended by a line of one dot. `sm -R` and sncat write them as NNTP carries them.
// suck writes LFs and takes the doubled dots off, so that a body may hold such a line too.

import type { ArticleFormat } from "../../article/encoding.ts";
import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import { LARGE_ARTICLE } from "./held-article.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";

const TERMINATORS = {
  /** innd stores a bare LF as part of its line. */
  crlf: /\r\n\.\r\n/,
  lf: /\n\.\n/,
  beforeHeaders: /\n\.\n(?=\n*[!-9;-~]+:.*\n(?:[ \t]|[!-9;-~]+:))/,
};
/** So much must be in sight to judge a line of one dot. */
const LOOKAHEAD = 2 * KIB;
const SINGLE_DOT = /\n\.[^.\n]/;

/** "text" if the first bytes show that no dots were doubled. Three dots are far likelier than two in someone's text. */
export function stuffingOf(head: Buffer): ArticleFormat {
  const text = head.toString("latin1");
  const isPlain =
    SINGLE_DOT.test(text) ||
    /\n\.\n+[^\n:]+\n/.test(text) ||
    (/\n\.{3}[^.]/.test(text) && !/\n\.{2}[^.]/.test(text));
  return isPlain && !/^.*\r\n/.test(text) ? "text" : "auto";
}

export class DotEndedParser implements ArchiveParser {
  needsQuiet: number | undefined;
  /** Where the present article starts and what ends it, once its first line is there. */
  private article: { start: number; terminator: RegExp } | undefined;
  private searched: number;

  constructor(
    public offset: number,
    private readonly buffered: ArchiveBuffer = new ArchiveBuffer(offset),
    /** "auto" is "wire" until an article shows otherwise. */
    private stuffing: ArticleFormat = "auto",
  ) {
    this.searched = offset;
  }

  get articleFormat(): ArticleFormat {
    return this.stuffing === "text" ? "text" : "wire";
  }

  *push(text: Octets): Generator<ArchiveEntry> {
    const { buffered } = this;
    buffered.append(text);
    for (let article = this.begin(); article; article = this.begin()) {
      const found = buffered.search(article.terminator, LOOKAHEAD, this.searched, buffered.end);
      this.searched = found ?? Math.max(this.searched, buffered.end - LOOKAHEAD);
      buffered.release(this.searched - article.start > MAX_ARTICLE_BYTES ? this.searched : this.offset);
      if (found === undefined) return;
      yield this.close(article.start, found);
    }
  }

  *end(_whole: boolean, quiet: number = Infinity): Generator<ArchiveEntry> {
    const { buffered, offset, article, searched } = this;
    const last = article ? buffered.slice(searched, buffered.end).search(/\n\.\n\s*$/) : -1;
    const isLeft = article !== undefined || offset < buffered.end;
    const needed = !isLeft ? 0 : last < 0 ? QUIET.cutOff : QUIET.unproven;
    this.needsQuiet = quiet < needed ? needed : undefined;
    if (!isLeft || this.needsQuiet) return;
    if (article && last >= 0) yield this.close(article.start, searched + last);
    else yield { offset, damage: "the last entry is cut short: no line of one dot ends it" };
  }

  private begin(): DotEndedParser["article"] {
    const { buffered } = this;
    if (this.article) return this.article;
    const start = buffered.search(/\S/, 1, this.offset, buffered.end);
    this.offset = start ?? buffered.end;
    buffered.release(this.offset);
    const lineEnd = start === undefined ? undefined : buffered.search(/\r?\n/, 2, start, buffered.end);
    if (start === undefined || (lineEnd === undefined && buffered.end - start < LARGE_ARTICLE))
      return undefined;
    const isCrlf = lineEnd !== undefined && buffered.slice(lineEnd, lineEnd + 1) === "\r";
    this.searched = start;
    this.article = {
      start,
      terminator: TERMINATORS[isCrlf ? "crlf" : this.stuffing === "text" ? "beforeHeaders" : "lf"],
    };
    return this.article;
  }

  /** `found` is where the line end before the terminator is. */
  private close(start: number, found: number): ArchiveEntry {
    const { buffered, offset } = this;
    const lineEnd = this.article?.terminator === TERMINATORS.crlf ? 2 : 1;
    [this.offset, this.article] = [found + 2 * lineEnd + 1, undefined];
    if (found - start > MAX_ARTICLE_BYTES)
      return { offset, damage: `the entry is larger than ${MAX_ARTICLE_BYTES} bytes` };
    if (
      this.stuffing === "auto" &&
      lineEnd === 1 &&
      buffered.search(SINGLE_DOT, 3, start, found) !== undefined
    )
      this.stuffing = "text";
    const end = this.stuffing === "text" ? found + lineEnd : this.offset;
    return end - start > LARGE_ARTICLE
      ? { offset, pieces: buffered.pieces(start, end) }
      : { offset, article: buffered.slice(start, end) };
  }
}
