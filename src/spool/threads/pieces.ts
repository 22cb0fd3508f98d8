// Reads an article that is too large to hold, a piece at a time. No file stays open between jobs.
//
//   frame    finds where it is, and makes the store's checks
//   scan     reads it once for all peers: its encoding, its length as sent, and a checksum of each piece
//   pieces   reads some pieces again for one peer, and encodes them if they are what the scan saw
//
// The scan ends by making the store's checks again, and by reading the first piece again, which is
// what innd overwrites first. So the checksums are of one whole article with the right id, and
// whatever happens to the file later, no other bytes pass for it.

import { closeSync, fstatSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import {
  ENCODING,
  encodingOf,
  endsInWireFormat,
  isStuffed,
  terminatorLength,
} from "../../article/encoding.ts";
import { headerFeedCut } from "../../article/header-feed.ts";
import { bomLength, headersTooLong, MAX_HEADER_BYTES, requireArticleStart } from "../../article/headers.ts";
import { isAbsent } from "../../base/errors.ts";
import { LF } from "../../base/octets.ts";
import { idAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { type Fault, faultOf, StoreError } from "../fault.ts";
import { openForReading, readRange, stampOf, type Target } from "../stores/file.ts";
import { OVERWRITTEN } from "../stores/inn/cycbuff.ts";
import { CUT_SHORT } from "../stores/inn/token-store.ts";
import type { Store } from "../stores/store.ts";
import { readId, requireSameArticle } from "./frame.ts";
import type { Articles, Content, Located, PiecesJob, Scan, ScanJob } from "./jobs.ts";
import { AREA, type Workspace } from "./workspace.ts";

/** Stored bytes. With its encoded copy, a piece stays in the CPU's cache. */
export const PIECE = 64 * KIB;
/** One job scans no more, so that other peers' reads get their turn. It covers the longest header section. */
const PIECES_PER_SCAN = 32;
/** The encoder looks this far to each side of a piece. */
const CONTEXT = 2;
/** How much of an article's end is read to see whether it has a terminator. */
const TAIL = 8;

type WithStore = <T>(articles: Articles, work: (store: Store) => T) => T;

export function pieceCount({ start, end }: Content): number {
  return Math.ceil((end - start) / PIECE);
}

export function scanArticle(job: ScanJob, workspace: Workspace, withStore: WithStore): Scan | Fault {
  return withFile(job, workspace, (file) => {
    const scan = job.scan ?? { ...contentOf(job, file, workspace), sums: [], blockLength: 0 };
    if (!scanPieces(job, scan, file, workspace))
      return { start: scan.start, end: job.length, encoding: ENCODING.text, sums: [], blockLength: 0 };
    if (scan.sums.length < pieceCount(scan)) return scan;
    if (job.entry) withStore(job.entry, (store) => confirm(job, store, workspace));
    if (file.readPiece(scan, 0).sum !== scan.sums[0]) throw changed();
    return scan;
  });
}

export function encodePieces(job: PiecesJob, workspace: Workspace): { end: number } | Fault {
  const { content, first, sums } = job;
  return withFile(job, workspace, (file) => {
    let at = job.to;
    sums.forEach((scanned, position) => {
      const { start, end, sum, last } = file.readPiece(content, first + position);
      if (sum !== scanned) throw changed();
      at = workspace.encoder.encodePart(start, end, at, content.encoding, last);
    });
    return { end: at };
  });
}

function contentOf(
  { length, format, location }: Located,
  file: ArticleFile,
  { encoder, scratch }: Workspace,
): Content {
  const { bytes } = encoder;
  file.read(scratch, length - TAIL, TAIL);
  const terminated = endsInWireFormat(bytes, scratch + TAIL);
  const terminator = terminatorLength(bytes, scratch + 1, scratch + TAIL);
  if (format === "inn-wire" && !terminated)
    throw location.cyclic ? new StoreError("missing", OVERWRITTEN) : new StoreError("unreadable", CUT_SHORT);

  const head = Math.min(length, PIECE);
  file.read(scratch, 0, head);
  const start = bomLength(bytes, scratch, scratch + head);
  const encoding = encodingOf(format, bytes, scratch + start, scratch + head, terminated);
  return { start, end: length - (isStuffed(encoding) ? terminator : 0), encoding };
}

/** Returns false if what was taken for wire format has proved to be text. */
function scanPieces(job: ScanJob, scan: Scan, file: ArticleFile, { encoder, scratch }: Workspace): boolean {
  const first = scan.sums.length;
  const guessed = job.format === "auto" && scan.encoding === ENCODING.verbatim;
  const to = scratch + 2 * PIECE;
  let head = job.headersOnly && first === 0 ? Buffer.alloc(0) : undefined;
  for (let index = first; index < Math.min(first + PIECES_PER_SCAN, pieceCount(scan)); index++) {
    const { start, end, sum, last } = file.readPiece(scan, index);
    // The entry's own check, which comes last, can tell an invalid article from a replaced one.
    if (index === 0 && !job.entry) requireArticleStart(encoder.bytes, start, end);
    if (guessed && encoder.hasUnstuffedLine(start, end)) return false;
    const encoded = encoder.encodePart(start, end, to, scan.encoding, last);
    scan.sums.push(sum);
    scan.blockLength += encoded - to;
    if (!head) continue;
    head = Buffer.concat([head, encoder.bytes.subarray(to, encoded)]);
    if (!last && !head.includes("\r\n\r\n")) continue;
    scan.cut = headerFeedCut(head);
    head = undefined;
  }
  if (head) throw headersTooLong();
  return true;
}

/** Asks the store again, and compares the id. */
function confirm({ location, length, entry }: ScanJob, store: Store, { encoder, scratch }: Workspace): void {
  const { bytes } = encoder;
  // Less than the whole, so that the store sets the location.
  const target: Target = { bytes, at: scratch, room: Math.min(length - 1, MAX_HEADER_BYTES + KIB, AREA) };
  if (store.read(0, target) !== length || !isDeepStrictEqual(target.location, location)) throw changed();
  const end = target.at + target.room;
  const start = target.at + bomLength(bytes, target.at, end);
  requireSameArticle(() => readId(bytes, start, end), idAt((entry as Articles).entries, 0), store);
}

/** The next attempt starts afresh, and finds out what has become of the article. */
function changed(): StoreError {
  return new StoreError("unavailable", "it changed or was removed while it was being read");
}

function withFile<T>(
  { location, length }: Located,
  workspace: Workspace,
  work: (file: ArticleFile) => T,
): T | Fault {
  let fd: number | undefined;
  try {
    fd = typeof location.file === "number" ? location.file : openForReading(location.file);
    const result = work(new ArticleFile(fd, location.offset, length, workspace));
    // Checksums do not show that a file has grown.
    if (location.stamp !== undefined && stampOf(fstatSync(fd)) !== location.stamp) throw changed();
    return result;
  } catch (error) {
    return faultOf(isAbsent(error) ? changed() : error);
  } finally {
    if (fd !== undefined && fd !== location.file) closeSync(fd);
  }
}

class ArticleFile {
  // Loaded here, since most feeds never have a large article.
  private readonly crc32 = process.getBuiltinModule("node:zlib").crc32;

  constructor(
    private readonly fd: number,
    private readonly offset: number,
    private readonly length: number,
    private readonly workspace: Workspace,
  ) {}

  /** `from` counts from the article's start. */
  read(at: number, from: number, length: number): void {
    if (readRange(this.fd, this.workspace.encoder.bytes, at, length, this.offset + from) < length)
      throw changed();
  }

  /** Into the workspace, with its context. */
  readPiece(content: Content, index: number): { start: number; end: number; sum: number; last: boolean } {
    const { encoder, scratch } = this.workspace;
    const from = content.start + index * PIECE;
    const to = Math.min(content.end, from + PIECE);
    const before = index === 0 ? 0 : CONTEXT;
    const length = before + Math.min(this.length, to + CONTEXT) - from;
    const start = scratch + CONTEXT;
    encoder.bytes.fill(LF, scratch, start);
    this.read(start - before, from - before, length);
    const sum = this.crc32(encoder.bytes.subarray(start - before, start - before + length));
    return { start, end: start + to - from, sum, last: to === content.end };
  }
}
