// Checks an LMDB file with plain reads. LMDB trusts the pages that it maps: a damaged one crashes
// the process, or leads a write astray. The layout is that of 64-bit little-endian machines.
//
//   page   number (8)  transaction (8)  unused (2)  kind (1)  unused (1)  end of offsets (2)  end of free space (2)  offsets
//   node   size or child page (4)  flags (2)  key's length (2)  key  value
//   a large value has pages of its own, and in its node: first page (8)  transaction (8)  pages (8)

import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { endianness } from "node:os";
import { MIB } from "../../base/units.ts";
import { damaged } from "./table.ts";

const MAGIC = 0xbeefc0de;
const PAGE_HEADER = 24;
const NODE_HEADER = 8;
/** Offsets in the two meta pages, and in a tree's record there. */
const META = {
  magic: 24,
  pageSize: 48,
  freeList: 48,
  data: 96,
  lastPage: 144,
  transaction: 152,
  length: 160,
};
const TREE = { depth: 6, entries: 32, root: 40 };
const KIND = { branch: 1, leaf: 2, large: 4 };
const LARGE_VALUE = { flag: 1, length: 24 };
/** In a larger file, records are left to be checked when they are read. */
const CHECKED_WHOLE = 32 * MIB;

/** Is called in key order. A key without a value is a branch's: the least that its child may hold. */
type Visit = (key: Buffer, value?: Buffer) => void;

const uint64At = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + 2 ** 32 * bytes.readUInt32LE(at + 4);

export const KNOWS_LAYOUT = process.arch.endsWith("64") && endianness() === "LE";

export class LmdbCheck {
  private readonly fd: number;
  private pageSize = 0;
  private lastPage = 0;
  private transaction = 0;

  constructor(
    private readonly file: string,
    private readonly isSound: (key: Buffer, value: Buffer) => boolean,
  ) {
    this.fd = openSync(file, "r");
  }

  /** Before LMDB opens the file. Returns the newer meta page. */
  header(): Buffer {
    const first = this.read(0, META.length);
    this.pageSize = first.readUInt32LE(META.pageSize);
    this.require(
      first.readUInt32LE(META.magic) === MAGIC && this.pageSize >= 512 && this.pageSize <= 65_536,
      "it does not start as a queue does",
    );
    const second = this.read(this.pageSize, META.length);
    this.require(
      second.readUInt32LE(META.magic) === MAGIC && second.readUInt32LE(META.pageSize) === this.pageSize,
      "page 1 is wrong",
    );
    return uint64At(second, META.transaction) > uint64At(first, META.transaction) ? second : first;
  }

  /** The number of the newest transaction in the file. */
  lastCommit(): number {
    return uint64At(this.header(), META.transaction);
  }

  /** Under a read transaction, which keeps other processes from reusing the pages meanwhile. */
  trees(): void {
    let meta = this.header();
    // A read can catch another process in the middle of writing it.
    for (let again = this.header(); !again.equals(meta); again = this.header()) meta = again;
    this.lastPage = uint64At(meta, META.lastPage);
    this.transaction = uint64At(meta, META.transaction);
    this.tree(meta, META.freeList, (_, value) => value && this.freePages(value));
    let last: Buffer = Buffer.alloc(0);
    const record: Visit = (key, value) => {
      this.require(key.compare(last) >= (value ? 0 : 1), "its keys are out of order");
      this.require(!value || this.isSound(key, value), "a record fails its checksum");
      last = key;
    };
    this.tree(meta, META.data, fstatSync(this.fd).size <= CHECKED_WHOLE ? record : undefined);
  }

  close(): void {
    closeSync(this.fd);
  }

  private tree(meta: Buffer, at: number, visit: Visit | undefined): void {
    const depth = meta.readUInt16LE(at + TREE.depth);
    const empty = meta.readInt32LE(at + TREE.root + 4) === -1;
    const entries = empty ? 0 : this.walk(uint64At(meta, at + TREE.root), Math.min(depth, 32), visit);
    this.require(entries === uint64At(meta, at + TREE.entries), "records are lacking");
  }

  /** Returns how many records there are under the page. */
  private walk(page: number, depth: number, visit: Visit | undefined): number {
    const isBranch = depth > 1;
    const bytes = this.page(page, isBranch ? KIND.branch : KIND.leaf, this.pageSize);
    const wrong = `page ${page} is wrong`;
    const [offsetsEnd, freeEnd] = [
      PAGE_HEADER + bytes.readUInt16LE(20),
      PAGE_HEADER + bytes.readUInt16LE(22),
    ];
    this.require(offsetsEnd <= freeEnd && freeEnd <= bytes.length, wrong);
    let entries = 0;
    let used = 0;
    for (let slot = PAGE_HEADER; slot < offsetsEnd; slot += 2) {
      const node = PAGE_HEADER + bytes.readUInt16LE(slot);
      this.require(node >= freeEnd && node + NODE_HEADER <= bytes.length, wrong);
      const size = bytes.readUInt32LE(node);
      const flags = bytes.readUInt16LE(node + 4);
      const value = node + NODE_HEADER + bytes.readUInt16LE(node + 6);
      const end = value + (isBranch ? 0 : flags === LARGE_VALUE.flag ? LARGE_VALUE.length : size);
      this.require(end <= bytes.length && (isBranch || flags <= LARGE_VALUE.flag), wrong);
      used += end - node + ((end - node) % 2);
      if (isBranch) {
        if (slot > PAGE_HEADER) visit?.(bytes.subarray(node + NODE_HEADER, value));
        entries += this.walk(size + 2 ** 32 * flags, depth - 1, visit);
      } else {
        const large =
          flags === LARGE_VALUE.flag
            ? this.largeValue(bytes.subarray(value), size, visit !== undefined)
            : undefined;
        visit?.(bytes.subarray(node + NODE_HEADER, value), large ?? bytes.subarray(value, end));
        entries++;
      }
    }
    this.require(used <= bytes.length - freeEnd, wrong);
    return entries;
  }

  private largeValue(place: Buffer, size: number, wanted: boolean): Buffer {
    const [page, transaction, pages] = [uint64At(place, 0), uint64At(place, 8), uint64At(place, 16)];
    const fits = PAGE_HEADER + size <= pages * this.pageSize && page + pages - 1 <= this.lastPage;
    this.require(fits && transaction <= this.transaction, `the way to page ${page} is wrong`);
    this.read(page * this.pageSize + PAGE_HEADER + size - 1, 1);
    const bytes = this.page(page, KIND.large, PAGE_HEADER + (wanted ? size : 0));
    this.require(bytes.readUInt32LE(20) === pages, `page ${page} is wrong`);
    return bytes.subarray(PAGE_HEADER);
  }

  /** A count, then page numbers. A negative one is the length of a run that starts at the next. */
  private freePages(list: Buffer): void {
    const wrong = "its list of free pages is wrong";
    const count = list.length >= 8 ? uint64At(list, 0) : Infinity;
    this.require(8 * (count + 1) <= list.length, wrong);
    for (let at = 8; at <= 8 * count; at += 8)
      this.require(Math.abs(Number(list.readBigInt64LE(at))) <= this.lastPage, wrong);
  }

  private page(page: number, kind: number, length: number): Buffer {
    const bytes = this.read(page * this.pageSize, length);
    this.require(
      uint64At(bytes, 0) === page && uint64At(bytes, 8) <= this.transaction && bytes[18] === kind,
      `page ${page} is wrong`,
    );
    return bytes;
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
