// Checks an LMDB file with plain reads. LMDB trusts the pages that it maps: a damaged one crashes
// the process, or leads a write astray. The layout is that of 64-bit little-endian machines.
//
//   page       number (8)  transaction (8)  unused (2)  flags (2)  end of offsets (2)  free end (2)  offsets
//   node       size or child page (4)  flags (2)  key's length (2)  key  value, or where a large one is
//   meta page  page header  magic (4)  version (4)  unused (16)  free list (48)  data (48)  last page (8)  transaction (8)

import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { MIB } from "../../base/units.ts";
import { damaged } from "./table.ts";

const MAGIC = 0xbeefc0de;
const PAGE_HEADER = 24;
const NODE_HEADER = 8;
const META = { magic: 24, freeList: 48, data: 96, lastPage: 144, transaction: 152, length: 160 };
const TREE = { depth: 6, entries: 32, root: 40 };
const PAGE = { branch: 1, leaf: 2 };
const LARGE_VALUE = 1;
/** In a larger file, values are left to be checked when they are read. */
const CHECKED_WHOLE = 32 * MIB;

const number = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + 2 ** 32 * bytes.readUInt32LE(at + 4);

export class LmdbCheck {
  private readonly fd: number;
  private pageSize = 0;
  private pages = 0;

  constructor(
    private readonly file: string,
    private readonly isSound: (key: Buffer, value: Buffer) => boolean,
  ) {
    this.fd = openSync(file, "r");
  }

  /** Before LMDB opens the file. Returns the newer meta page. */
  header(): Buffer {
    const first = this.read(0, META.length);
    // The free list's record has room to spare, and holds it.
    this.pageSize = first.readUInt32LE(META.freeList);
    this.require(
      first.readUInt32LE(META.magic) === MAGIC && this.pageSize >= 512 && this.pageSize <= 65_536,
      "it does not start as a queue does",
    );
    const second = this.read(this.pageSize, META.length);
    this.require(
      second.readUInt32LE(META.magic) === MAGIC && second.readUInt32LE(META.freeList) === this.pageSize,
      "its second page is wrong",
    );
    return number(second, META.transaction) > number(first, META.transaction) ? second : first;
  }

  /** Under a read transaction, which keeps other processes from reusing the pages meanwhile. */
  trees(): void {
    const meta = this.header();
    const small = fstatSync(this.fd).size <= CHECKED_WHOLE;
    this.pages = number(meta, META.lastPage) + 1;
    this.tree(meta, META.freeList, (_, value) => this.freePages(value));
    this.tree(
      meta,
      META.data,
      small
        ? (key, value) => this.require(this.isSound(key, value), "a record fails its checksum")
        : undefined,
    );
  }

  close(): void {
    closeSync(this.fd);
  }

  private tree(meta: Buffer, at: number, visit: ((key: Buffer, value: Buffer) => void) | undefined): void {
    const depth = meta.readUInt16LE(at + TREE.depth);
    this.require(depth < 32 && (depth > 0 || meta.readInt32LE(at + TREE.root) === -1), "its header is wrong");
    const entries = depth === 0 ? 0 : this.walk(number(meta, at + TREE.root), depth, visit);
    this.require(entries === number(meta, at + TREE.entries), "records are lacking");
  }

  /** Returns how many records there are under the page. */
  private walk(
    page: number,
    depth: number,
    visit: ((key: Buffer, value: Buffer) => void) | undefined,
  ): number {
    const bytes = this.read(page * this.pageSize, this.pageSize);
    const wrong = `page ${page} is wrong`;
    const [offsetsEnd, freeEnd] = [
      PAGE_HEADER + bytes.readUInt16LE(20),
      PAGE_HEADER + bytes.readUInt16LE(22),
    ];
    const kind = bytes.readUInt16LE(18) & 0xff;
    this.require(
      number(bytes, 0) === page &&
        kind === (depth > 1 ? PAGE.branch : PAGE.leaf) &&
        offsetsEnd <= freeEnd &&
        freeEnd <= bytes.length,
      wrong,
    );
    let entries = 0;
    for (let slot = PAGE_HEADER; slot < offsetsEnd; slot += 2) {
      const node = PAGE_HEADER + bytes.readUInt16LE(slot);
      this.require(node >= freeEnd && node + NODE_HEADER <= bytes.length, wrong);
      const size = bytes.readUInt32LE(node);
      const flags = bytes.readUInt16LE(node + 4);
      const value = node + NODE_HEADER + bytes.readUInt16LE(node + 6);
      const length = depth > 1 ? 0 : flags === LARGE_VALUE ? 8 : size;
      this.require(value + length <= bytes.length && (depth > 1 || flags <= LARGE_VALUE), wrong);
      if (depth > 1) {
        entries += this.walk(size + 2 ** 32 * flags, depth - 1, visit);
        continue;
      }
      entries++;
      const start = flags === LARGE_VALUE ? number(bytes, value) * this.pageSize + PAGE_HEADER : undefined;
      if (start !== undefined) this.read(start + size - 1, 1);
      visit?.(
        bytes.subarray(node + NODE_HEADER, value),
        start === undefined ? bytes.subarray(value, value + size) : this.read(start, size),
      );
    }
    return entries;
  }

  /** A count, then page numbers. A negative one is the length of a run that starts at the next. */
  private freePages(list: Buffer): void {
    const count = list.length >= 8 ? number(list, 0) : Infinity;
    this.require(8 * (count + 1) <= list.length, "its list of free pages is wrong");
    for (let at = 8; at <= 8 * count; at += 8) {
      this.require(Math.abs(Number(list.readBigInt64LE(at))) < this.pages, "its list of free pages is wrong");
    }
  }

  private read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    this.require(
      Number.isSafeInteger(position) && readSync(this.fd, bytes, 0, length, position) === length,
      "it has been cut short",
    );
    return bytes;
  }

  private require(holds: boolean, how: string): void {
    if (!holds) throw damaged(this.file, how);
  }
}
