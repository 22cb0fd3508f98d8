// The open file of an article that is read in pieces. Each piece goes into the workspace, where it stays in
// the CPU's cache while it is scanned or encoded.

import { encodingOf, endsInWireFormat, isStuffed, terminatorLength } from "../../article/encoding.ts";
import { bomLength } from "../../article/headers.ts";
import { isAbsent } from "../../base/errors.ts";
import { writeStamp } from "../../base/file-identity.ts";
import type { Octets } from "../../base/octets.ts";
import { LF } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import { closeFile, openForReading, statusOfOpen } from "../../os/files.ts";
import type { MemoryRange } from "../cache/allocator.ts";
import { CUT_SHORT, changed, OVERWRITTEN, StoreError } from "../fault.ts";
import { HEAD, readRange } from "../stores/file.ts";
import type { Content, Located } from "./jobs.ts";
import type { Workspace } from "./workspace.ts";

/** Stored bytes that share a checksum. A slow peer holds no more than one piece, encoded. */
export const PIECE = 64 * KIB;
/** So many are read at once, and still fit in the CPU's cache. */
const PIECES_PER_READ = 4;
/** From here on, the workspace's scratch area is free for one encoded piece. */
export const AFTER_PIECES = (PIECES_PER_READ + 1) * PIECE;
/** The encoder looks this far to each side of a piece. */
const CONTEXT = 2;
/** How much of an article's end is read to see whether it has a terminator. */
const TAIL = 8;

export interface Piece extends MemoryRange {
  last: boolean;
  /** With the context. */
  read: MemoryRange;
}

export function pieceCount({ start, end }: Content): number {
  return Math.ceil((end - start) / PIECE);
}

/** Throws `changed` unless the file is still the same after `work`. */
export function withArticleFile<T>(
  located: Located,
  workspace: Workspace,
  work: (file: ArticleFile) => T,
): T {
  const { file, stamp } = located.location;
  let fd: number | undefined;
  try {
    fd = typeof file === "number" ? file : openForReading(file);
    const result = work(new ArticleFile(fd, located, workspace));
    // Checksums do not show that a file has grown.
    if (stamp !== undefined && writeStamp(statusOfOpen(fd)) !== stamp) throw changed();
    return result;
  } catch (error) {
    throw isAbsent(error) ? changed() : error;
  } finally {
    if (fd !== undefined && fd !== file) closeFile(fd);
  }
}

export class ArticleFile {
  /** The part of the article that the workspace has, after CONTEXT bytes. */
  private held = { from: 0, to: 0 };

  constructor(
    private readonly fd: number,
    private readonly located: Located,
    private readonly workspace: Workspace,
  ) {}

  /** Judges the article's encoding by its two ends. */
  readContent(head: Octets): Content {
    const { length, format, location } = this.located;
    const { scratch, encoder } = this.workspace;
    const { bytes } = encoder;
    this.read(scratch, length - TAIL, TAIL);
    const terminated = endsInWireFormat(bytes, scratch + TAIL);
    const terminator = terminatorLength(bytes, scratch + 1, scratch + TAIL);
    if (format === "inn-wire" && !terminated)
      throw location.cyclic
        ? new StoreError("missing", OVERWRITTEN)
        : new StoreError("unreadable", CUT_SHORT);
    // The first line's end tells the format.
    const headEnd = scratch + Math.min(length, head.indexOf("\n") + 1 || PIECE);
    if (head.includes("\n")) bytes.write(head, scratch, headEnd - scratch, "latin1");
    else this.read(scratch, 0, headEnd - scratch);
    const start = bomLength(bytes, scratch, headEnd);
    const encoding = encodingOf(format, bytes, scratch + start, headEnd, terminated);
    return { start, end: length - (isStuffed(encoding) ? terminator : 0), encoding };
  }

  readHead(): Octets {
    const { scratch, encoder } = this.workspace;
    const length = Math.min(this.located.length, HEAD);
    this.read(scratch, 0, length);
    return encoder.bytes.toString("latin1", scratch, scratch + length);
  }

  /** `endIndex` is that of the first piece which will not be asked for next. */
  readPiece(content: Content, index: number, endIndex: number): Piece {
    const { encoder, scratch } = this.workspace;
    const from = content.start + index * PIECE;
    const to = Math.min(content.end, from + PIECE);
    const [before, after] = [index === 0 ? 0 : CONTEXT, Math.min(CONTEXT, this.located.length - to)];
    if (from < this.held.from || to + after > this.held.to) {
      const count = Math.min(endIndex - index, PIECES_PER_READ);
      const end = Math.min(this.located.length, from + count * PIECE + CONTEXT);
      encoder.bytes[scratch] = encoder.bytes[scratch + 1] = LF;
      this.read(scratch + CONTEXT - before, from - before, before + end - from);
      this.held = { from, to: end };
    }
    const start = scratch + CONTEXT + from - this.held.from;
    const end = start + to - from;
    return { start, end, last: to === content.end, read: { start: start - before, end: end + after } };
  }

  checksumOf({ read }: Piece): number {
    return this.workspace.encoder.kernel.checksum(read.start, read.end);
  }

  /** `from` counts from the article's start. */
  private read(at: number, from: number, length: number): void {
    this.held.to = 0;
    const position = this.located.location.offset + from;
    if (readRange(this.fd, this.workspace.encoder.bytes, at, length, position) < length) throw changed();
  }
}
