// A CNFS buffer, which innd fills from start to end and then overwrites, round and round.
//
//   header | bitfield: which blocks start an article | articles, each on a block and after 24 bytes
//
// Nothing is locked, so every check comes after the read that it vouches for.
import type { Octets } from "../../base/octets.ts";
import { KIB, MIB } from "../../base/units.ts";
import { StoreError } from "../fault.ts";
import { readRange, type Target } from "../stores/file.ts";
import { endsWithTerminator, tokenNumber } from "./token.ts";

const HEADER = 208;
const BITFIELD = 512;
const ARTICLE_HEADER = 24;
const WINDOW = MIB;
/** Reading over a gap this long costs about as much as another system call and its checks. */
const LONGEST_GAP = 64 * KIB;
/** Read after the last start in a window, in the hope that it covers that article. */
const LAST_GUESS = 16 * KIB;
const COMPARED = 16 * KIB;
const LAST_CYCLE = 0xffff_ffff;

// One thread reads one window at a time.
const window = Buffer.allocUnsafeSlow(WINDOW + LAST_GUESS);
const bits = Buffer.alloc(window.length / 512 / 8 + 16);
const scratch = Buffer.allocUnsafeSlow(COMPARED);
let windowOwner: Cycbuff | undefined;

const gone = (why: string): StoreError => new StoreError("missing", why);
const OVERWRITTEN = "it has been overwritten";

export class Cycbuff {
  private blockSize = 512;
  private length = 0;
  /** Where innd will write next, as of `updated`, in seconds. It may be some writes behind. */
  private free = 0;
  private updated = 0;
  private cycle = 0;
  private windowStart = 0;
  private windowEnd = 0;
  private firstWord = 0;

  constructor(
    private readonly fd: number,
    private readonly name: string,
    /** After how many writes innd brings the header up to date. */
    private readonly updateInterval: number,
  ) {
    this.readHeader();
  }

  /** Reads the article of `tokens[index]`, and with it the following ones that lie near. */
  read(tokens: readonly Octets[], index: number, idKnown: boolean, { bytes, at, room }: Target): number {
    const token = tokens[index] as Octets;
    const block = tokenNumber(token, 10, 4);
    const offset = block * this.blockSize;
    if (offset < BITFIELD || offset + this.blockSize >= this.length)
      throw gone("its place is outside the buffer");
    if (windowOwner !== this || offset < this.windowStart || offset + ARTICLE_HEADER > this.windowEnd) {
      this.readWindow(offset, this.neighboursEnd(tokens, index, offset));
    }
    const cycle = tokenNumber(token, 14, 4);
    this.requireCycle(cycle, offset);
    const bit =
      (bits[8 * (Math.floor(block / 64) - this.firstWord) + 7 - ((block & 63) >> 3)] as number) &
      (0x80 >> (block & 7));
    if (bit === 0) throw gone("it was cancelled or has been overwritten");

    const start = offset - this.windowStart + ARTICLE_HEADER;
    const size = window.readUInt32BE(start - ARTICLE_HEADER);
    if (size === 0 || offset + size + this.blockSize + 1 > this.length) throw gone(OVERWRITTEN);
    const wanted = Math.min(size, room);
    const inWindow = Math.min(wanted, this.windowEnd - offset - ARTICLE_HEADER);
    window.copy(bytes, at, start, start + inWindow);
    if (inWindow < wanted) {
      this.readFully(bytes, at + inWindow, wanted - inWindow, this.windowEnd);
      this.readHeader();
      this.requireCycle(cycle, offset);
    }

    // An article of the last round lies ahead of innd, which overwrites its start first.
    if (cycle !== this.cycle) {
      const compared = Math.min(COMPARED, ARTICLE_HEADER + inWindow);
      this.readFully(scratch, 0, compared, offset);
      const from = start - ARTICLE_HEADER;
      if (window.compare(scratch, 0, compared, from, from + compared) !== 0) throw gone(OVERWRITTEN);
      if (!idKnown && this.writtenSinceUpdate(offset)) throw gone(OVERWRITTEN);
    }
    if (size <= room && !endsWithTerminator(bytes, at + size)) throw gone(OVERWRITTEN);
    return size;
  }

  private requireCycle(cycle: number, offset: number): void {
    if (cycle === this.cycle) return;
    if (cycle === this.cycle + 1)
      throw new StoreError("unreadable", `the buffer ${this.name} has not reached its cycle`);
    const lastRound = cycle === this.cycle - 1 || (cycle === LAST_CYCLE && this.cycle === 2);
    if (!lastRound || offset < this.free) throw gone(OVERWRITTEN);
  }

  /** Without a message-id to compare, only this tells a new article in an old one's very place. */
  private writtenSinceUpdate(offset: number): boolean {
    for (let at = this.free, count = 0; at <= offset && count < this.updateInterval; count++) {
      this.readFully(scratch, 0, ARTICLE_HEADER, at);
      if (scratch.readUInt32BE(8) < this.updated) return false;
      if (at === offset) return true;
      at += Math.ceil((ARTICLE_HEADER + scratch.readUInt32BE(0)) / this.blockSize) * this.blockSize;
    }
    return false;
  }

  private neighboursEnd(tokens: readonly Octets[], index: number, offset: number): number {
    const buffer = (tokens[index] as Octets).slice(0, 21);
    let last = offset;
    for (let next = index + 1; tokens[next]?.startsWith(buffer); next++) {
      const start = tokenNumber(tokens[next] as Octets, 10, 4) * this.blockSize;
      if (start < last || start - last > LONGEST_GAP || start - offset > WINDOW) break;
      last = start;
    }
    return Math.min(this.length, last + LAST_GUESS);
  }

  private readWindow(start: number, end: number): void {
    windowOwner = undefined;
    this.readFully(window, 0, end - start, start);
    this.firstWord = Math.floor(start / this.blockSize / 64);
    const words = Math.floor(end / this.blockSize / 64) - this.firstWord + 1;
    this.readFully(bits, 0, 8 * words, BITFIELD + 8 * this.firstWord);
    this.readHeader();
    this.windowStart = start;
    this.windowEnd = end;
    windowOwner = this;
  }

  private readHeader(): void {
    this.readFully(scratch, 0, HEADER, 0);
    const hex = (offset: number): number =>
      Number.parseInt(scratch.toString("latin1", offset, offset + 16), 16);
    const magic = scratch.toString("latin1", 0, 5);
    this.blockSize = magic === "CBuf3" ? 512 : magic === "CBuf4" ? hex(192) : Number.NaN;
    [this.length, this.free, this.updated, this.cycle] = [hex(88), hex(104), hex(120), hex(136)];
    if (!(this.blockSize >= 512 && this.length + this.free + this.updated + this.cycle > 0)) {
      throw new StoreError("unavailable", `${this.name} is not a CNFS buffer of version 3 or 4`);
    }
  }

  private readFully(bytes: Buffer, at: number, length: number, position: number): void {
    if (readRange(this.fd, bytes, at, length, position) < length) {
      throw new StoreError("unavailable", `the CNFS buffer ${this.name} is shorter than it should be`);
    }
  }
}
