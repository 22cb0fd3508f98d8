// Writes the data block of one large article, a few pieces at a time: some are on their way to the
// socket while the next are read. Nothing else may be written to the connection until it has ended.
//
// The terminator is part of the last piece, and no piece is written unless it is what the scan saw.
// So an article that changes on the way stays unfinished, and the peer drops it with the connection.

import { addedHeader, EMPTY_BODY } from "../../article/header-feed.ts";
import { roomToEncode } from "../../article/wire.ts";
import { clamp, formatDuration } from "../../base/units.ts";
import type { Connection } from "../../link/connection.ts";
import type { Slice } from "../../link/writer.ts";
import type { MemoryRange } from "../../spool/cache/allocator.ts";
import type { CacheHandle } from "../../spool/cache/cached-bundle.ts";
import type { LargeArticle } from "../../spool/cache/large-article.ts";
import type { Fault } from "../../spool/fault.ts";
import { isFault } from "../../spool/fault.ts";
import { PIECE } from "../../spool/threads/article-file.ts";
import type { Scan } from "../../spool/threads/jobs.ts";
import type { ReadingPeer } from "./read-ahead.ts";

/** Bounds the memory of one read, which a fast peer would otherwise enlarge. */
const MOST_PIECES_PER_READ = 16;

export class LargeTransfer {
  private readonly article: LargeArticle;
  private readonly scan: Scan;
  private nextPiece = 0;
  /** How much of the article's own data block has been read. */
  private position = 0;
  private reading = false;
  /** Reads that the socket has not taken yet. */
  private unwritten = 0;
  /** The most of those. A slow peer does not need the next read while one is being written. */
  private mostUnwritten = 1;
  private allRead = false;
  private over = false;
  private deadline: NodeJS.Timeout | undefined;

  constructor(
    private readonly host: ReadingPeer,
    private readonly connection: Pick<Connection, "writer" | "error">,
    /** The transfer releases it at its end. */
    private readonly handle: CacheHandle,
    /** With a fault, the block cannot be finished, and the connection must be closed. */
    private readonly onEnd: (fault: Fault | undefined) => void,
  ) {
    this.article = handle.large as LargeArticle;
    this.scan = this.article.scan as Scan;
    this.article.hold();
    this.advance();
  }

  /** For when the connection has been closed. */
  cancel(): void {
    if (this.over) return;
    this.over = true;
    clearTimeout(this.deadline);
    this.article.release();
    this.host.cache.release(this.handle);
  }

  private advance(): void {
    if (this.over || this.connection.error) return;
    if (this.allRead && this.unwritten === 0) this.end(undefined);
    else if (!this.allRead && !this.reading && this.unwritten < this.mostUnwritten) void this.read();
  }

  private async read(): Promise<void> {
    const { cache, settings, connections } = this.host;
    const { writer } = this.connection;
    // A slow peer is written to in small amounts, and so holds little.
    const bytes = Math.min(writer.limit, cache.readAheadBytes(connections) / 4);
    const count =
      this.scan.cut?.keepsBody === false ? 1 : clamp(Math.floor(bytes / PIECE), 1, MOST_PIECES_PER_READ);
    const timeout = settings.link.replyTimeout;
    this.mostUnwritten = count > 1 ? 2 : 1;
    this.reading = true;
    this.deadline = setTimeout(
      () =>
        this.end({ kind: "unavailable", cause: `the spool has not answered for ${formatDuration(timeout)}` }),
      timeout,
    );
    const result = await cache.fill(roomToEncode(count * PIECE), (to) =>
      this.article.read(this.nextPiece, count, to),
    );
    clearTimeout(this.deadline);
    this.reading = false;
    if (isFault(result)) this.end(result);
    else if (this.over) cache.freePieces(result);
    else this.write(result, count);
  }

  private write(memory: MemoryRange, count: number): void {
    const { cache } = this.host;
    this.nextPiece += count;
    this.allRead = this.nextPiece >= this.scan.sums.length;
    this.unwritten++;
    this.connection.writer.send(this.slicesOf(cache.bytes.subarray(memory.start, memory.end)), () => {
      this.unwritten--;
      cache.freePieces(memory);
      this.advance();
    });
    this.advance();
  }

  /** For a header-only feed, the part in which the headers end is edited. */
  private slicesOf(part: Buffer): Slice[] {
    const { cut, blockLength } = this.scan;
    const headersLeft = cut ? cut.headers - this.position : -1;
    this.position += part.length;
    if (!cut || headersLeft < 0 || headersLeft >= part.length) return [part];
    this.allRead ||= !cut.keepsBody;
    const rest = cut.keepsBody ? part.subarray(headersLeft) : EMPTY_BODY;
    return [part.subarray(0, headersLeft), addedHeader(cut, blockLength), rest].filter(
      ({ length }) => length > 0,
    );
  }

  private end(fault: Fault | undefined): void {
    if (this.over) return;
    if (fault) this.host.cache.distrust(this.handle, this.article);
    this.cancel();
    this.onEnd(fault);
  }
}
