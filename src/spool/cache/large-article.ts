// An article that is sent in pieces. It is scanned once for all the peers that want it at the same
// time, and takes no shared memory of its own. threads/pieces.ts does the reading.

import { closeSync } from "node:fs";
import { addedHeader, EMPTY_BODY } from "../../article/header-feed.ts";
import { SECOND } from "../../base/units.ts";
import type { Fault } from "../fault.ts";
import { faultOf, isFault } from "../fault.ts";
import { pieceCount } from "../threads/article-file.ts";
import type { Articles, Located, Scan, SpoolReader } from "../threads/jobs.ts";

/** For how long a scan is `fresh`. */
const FRESH = 5 * SECOND;

export class LargeArticle {
  /** Once the scan is complete. */
  scan: Scan | undefined;

  scanStarted = false;
  /** When the scan was complete. */
  private scannedAt = 0;
  /** How many hold it: its entry, its transfers and its jobs. A temporary file is closed after the last. */
  private users = 1;

  constructor(
    private readonly spoolReader: SpoolReader,
    readonly located: Located,
  ) {}

  /** Whether its scan is complete, and so recent that its pages should still be in the page cache. */
  get fresh(): boolean {
    return this.scan !== undefined && performance.now() - this.scannedAt < FRESH;
  }

  /** The length of its data block as sent. */
  get blockLength(): number {
    const { cut, blockLength } = this.scan as Scan;
    if (!cut) return blockLength;
    return (
      addedHeader(cut, blockLength).length + (cut.keepsBody ? blockLength : cut.headers + EMPTY_BODY.length)
    );
  }

  hold(): void {
    this.users++;
  }

  release(): void {
    const { file } = this.located.location;
    if (--this.users === 0 && typeof file === "number") closeSync(file);
  }

  /** Resolves to why it cannot be sent, if it cannot. It stops early once nobody else holds the article. */
  async runScan(entry: Articles, headersOnly: boolean): Promise<Fault | undefined> {
    this.scanStarted = true;
    this.hold();
    try {
      for (let scan: Scan | undefined; !this.scan && this.users > 1; ) {
        const result: Scan | Fault = await this.spoolReader.run("scan", {
          ...this.located,
          entry,
          headersOnly,
          scan,
        });
        if (isFault(result)) return result;
        scan = result;
        if (scan.sums.length === pieceCount(scan)) [this.scan, this.scannedAt] = [scan, performance.now()];
      }
      return undefined;
    } catch (error) {
      return faultOf(error);
    } finally {
      this.release();
    }
  }

  /** Encodes pieces to `to` in shared memory, and resolves to where they end. */
  async read(first: number, count: number, to: number): Promise<{ end: number } | Fault> {
    const { start, end, encoding, sums } = this.scan as Scan;
    const content = { start, end, encoding };
    this.hold();
    try {
      return await this.spoolReader.run("pieces", {
        ...this.located,
        content,
        first,
        sums: sums.slice(first, first + count),
        to,
      });
    } catch (error) {
      return faultOf(error);
    } finally {
      this.release();
    }
  }
}
