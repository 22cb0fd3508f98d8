// The part of an archive that a parser still needs. Where an entry ends is known only once what
// follows it has been seen, so a large one waits in a nameless file, if there is a directory for that.

import type { FileHandle } from "node:fs/promises";
import { headerSection, MAX_HEADER_BYTES, statedLines } from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { readRange } from "../../spool/stores/file.ts";
import { createNameless, LARGE_ARTICLE, writing } from "./held-article.ts";

/** Strings of this size are cheap to collect. */
const PIECE = 64 * KIB;
/** The unit in which bytes are moved to the file. */
const BLOCK = 4 * PIECE;

/** Positions count from the start of the archive. */
export class ArchiveBuffer {
  /** The older bytes, which end where `text` starts: each block itself, or its position in the file. */
  private readonly blocks: (Octets | number)[] = [];
  private text: Octets = "";
  private file: FileHandle | undefined;
  private fileSize = 0;
  /** Positions in the file that can be used again. */
  private readonly unused: number[] = [];
  private buffer: Buffer | undefined;

  constructor(
    private textStart: number,
    private readonly directory?: string,
  ) {}

  get end(): number {
    return this.textStart + this.text.length;
  }

  private get start(): number {
    return this.textStart - BLOCK * this.blocks.length;
  }

  append(text: Octets): void {
    this.text += text;
  }

  /** Nothing before `position` will be asked for again. */
  release(position: number): void {
    for (const block of this.blocks.splice(0, Math.floor((position - this.start) / BLOCK)))
      if (typeof block === "number") this.unused.push(block);
    if (position <= this.textStart) return;
    this.text = this.text.slice(position - this.textStart);
    this.textStart = position;
  }

  slice(from: number, to: number): Octets {
    const { textStart } = this;
    let older: Octets = "";
    let at = from;
    while (at < Math.min(to, textStart)) {
      const within = (at - this.start) % BLOCK;
      const length = Math.min(BLOCK - within, to - at);
      older += this.read(this.blocks[(at - this.start - within) / BLOCK] as Octets | number, within, length);
      at += length;
    }
    return at < to ? older + this.text.slice(at - textStart, to - textStart) : older;
  }

  /** Each piece runs on for `overlap` bytes into the next. */
  *pieces(from: number, to: number, overlap: number = 0): Generator<Octets> {
    for (let at = from; at < to; at += PIECE) yield this.slice(at, Math.min(to, at + PIECE + overlap));
  }

  /** Where `pattern`, which matches at most `longest` bytes, is first found. */
  search(pattern: RegExp, longest: number, from: number, to: number): number | undefined {
    let at = from;
    for (const piece of this.pieces(from, to, longest)) {
      const index = piece.search(pattern);
      if (index >= 0) return at + index;
      at += PIECE;
    }
    return undefined;
  }

  /** The header section of the article at `from`..`to`, if it has the empty line that ends one. */
  headers(from: number, to: number): Octets | undefined {
    const end = this.search(/\n\r?\n/, 3, from, Math.min(to, from + MAX_HEADER_BYTES + 3));
    return end === undefined ? undefined : headerSection(this.slice(from, end + 3));
  }

  /** Whether that article's body is shorter than its Lines header says; undefined if it has none. */
  lacksLines(from: number, to: number): boolean | undefined {
    const headers = this.headers(from, to) ?? "";
    const stated = statedLines(headers);
    if (stated === undefined) return undefined;
    let lines = this.slice(to - 1, to) === "\n" ? -1 : 0;
    for (const piece of this.pieces(from + headers.length, to))
      for (let at = piece.indexOf("\n"); at >= 0; at = piece.indexOf("\n", at + 1)) lines++;
    return lines < stated;
  }

  /** Moves what has grown too large out of the way. Call it between appends. */
  async spill(): Promise<void> {
    if (this.blocks.length === 0 && this.text.length <= LARGE_ARTICLE) return;
    while (this.text.length > BLOCK) {
      this.blocks.push(await this.store(this.text.slice(0, BLOCK)));
      this.text = this.text.slice(BLOCK);
      this.textStart += BLOCK;
    }
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  private async store(block: Octets): Promise<Octets | number> {
    const { directory } = this;
    if (directory === undefined) return block;
    const position = this.unused.pop() ?? this.fileSize;
    this.fileSize = Math.max(this.fileSize, position + BLOCK);
    await writing(directory, async () => {
      this.file ??= await createNameless(directory);
      this.buffer ??= Buffer.allocUnsafe(BLOCK);
      this.buffer.write(block, "latin1");
      for (let done = 0; done < BLOCK; )
        done += (await this.file.write(this.buffer, done, BLOCK - done, position + done)).bytesWritten;
    });
    return position;
  }

  /** This may block, since the block was written a moment ago and is still in the page cache. */
  private read(block: Octets | number, from: number, length: number): Octets {
    if (typeof block === "string") return block.slice(from, from + length);
    const buffer = this.buffer as Buffer;
    const got = readRange((this.file as FileHandle).fd, buffer, 0, length, block + from);
    return buffer.toString("latin1", 0, got);
  }
}
