// What statx(2) says of a file, in the form that node:fs gives it.

import { constants, type Stats } from "node:fs";

export type FileStatus = Pick<
  Stats,
  "size" | "ino" | "dev" | "mtimeMs" | "ctimeMs" | "isFile" | "isDirectory"
>;

export const STATX_LENGTH = 256;
export const STATX_BASIC_STATS = 0x7ff;
export const AT_EMPTY_PATH = 0x1000;
/** Offsets in struct statx. */
const STATX = { mode: 28, ino: 32, size: 40, ctime: 96, mtime: 112, device: 136 };

/** Each figure is computed as Node does it, so that stamps made on the two paths are equal. */
export class Statx implements FileStatus {
  readonly size: number;
  readonly ino: number;
  readonly dev: number;
  readonly mtimeMs: number;
  readonly ctimeMs: number;
  private readonly type: number;

  constructor(view: DataView, at: number) {
    const minor = view.getUint32(at + STATX.device + 4, true);
    // As makedev(3) has it, for the 12 and 20 bits that Linux uses.
    this.dev = (minor & 0xff) + 0x100 * view.getUint32(at + STATX.device, true) + 0x100000 * (minor >>> 8);
    this.size = int64At(view, at + STATX.size);
    this.ino = view.getUint32(at + STATX.ino, true) + 2 ** 32 * view.getUint32(at + STATX.ino + 4, true);
    this.mtimeMs = millisecondsAt(view, at + STATX.mtime);
    this.ctimeMs = millisecondsAt(view, at + STATX.ctime);
    this.type = view.getUint16(at + STATX.mode, true) & constants.S_IFMT;
  }

  isFile(): boolean {
    return this.type === constants.S_IFREG;
  }

  isDirectory(): boolean {
    return this.type === constants.S_IFDIR;
  }
}

function int64At(view: DataView, at: number): number {
  return view.getUint32(at, true) + 2 ** 32 * view.getInt32(at + 4, true);
}

function millisecondsAt(view: DataView, at: number): number {
  return int64At(view, at) * 1e3 + view.getUint32(at + 8, true) / 1e6;
}
