// A CNFS buffer, which innd fills from start to end and then overwrites, round and round.
//
//   header | bitfield: which blocks start an article | articles, each on a block and after 24 bytes
//
// Nothing is locked, so each article is read first, and checked afterwards.

import { LF, type Octets, toText } from "../../../base/octets.ts";
import { entryCount, idLengthAt, type PackedEntries } from "../../../base/packed-entries.ts";
import { KIB } from "../../../base/units.ts";
import { willNeed } from "../../../os/page-cache.ts";
import { OVERWRITTEN, StoreError } from "../../fault.ts";
import { AREA, type Workspace } from "../../threads/workspace.ts";
import { PREFETCHED, readRange } from "../file.ts";
import type { Stored, Target } from "../store.ts";
import { blockOf, neighbours } from "./cnfs-neighbours.ts";
import type { CycbuffHeader } from "./cycbuff-header.ts";
import { bytesUntilOverwritten, readCycbuffHeader } from "./cycbuff-header.ts";
import { endsWithTerminator, tokenNumber } from "./token.ts";

/** Where the bitfield starts. */
const BITFIELD = 512;
/** The bytes before each article. */
const ARTICLE_HEADER = 24;
/** Reading over a gap this long costs about as much as another system call and its checks. */
const LONGEST_GAP = 64 * KIB;
/** A window reads this much past the start of its last article, which usually covers that article. */
const LAST_GUESS = 16 * KIB;
const WINDOW = AREA - LAST_GUESS;
/** How much of an article's start is read twice, to see whether innd is overwriting it. */
const COMPARED = 16 * KIB;

const scratch = Buffer.allocUnsafeSlow(COMPARED);

const gone = (why: string): StoreError => new StoreError("missing", why);

export class Cycbuff {
  private readonly name: string;
  private header: CycbuffHeader;
  /** The entries whose articles start in the workspace's window, and what part of the buffer that holds. */
  private firstEntry = 0;
  private endEntry = 0;
  private windowStart = 0;
  private windowEnd = 0;
  /** From their tokens: the block of each, and the cycle of all. */
  private blocks: number[] = [];
  private windowCycle = 0;
  /** The words of the bitfield that cover the window. */
  private readonly bits = Buffer.allocUnsafe(AREA / 512 / 8 + 16);
  private firstWord = 0;

  constructor(
    private readonly fd: number,
    private readonly path: Octets,
    /** After how many writes innd brings the header up to date. */
    private readonly updateInterval: number,
    private readonly workspace: Workspace,
  ) {
    this.name = toText(path);
    this.header = this.readHeader();
  }

  /** Reads an entry's article, and with it those of the following entries that lie near. */
  read(entries: PackedEntries, index: number, target: Target): Stored {
    const { bytes, room } = target;
    // Entries are read in order, so no other buffer can have used the window since.
    const atHand = index >= this.firstEntry && index < this.endEntry;
    const block = atHand ? (this.blocks[index - this.firstEntry] as number) : blockOf(entries, index);
    const offset = block * this.header.blockSize;
    if (offset < BITFIELD || offset + this.header.blockSize >= this.header.length)
      throw gone("its place is outside the buffer");
    if (!atHand) this.readWindow(entries, index, offset);
    const cycle = this.windowCycle;
    if (cycle !== this.header.cycle) this.requireCycle(cycle, offset);
    const byte = this.bits[8 * ((block >>> 6) - this.firstWord) + 7 - ((block & 63) >> 3)] as number;
    if ((byte & (0x80 >> (block & 7))) === 0) throw gone("it was cancelled or has been overwritten");

    const header = this.workspace.window + offset - this.windowStart;
    const size = this.workspace.view.getUint32(header);
    if (size === 0 || offset + size + this.header.blockSize + 1 > this.header.length) throw gone(OVERWRITTEN);
    const wanted = Math.min(size, room);
    const inWindow = Math.min(wanted, this.windowEnd - offset - ARTICLE_HEADER);
    if (inWindow < wanted) {
      this.workspace.encoder.kernel.move(header + ARTICLE_HEADER, target.at, inWindow);
      this.readFully(bytes, target.at + inWindow, wanted - inWindow, this.windowEnd);
      this.header = this.readHeader();
      this.requireCycle(cycle, offset);
    }
    if (cycle !== this.header.cycle) {
      this.requireUntouched(bytes.subarray(header, header + ARTICLE_HEADER + inWindow), offset);
      const idKnown = idLengthAt(entries, index) > 0;
      if (!idKnown && this.writtenSinceUpdate(offset)) throw gone(OVERWRITTEN);
    }
    const at = inWindow === wanted ? header + ARTICLE_HEADER : target.at;
    if (inWindow === wanted) bytes[at - 1] = LF;
    if (size <= room && !endsWithTerminator(bytes, at + size)) throw gone(OVERWRITTEN);
    const location =
      size > room ? { file: this.path, offset: offset + ARTICLE_HEADER, cyclic: true } : undefined;
    return { at, length: size, format: "inn-wire", location };
  }

  /** The article's length is not known yet. It ends before the next entry's begins, if that one is near. */
  prefetch(entries: PackedEntries, index: number): void {
    const { blockSize } = this.header;
    const block = blockOf(entries, index);
    const gap = index + 1 < entryCount(entries) ? (blockOf(entries, index + 1) - block) * blockSize : 0;
    willNeed(this.fd, block * blockSize, gap > 0 && gap <= PREFETCHED ? gap : LAST_GUESS);
  }

  /** An article of the last round lies ahead of innd, which overwrites its start first. */
  private requireUntouched(read: Buffer, offset: number): void {
    const length = Math.min(COMPARED, read.length);
    this.readFully(scratch, 0, length, offset);
    // Padding, where an earlier read of this article may have put its LF.
    scratch[ARTICLE_HEADER - 1] = read[ARTICLE_HEADER - 1] as number;
    if (read.compare(scratch, 0, length, 0, length) !== 0) throw gone(OVERWRITTEN);
  }

  private requireCycle(cycle: number, offset: number): void {
    if (cycle === this.header.cycle) return;
    if (cycle === this.header.cycle + 1)
      throw new StoreError("unreadable", `the buffer ${this.name} has not reached its cycle`);
    if (bytesUntilOverwritten(this.header, cycle, offset) < 0) throw gone(OVERWRITTEN);
  }

  /**
   * Whether innd has stored an article at `offset` since it last updated the header. Without a message-id
   * to compare, nothing else shows that.
   */
  private writtenSinceUpdate(offset: number): boolean {
    for (let at = this.header.free, count = 0; at <= offset && count < this.updateInterval; count++) {
      this.readFully(scratch, 0, ARTICLE_HEADER, at);
      if (scratch.readUInt32BE(8) < this.header.updated) return false;
      if (at === offset) return true;
      at +=
        Math.ceil((ARTICLE_HEADER + scratch.readUInt32BE(0)) / this.header.blockSize) * this.header.blockSize;
    }
    return false;
  }

  private readWindow(entries: PackedEntries, index: number, start: number): void {
    this.blocks = neighbours(
      entries,
      index,
      LONGEST_GAP / this.header.blockSize,
      WINDOW / this.header.blockSize,
    );
    this.windowCycle = tokenNumber(entries.text, 14, 4, entries.bounds[3 * index + 1]);
    const last = (this.blocks.at(-1) as number) * this.header.blockSize;
    const end = Math.min(this.header.length, last + LAST_GUESS);
    this.endEntry = 0;
    this.readFully(this.workspace.encoder.bytes, this.workspace.window, end - start, start);
    this.firstWord = Math.floor(start / this.header.blockSize / 64);
    const words = Math.floor(end / this.header.blockSize / 64) - this.firstWord + 1;
    this.readFully(this.bits, 0, 8 * words, BITFIELD + 8 * this.firstWord);
    this.header = this.readHeader();
    this.firstEntry = index;
    this.endEntry = index + this.blocks.length;
    this.windowStart = start;
    this.windowEnd = end;
  }

  private readHeader(): CycbuffHeader {
    const header = readCycbuffHeader(this.fd);
    if (!header) throw new StoreError("unavailable", `${this.name} is not a CNFS buffer of version 3 or 4`);
    return header;
  }

  private readFully(bytes: Buffer, at: number, length: number, position: number): void {
    if (readRange(this.fd, bytes, at, length, position) < length) {
      throw new StoreError("unavailable", `the CNFS buffer ${this.name} is shorter than it should be`);
    }
  }
}
