// rnews batches: "#! rnews N", then N bytes of article, and so on.

import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import { ArchiveBuffer } from "./archive-buffer.ts";
import { LARGE_ARTICLE } from "./held-article.ts";
import type { ArchiveEntry, ArchiveParser } from "./parser.ts";

/** How much must be in sight to judge a "#! rnews" line. */
const LONGEST_SEPARATOR = 200;
const SEPARATOR = /^[\r\n]{0,16}#! ?rnews +(\d{1,15})(?:[ \t][^\r\n]{0,100})?\r?\n/;
const ANY_SEPARATOR = /#! ?rnews +\d{1,15}(?:[ \t][^\r\n]{0,100})?\r?\n/;
/** A separator, the start of one, or the end of the input. */
const BOUNDARY = /^[\r\n]{0,16}(?:#! ?rnews|(?:#[! rnew]{0,6})?$)/;
/** Line ends are counted in stretches of this length, and no stretch twice. */
const STRETCH = 16 * KIB;

export class RnewsParser implements ArchiveParser {
  needsQuiet: number | undefined;
  /** Where parsing goes on. */
  private at: number;
  /** How far the buffer must reach before parsing can get any further. */
  private needed = 0;
  /** Whether damage has been reported and the next separator is being sought. */
  private seeking = false;
  /** How many CRLFs start in each stretch of the buffer that has been counted, by its position. */
  private readonly counted = new Map<number, number>();

  constructor(
    public offset: number,
    private readonly buffered: ArchiveBuffer = new ArchiveBuffer(offset),
  ) {
    this.at = offset;
  }

  push(text: Octets): Iterable<ArchiveEntry> {
    this.buffered.append(text);
    return this.buffered.end < this.needed ? [] : this.parse(false, 0);
  }

  end(_whole: boolean, quiet: number = Infinity): Iterable<ArchiveEntry> {
    this.needsQuiet = undefined;
    return this.parse(true, quiet);
  }

  private *parse(atEnd: boolean, quiet: number): Generator<ArchiveEntry> {
    const { buffered } = this;
    while (this.at < buffered.end && (!this.seeking || this.seek())) {
      const offset = this.at;
      const text = buffered.slice(offset, offset + LONGEST_SEPARATOR);
      const separator = SEPARATOR.exec(text);
      if (!separator) {
        const last = text.length < LONGEST_SEPARATOR;
        if (last && (!atEnd || text.trim() === "")) break;
        if (last && /^\s*#[^\n]*$/.test(text) && this.waits(QUIET.cutOff, quiet)) break;
        yield this.damaged('there is no "#! rnews" line here', offset);
        continue;
      }
      const start = offset + separator[0].length;
      const count = Number(separator[1]);
      if (count > MAX_ARTICLE_BYTES) {
        yield this.damaged(`the entry is larger than ${MAX_ARTICLE_BYTES} bytes`, start);
        continue;
      }
      const end = this.entryEnd(start, count, atEnd, quiet);
      if (end === "more") break;
      if (end === undefined) {
        const left = buffered.end - start;
        const short = `the entry is cut short: it has ${left} of its ${count} bytes`;
        yield this.damaged(left < count ? short : `the entry does not end after its ${count} bytes`, start);
        continue;
      }
      this.offset = this.at = end;
      yield end - start > LARGE_ARTICLE
        ? { offset, pieces: buffered.pieces(start, end) }
        : { offset, article: buffered.slice(start, end) };
    }
    buffered.release(this.at);
    for (const position of this.counted.keys()) if (position < this.at) this.counted.delete(position);
  }

  private damaged(damage: string, from: number): ArchiveEntry {
    const entry = { offset: this.at, damage };
    this.seeking = true;
    this.at = from;
    return entry;
  }

  /** Returns whether there is another separator. */
  private seek(): boolean {
    const { buffered } = this;
    const next = buffered.search(ANY_SEPARATOR, LONGEST_SEPARATOR, this.at, buffered.end);
    this.at = next ?? Math.max(this.at, buffered.end - LONGEST_SEPARATOR);
    if (next === undefined) return false;
    this.seeking = false;
    this.offset = next;
    return true;
  }

  private waits(needed: number, quiet: number): boolean {
    if (quiet < needed) this.needsQuiet = needed;
    return quiet < needed;
  }

  /**
   * The count is of the article with LF line ends, so in a batch that was converted to CRLF it is
   * too small; but some writers count CRLF as two. What follows the entry tells which it is.
   */
  private entryEnd(start: number, count: number, atEnd: boolean, quiet: number): number | "more" | undefined {
    const { buffered } = this;
    const exact = start + count;
    const known = (end: number): boolean => {
      this.needed = end + LONGEST_SEPARATOR;
      return atEnd || this.needed <= buffered.end;
    };
    const atBoundary = (end: number): boolean =>
      end <= buffered.end && BOUNDARY.test(buffered.slice(end, end + LONGEST_SEPARATOR));
    const endsLine = (end: number): boolean => buffered.slice(end - 1, end) === "\n";
    if (!known(exact)) return "more";
    if (buffered.slice(exact, exact + 2) === "#!" && atBoundary(exact)) return exact;

    const lineEnd = buffered.search(/\n/, 1, start, Math.min(exact, buffered.end));
    const crlf = lineEnd !== undefined && buffered.slice(lineEnd - 1, lineEnd) === "\r";
    const converted = crlf ? this.convertedEnd(start, exact) : exact;
    if (!known(converted)) return "more";
    const insideLineEnd =
      crlf && converted === buffered.end && buffered.slice(converted - 1, converted) === "\r";
    if (insideLineEnd && this.waits(QUIET.cutOff, quiet)) return "more";
    const short = converted > buffered.end;
    if (short && this.waits(atBoundary(exact) && endsLine(exact) ? QUIET.unproven : QUIET.cutOff, quiet))
      return "more";
    const ends = [converted, exact];
    const clean = ends.find(atBoundary);
    if (clean !== undefined) return clean;
    // An editor has dropped the batch's last line end, which is put back in sending.
    if (atEnd && !endsLine(buffered.end) && ends.includes(buffered.end + 1)) return buffered.end;
    if (short) return undefined;

    // Then the damage is either in this entry or after it. Only a whole-looking article is believed.
    return ends.find(
      (end) =>
        endsLine(end) &&
        buffered.search(ANY_SEPARATOR, LONGEST_SEPARATOR, start, end) === undefined &&
        buffered.search(/\n\r?\n./s, 4, start, end) !== undefined &&
        !buffered.lacksLines(start, end),
    );
  }

  /** Where an entry ends if each CRLF counts as one byte. If that is beyond the buffer, this is a lower bound. */
  private convertedEnd(start: number, exact: number): number {
    let end = exact;
    for (let at = start; at < Math.min(end, this.buffered.end); ) {
      const to = Math.min(end, at - (at % STRETCH) + STRETCH);
      const whole = to - at === STRETCH && to < this.buffered.end;
      const count = (whole ? this.counted.get(at) : undefined) ?? countCrlf(this.buffered.slice(at, to + 1));
      if (whole) this.counted.set(at, count);
      end += count;
      at = to;
    }
    return end;
  }
}

function countCrlf(text: Octets): number {
  let count = 0;
  for (let at = text.indexOf("\r\n"); at >= 0; at = text.indexOf("\r\n", at + 2)) count++;
  return count;
}
