// Reads a long article a piece at a time. No file stays open between jobs.
//
//   frame    finds where it is, and makes the store's checks. Up to 1 MiB, it also scans it for sendfile
//   scan     reads it once for all peers: its encoding, its length as sent, and a checksum of each piece
//   pieces   reads some pieces again for one peer, and encodes them if they are what the scan saw
//
// A scan ends by comparing the file's stamp or, in a shared file, the article's head, which is what innd
// overwrites first. So the checksums are of one whole article with the right id, and whatever happens to the
// file later, no other bytes pass for it.

import { isDeepStrictEqual } from "node:util";
import { ENCODING, TERMINATOR } from "../../article/encoding.ts";
import { headerFeedCut } from "../../article/header-feed.ts";
import {
  bomLength,
  headerSection,
  headersTooLong,
  MAX_HEADER_BYTES,
  requireArticleStart,
} from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { idAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { isLocal } from "../../os/page-cache.ts";
import type { Fault } from "../fault.ts";
import { faultOf } from "../fault.ts";
import type { Target } from "../stores/file.ts";
import { HEAD } from "../stores/file.ts";
import { distanceFromInnd, MARGIN } from "../stores/steadiness.ts";
import type { Store, WithStore } from "../stores/store.ts";
import type { Piece } from "./article-file.ts";
import { AFTER_PIECES, type ArticleFile, changed, pieceCount, withArticleFile } from "./article-file.ts";
import { readId, requireSameArticle } from "./identity.ts";
import type { Articles, Content, Located, PiecesJob, Scan, ScanJob } from "./jobs.ts";
import { AREA, type Workspace } from "./workspace.ts";

/** One job scans no more, so that other peers' reads get their turn. It covers the longest header section. */
const PIECES_PER_SCAN = 32;

export function scanArticle(job: ScanJob, workspace: Workspace, withStore: WithStore): Scan | Fault {
  try {
    return withArticleFile(job, workspace, (file) => {
      const scan = job.scan ?? beginScan(file, file.readHead());
      if (!scanPieces(scan, file, workspace, job.headersOnly)) return asText(scan, job);
      if (scan.sums.length < pieceCount(scan)) return scan;
      if (job.entry) withStore(job.entry, (store) => confirm(job, store, workspace));
      return endScan(scan, file);
    });
  } catch (error) {
    return faultOf(error);
  }
}

/**
 * For an article that one job can scan, and whose store has just read its `head` and found the right id.
 * Undefined if it cannot go by sendfile.
 */
export function scanForSendfile(
  located: Located,
  { head, fd }: { head: Octets; fd: number | undefined },
  workspace: Workspace,
): Scan | undefined {
  const work = (file: ArticleFile): Scan | undefined => {
    const scan = beginScan(file, head);
    return scan.sendfile && scanPieces(scan, file, workspace, false) && endScan(scan, file).sendfile
      ? scan
      : undefined;
  };
  return withArticleFile(located, workspace, work, fd);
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

function beginScan(file: ArticleFile, head: Octets): Scan {
  const content = file.readContent(head);
  // A file of its own is watched by its stamp.
  const watched = file.located.location.stamp === undefined ? head : "";
  return { ...content, head: watched, sendfile: maySendfile(content, file), sums: [], blockLength: 0 };
}

/**
 * It must be in wire format. sendfile runs on the event loop, so its file must be local. And it must be
 * possible to tell when it changes, which rules out timecaf: that gives a cancelled article's room to the next.
 */
function maySendfile({ start, encoding }: Content, { fd, located }: ArticleFile): boolean {
  const { location } = located;
  if (encoding !== ENCODING.verbatim || start !== 0 || !isLocal(fd)) return false;
  return location.cyclic
    ? distanceFromInnd(fd, location) > MARGIN.scan
    : (location.stamp ?? location.appendOnly) !== undefined;
}

/** Starts again, for what was taken for wire format and has proved to be text. */
function asText(scan: Scan, { length }: Located): Scan {
  return { ...scan, end: length, encoding: ENCODING.text, sendfile: false, sums: [], blockLength: 0 };
}

function endScan(scan: Scan, file: ArticleFile): Scan {
  if (scan.head !== "" && file.readHead() !== scan.head) throw changed();
  // A dot may have had to be doubled.
  scan.sendfile &&= scan.blockLength === file.located.length;
  return scan;
}

/** Returns false if what was taken for wire format has proved to be text. */
function scanPieces(scan: Scan, file: ArticleFile, workspace: Workspace, headersOnly: boolean): boolean {
  const { encoder, scratch } = workspace;
  const { format, location } = file.located;
  const first = scan.sums.length;
  const guessed = format === "auto" && scan.encoding === ENCODING.verbatim;
  let head = headersOnly && first === 0 ? Buffer.alloc(0) : undefined;
  const endIndex = Math.min(first + PIECES_PER_SCAN, pieceCount(scan));
  for (let index = first; index < endIndex; index++) {
    const piece = file.readPiece(scan, index, endIndex);
    const { start, end, last } = piece;
    // A temporary file has no entry, whose own check can tell an invalid article from a replaced one.
    if (index === 0 && typeof location.file === "number") requireArticleStart(encoder.bytes, start, end);
    scan.sums.push(file.checksumOf(piece));
    const unchanged = needsNoChange(piece, scan, workspace);
    if (unchanged && !head) {
      scan.blockLength += end - start + (last ? TERMINATOR.length : 0);
      continue;
    }
    if (!unchanged && guessed && encoder.hasUnstuffedLine(start, end)) return false;
    const to = scratch + AFTER_PIECES;
    const encoded = unchanged
      ? encoder.copyPart(start, end, to, last)
      : encoder.encodePart(start, end, to, scan.encoding, last);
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

function needsNoChange({ start, end }: Piece, { encoding }: Content, { encoder }: Workspace): boolean {
  return encoding === ENCODING.verbatim && !encoder.kernel.hasSingleDot(start, end);
}

/** Asks the store again, and compares the id. */
function confirm({ location, length, entry }: ScanJob, store: Store, { encoder, scratch }: Workspace): void {
  const { bytes } = encoder;
  const id = idAt((entry as Articles).entries, 0);
  for (const most of [HEAD, MAX_HEADER_BYTES + KIB]) {
    // Less than the whole, so that the store sets the location.
    const target: Target = { bytes, at: scratch, room: Math.min(length - 1, most, AREA) };
    if (store.read(0, target) !== length || !isDeepStrictEqual(target.location, location)) throw changed();
    const end = target.at + target.room;
    const start = target.at + bomLength(bytes, target.at, end);
    if (most === HEAD && headerSection(bytes.toString("latin1", start, end)) === undefined) continue;
    requireSameArticle(() => readId(bytes, start, end), id, store);
    return;
  }
}
