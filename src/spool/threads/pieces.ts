// Reads a long article a piece at a time. No file stays open between jobs.
//
//   frame    finds where it is, and makes the store's checks
//   scan     reads it once for all peers: its id, its encoding, its length as sent, and a checksum of each piece
//   pieces   reads some pieces again for one peer, and encodes them if they are what the scan saw
//
// A scan ends by asking the store again, and comparing the file's stamp and the article's head, which is what
// innd overwrites first. So the checksums are of one whole article with the right id, and whatever happens to
// the file later, no other bytes pass for it.

import { isDeepStrictEqual } from "node:util";
import { ENCODING, TERMINATOR } from "../../article/encoding.ts";
import { headerFeedCut } from "../../article/header-feed.ts";
import { headersTooLong, MAX_HEADER_BYTES } from "../../article/headers.ts";
import { idAt } from "../../base/packed-entries.ts";
import { changed, type Fault, faultOf } from "../fault.ts";
import { storeAt } from "../stores/table.ts";
import { AFTER_PIECES, type ArticleFile, type Piece, pieceCount, withArticleFile } from "./article-file.ts";
import type { ArticleReader, WithReader } from "./article-reader.ts";
import { requireOfferedId } from "./gate.ts";
import type { Content, PiecesJob, Scan, ScanJob } from "./jobs.ts";
import type { Workspace } from "./workspace.ts";

/** One job scans no more, so that other peers' reads get their turn. It covers the longest header section. */
const PIECES_PER_SCAN = 32;

export function scanArticle(job: ScanJob, workspace: Workspace, withReader: WithReader): Scan | Fault {
  try {
    return withArticleFile(job, workspace, (file) => {
      const scan = job.scan ?? beginScan(file);
      if (!scanPieces(job, scan, file, workspace))
        return { ...scan, end: job.length, encoding: ENCODING.text, sums: [], blockLength: 0 };
      // Nobody else can change a temporary file.
      if (scan.sums.length === pieceCount(scan) && typeof job.location.file !== "number")
        withReader(job.entry, (reader) => requireUnchanged(job, scan, reader, workspace));
      return scan;
    });
  } catch (error) {
    return faultOf(error);
  }
}

export function encodePieces(job: PiecesJob, workspace: Workspace): { end: number } | Fault {
  const { content, first, sums } = job;
  try {
    return withArticleFile(job, workspace, (file) => {
      let at = job.to;
      sums.forEach((scanned, position) => {
        const piece = file.readPiece(content, first + position, first + sums.length);
        if (file.checksumOf(piece) !== scanned) throw changed();
        const { start, end, last } = piece;
        at = needsNoChange(piece, content, workspace)
          ? workspace.encoder.copyPart(start, end, at, last)
          : workspace.encoder.encodePart(start, end, at, content.encoding, last);
      });
      return { end: at };
    });
  } catch (error) {
    return faultOf(error);
  }
}

function beginScan(file: ArticleFile): Scan {
  const head = file.readHead();
  return { ...file.readContent(head), head, sums: [], blockLength: 0 };
}

/** Returns false if what was taken for wire format has proved to be text, so that the scan must start again. */
function scanPieces(job: ScanJob, scan: Scan, file: ArticleFile, workspace: Workspace): boolean {
  const { encoder, scratch } = workspace;
  const first = scan.sums.length;
  const guessed = job.format === "auto" && scan.encoding === ENCODING.verbatim;
  // The pieces so far, until the headers have ended: as stored for the gate, and as sent for a header-only feed.
  let stored = first === 0 ? Buffer.alloc(0) : undefined;
  let sent = job.headersOnly ? stored : undefined;
  const endIndex = Math.min(first + PIECES_PER_SCAN, pieceCount(scan));
  for (let index = first; index < endIndex; index++) {
    const piece = file.readPiece(scan, index, endIndex);
    const { start, end, last } = piece;
    scan.sums.push(file.checksumOf(piece));
    stored &&= Buffer.concat([stored, encoder.bytes.subarray(start, end)]);
    if (stored && (last || holdsHeaders(stored))) {
      const { entries } = job.entry;
      requireOfferedId(stored, 0, stored.length, idAt(entries, 0), storeAt(entries, 0));
      stored = undefined;
    }
    const unchanged = needsNoChange(piece, scan, workspace);
    if (unchanged && !sent) {
      scan.blockLength += end - start + (last ? TERMINATOR.length : 0);
      continue;
    }
    if (!unchanged && guessed && encoder.hasUnstuffedLine(start, end)) return false;
    const to = scratch + AFTER_PIECES;
    const encoded = unchanged
      ? encoder.copyPart(start, end, to, last)
      : encoder.encodePart(start, end, to, scan.encoding, last);
    scan.blockLength += encoded - to;
    sent &&= Buffer.concat([sent, encoder.bytes.subarray(to, encoded)]);
    if (!sent || !(last || sent.includes("\r\n\r\n"))) continue;
    scan.cut = headerFeedCut(sent);
    sent = undefined;
  }
  if (stored || sent) throw headersTooLong();
  return true;
}

/** Whether an article's start has all of its headers, or more than are allowed. */
function holdsHeaders(start: Buffer): boolean {
  return start.includes("\n\r\n") || start.includes("\n\n") || start.length > MAX_HEADER_BYTES;
}

function needsNoChange({ start, end }: Piece, { encoding }: Content, { encoder }: Workspace): boolean {
  return encoding === ENCODING.verbatim && !encoder.kernel.hasSingleDot(start, end);
}

function requireUnchanged(job: ScanJob, { head }: Scan, reader: ArticleReader, workspace: Workspace): void {
  const { bytes } = workspace.encoder;
  const { at, length, location } = reader.read(0, { bytes, at: workspace.scratch, room: head.length });
  const same = length === job.length && isDeepStrictEqual(location, job.location);
  if (!same || bytes.toString("latin1", at, at + head.length) !== head) throw changed();
}
