// Reads articles from Diablo's spool. A file holds many, each followed by a NUL. Diablo only ever adds to a
// file once an article is in a queue file, and expires whole directories.
//
// An article may start with a header, in the byte order of Diablo's machine. Without one, it is LF text.
//
//   0  FF 99    3  the header's length    4  type, as bits    12  the article's length    16  all that is stored

import { gunzipSync } from "node:zlib";
import type { StoredFormat } from "../../../article/encoding.ts";
import { endsInWireFormat } from "../../../article/encoding.ts";
import { InvalidArticle, MAX_ARTICLE_BYTES } from "../../../article/headers.ts";
import { cause, errorCode, isAbsent } from "../../../base/errors.ts";
import { LF, type Octets, toText } from "../../../base/octets.ts";
import { referenceAt } from "../../../base/packed-entries.ts";
import { closeFile, openForReading } from "../../../os/files.ts";
import { willNeed } from "../../../os/page-cache.ts";
import { StoreError } from "../../fault.ts";
import { pathUnder, type Reference } from "../../reference.ts";
import { AREA } from "../../threads/workspace.ts";
import { PREFETCHED, readRange } from "../file.ts";
import { endsWithTerminator } from "../inn/token.ts";
import { missingFile } from "../missing-file.ts";
import type { Store, Stored, StoreJob, StoreReader, Target } from "../store.ts";
import { DIABLO_TAG, diabloLocationOf, fieldsOf } from "./diablo-reference.ts";
import { type Planned, planReads, type Span } from "./neighbours.ts";

const HEADER = 24;
/** So much of an article's end is checked. */
const TAIL = 5;
const TYPE = { gzip: 2, wire: 4 };
/** Bounds the open files of one job. */
const MOST_OPEN = 32;

const scratch = Buffer.allocUnsafeSlow(HEADER);
const scratchView = new DataView(scratch.buffer, scratch.byteOffset, HEADER);

const cutShort = (): StoreError =>
  new StoreError("unreadable", "its spool file ends before the article does");
const misplaced = (): InvalidArticle =>
  new InvalidArticle("its spool file has no article of that size there");

const fileOf = (reference: Reference, root: Octets): Octets =>
  pathUnder(root, diabloLocationOf(reference).path);

export const diabloStore: Store = {
  owns: (text, start) => text.startsWith(DIABLO_TAG, start),
  medium: "spool",
  listed: true,
  open: (job) => new DiabloReader(job),
  describe: (reference, { root }) =>
    `${toText(fileOf(reference, root))} at offset ${diabloLocationOf(reference).offset}`,
  volume: (reference, { root }) => ({ path: fileOf(reference, root), source: root }),
  export: (reference, { root }) => ({
    location: fileOf(reference, root),
    fields: fieldsOf(reference),
    server: "Diablo",
  }),
  elsewhere: (reference, origin, { roots }) =>
    roots
      .filter((root) => fileOf(reference, root) !== fileOf(reference, origin.root))
      .map((root) => ({ reference, origin: { ...origin, root, inode: undefined } })),
  headersOnly: (reference) => diabloLocationOf(reference).headersOnly,
};

class DiabloReader implements StoreReader {
  private readonly fds = new Map<Octets, number>();
  private planned: Planned[] = [];
  private firstPlanned = 0;
  /** Of the article that is being read: its format, the length of its header, and that of its gzip stream. */
  private format: StoredFormat = "native";
  private skip = 0;
  private gzipped = 0;
  /** An article that does not fit its target is asked for again. */
  private inflated: { index: number; bytes: Buffer } | undefined;

  constructor(private readonly job: StoreJob) {}

  read(index: number, target: Target): Stored {
    if (index >= this.firstPlanned + this.planned.length) {
      this.planned = planReads(this.job.entries, index, AREA);
      this.firstPlanned = index;
    }
    const place = this.planned[index - this.firstPlanned] as Planned;
    try {
      const stored = this.readPlace(index, place, target);
      if (stored.length <= target.room) this.requireEnd(target.bytes, stored.at + stored.length);
      return stored;
    } catch (error) {
      throw isAbsent(error) ? missingFile(this.fileOf(place.path), this.job.origin) : error;
    }
  }

  prefetch(index: number): void {
    const { path, offset, size, compressed } = diabloLocationOf(referenceAt(this.job.entries, index));
    willNeed(this.open(path), offset, Math.min(PREFETCHED, compressed || size));
  }

  close(): void {
    for (const fd of this.fds.values()) closeFile(fd);
    this.fds.clear();
  }

  private readPlace(index: number, place: Planned, target: Target): Stored {
    const { span, offset, size, path } = place;
    const { bytes, at, room } = target;
    const start = span && this.startInWindow(place, span);
    if (start !== undefined) this.readHeader(place, this.job.workspace.view, start);
    else if (readRange(this.open(path), scratch.fill(0), 0, HEADER, offset) === 0) throw cutShort();
    else this.readHeader(place, scratchView, 0);

    const length = size - this.skip;
    const stored: Stored = { at, length, format: this.format, location: undefined };
    if (this.gzipped > 0) {
      if (this.inflated?.index !== index) this.inflated = { index, bytes: this.inflate(place, start) };
      this.inflated.bytes.copy(bytes, at, 0, room);
    } else if (start !== undefined && length <= room && place.compressed === 0) {
      if (bytes[start + size] !== 0) throw misplaced();
      stored.at = start + this.skip;
      // The end of the header is padding, and before an article without one is the NUL of the last.
      bytes[stored.at - 1] = LF;
    } else {
      const fd = this.open(path);
      const wanted = Math.min(length, room);
      if (
        readRange(fd, scratch, 0, TAIL + 1, Math.max(0, offset + size - TAIL)) <= TAIL ||
        readRange(fd, bytes, at, wanted, offset + this.skip) < wanted
      )
        throw cutShort();
      if (scratch[TAIL] !== 0) throw misplaced();
      this.requireEnd(scratch, TAIL);
      if (length > room) stored.location = { file: this.fileOf(path), offset: offset + this.skip };
    }
    return stored;
  }

  /** Diablo keeps no checksums, so an article's end is all that can show that it is whole, and of its format. */
  private requireEnd(bytes: Buffer, end: number): void {
    const wire = this.format === "inn-wire";
    if (
      wire
        ? !endsWithTerminator(bytes, end)
        : bytes[end - 1] === 0 || (this.skip === 0 && endsInWireFormat(bytes, end))
    )
      throw new InvalidArticle(`it does not end as an article in ${wire ? "wire format" : "LF text"} does`);
  }

  /** Undefined if the file is shorter than the line says. Reading it by itself then tells what is wrong. */
  private startInWindow({ path, offset, size, compressed }: Planned, span: Span): number | undefined {
    const { encoder, window } = this.job.workspace;
    span.length ??= readRange(
      this.open(path),
      encoder.bytes,
      window + span.position,
      span.to - span.from,
      span.from,
    );
    return offset + (compressed || size) < span.from + span.length
      ? window + span.position + offset - span.from
      : undefined;
  }

  private readHeader({ size, compressed }: Planned, view: DataView, at: number): void {
    this.format = "native";
    this.skip = 0;
    this.gzipped = compressed;
    if (size <= HEADER || view.getUint16(at) !== 0xff99) return;
    const type = view.getUint8(at + 4);
    this.skip = view.getUint8(at + 3);
    const littleEndian = view.getUint32(at + 12, true) === size - this.skip;
    if (this.skip < HEADER || view.getUint32(at + 12, littleEndian) !== size - this.skip) throw misplaced();
    this.gzipped = type & TYPE.gzip ? Math.max(1, view.getUint32(at + 16, littleEndian) - this.skip) : 0;
    if (type & TYPE.wire) this.format = "inn-wire";
  }

  private inflate({ path, offset, size, compressed }: Planned, start: number | undefined): Buffer {
    const { skip, gzipped } = this;
    // Compression that fails to shrink an article adds little to it.
    if (size - skip > MAX_ARTICLE_BYTES || gzipped > 2 * MAX_ARTICLE_BYTES)
      throw new InvalidArticle(`it is larger than ${MAX_ARTICLE_BYTES} bytes`);
    const atHand = start !== undefined && skip + gzipped <= (compressed || size);
    const stream = atHand
      ? this.job.workspace.encoder.bytes.subarray(start + skip, start + skip + gzipped)
      : Buffer.allocUnsafe(gzipped);
    if (!atHand && readRange(this.open(path), stream, 0, gzipped, offset + skip) < gzipped) throw cutShort();
    let article: Buffer;
    try {
      article = gunzipSync(stream, {
        maxOutputLength: size - skip,
        chunkSize: Math.max(64, size - skip + 1),
      });
    } catch (error) {
      const code = errorCode(error);
      if (code === "ERR_BUFFER_TOO_LARGE") throw misplaced();
      throw code?.startsWith("Z_") ? new InvalidArticle(`its gzip data is damaged: ${cause(error)}`) : error;
    }
    if (article.length !== size - skip) throw misplaced();
    return article;
  }

  private open(path: Octets): number {
    let fd = this.fds.get(path);
    if (fd === undefined) {
      if (this.fds.size >= MOST_OPEN) this.close();
      fd = openForReading(this.fileOf(path));
      this.fds.set(path, fd);
    }
    return fd;
  }

  private fileOf(path: Octets): Octets {
    return pathUnder(this.job.origin.root, path);
  }
}
