// rnews batches: "#! rnews N", then N bytes of article, and so on.
import { lacksLines, MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";

const LONGEST_SEPARATOR = 200;
const SEPARATOR = /[\r\n]{0,16}#! ?rnews +(\d{1,15})(?:[ \t][^\r\n]{0,100})?(\r?)\n/y;
const ANY_SEPARATOR = /#! ?rnews +\d{1,15}(?:[ \t][^\r\n]{0,100})?\r?\n/g;
const BOUNDARY = /[\r\n]{0,16}(?:#! ?rnews|$)/y;

export class RnewsParser implements ArchiveParser {
  private text: Octets = "";
  /** Where `text` starts. */
  private base: number;
  /** How long `text` must be before another look is worth its cost. */
  private needed = 0;
  /** Whether damage has been reported and the next separator is being sought. */
  private seeking = false;

  constructor(public offset: number) {
    this.base = offset;
  }

  push(text: Octets): ArchiveEntry[] {
    this.text += text;
    return this.text.length < this.needed ? [] : this.parse(false);
  }

  end(): ArchiveEntry[] {
    return this.parse(true);
  }

  private parse(atEnd: boolean): ArchiveEntry[] {
    const { text, base } = this;
    const entries: ArchiveEntry[] = [];
    let at = 0;
    const damaged = (damage: string, from: number): void => {
      entries.push({ offset: base + at, damage });
      this.seeking = true;
      at = from;
    };
    this.needed = 0;
    while (at < text.length) {
      if (this.seeking) {
        ANY_SEPARATOR.lastIndex = at;
        const next = ANY_SEPARATOR.exec(text);
        at = next?.index ?? Math.max(at, text.length - LONGEST_SEPARATOR);
        if (!next) break;
        this.seeking = false;
        this.offset = base + at;
      }
      SEPARATOR.lastIndex = at;
      const separator = SEPARATOR.exec(text);
      if (!separator) {
        if (text.length - at < LONGEST_SEPARATOR && (!atEnd || text.slice(at).trim() === "")) break;
        damaged('there is no "#! rnews" line here', at);
        continue;
      }
      const start = SEPARATOR.lastIndex;
      const count = Number(separator[1]);
      if (count > MAX_ARTICLE_BYTES) {
        damaged(`the entry is larger than ${MAX_ARTICLE_BYTES} bytes`, start);
        continue;
      }
      const end = entryEnd(text, start, count, atEnd);
      if (end === "more") {
        this.needed = Math.max(start + count + LONGEST_SEPARATOR, 1.05 * text.length - 0.05 * at) - at;
        break;
      }
      if (end === undefined) {
        const left = text.length - start;
        const short = `the entry is cut short: it has ${left} of its ${count} bytes`;
        damaged(left < count ? short : `the entry does not end after its ${count} bytes`, start);
        continue;
      }
      entries.push({ offset: base + at, article: text.slice(start, end) });
      at = end;
      this.offset = base + at;
    }
    this.text = text.slice(at);
    this.base += at;
    return entries;
  }
}

/**
 * The count is of the article with LF line ends, so in a batch that was converted to CRLF it is
 * too small; but some writers count CRLF as two. What follows the entry tells which it is.
 */
function entryEnd(text: Octets, start: number, count: number, atEnd: boolean): number | "more" | undefined {
  const exact = start + count;
  const known = (end: number): boolean => atEnd || end + LONGEST_SEPARATOR <= text.length;
  const atBoundary = (end: number): boolean => {
    BOUNDARY.lastIndex = end;
    return end <= text.length && BOUNDARY.test(text);
  };
  if (!known(exact)) return "more";
  const crlf = text.charAt(text.indexOf("\n", start) - 1) === "\r";
  if (text.startsWith("#!", exact) && atBoundary(exact)) return exact;

  let converted = exact;
  for (
    let at = crlf ? text.indexOf("\r\n", start) : -1;
    at >= 0 && at < converted;
    at = text.indexOf("\r\n", at + 2)
  ) {
    converted++;
  }
  if (!known(converted)) return "more";
  const ends = [converted, exact];
  const clean = ends.find(atBoundary);
  if (clean !== undefined) return clean;
  // An editor has dropped the batch's last line end, which is put back in sending.
  if (atEnd && !text.endsWith("\n") && ends.includes(text.length + 1)) return text.length;

  // Then the damage is either in this entry or after it. Only a whole-looking article is believed.
  return ends.find((end) => {
    const article = text.slice(start, end);
    const whole =
      end <= text.length && article.endsWith("\n") && /\n\r?\n./s.test(article) && !lacksLines(article);
    return whole && article.search(ANY_SEPARATOR) < 0;
  });
}
