// Makes many small system calls together: through io_uring, which enters the kernel once for them all, or
// else one by one. Entering the kernel can cost more than opening or reading a cached file does.

import { constants } from "node:os";
import { type Address, type Libc, libc } from "./libc.ts";

/** Bounds the calls of one batch. */
export const BATCH = 128;

/** A call's result is at its `index` in `results` once `finish` has returned. A negative one is a failure. */
export interface CallBatch {
  readonly results: Int32Array;
  /** Whether a read fails, and starts the disk, where it would have to wait for it. */
  readonly readsAhead: boolean;
  openat(index: number, directory: number, path: Address, flags: number): void;
  /** From the file's start. */
  read(index: number, fd: number, to: Address, length: number): void;
  close(index: number, fd: number): void;
  finish(): void;
}

let batch: CallBatch | undefined;

/** Undefined on the portable path. */
export function callBatch(): CallBatch | undefined {
  const c = libc();
  batch ??= c && (Ring.open(c) ?? oneByOne(c));
  return batch;
}

function oneByOne(c: Libc): CallBatch {
  const results = new Int32Array(BATCH);
  return {
    results,
    readsAhead: false,
    openat: (index, directory, path, flags) =>
      results.fill(c.openat(directory, path, flags), index, index + 1),
    read: (index, fd, to, length) => results.fill(c.pread(fd, to, length, 0), index, index + 1),
    close: (index, fd) => results.fill(c.close(fd), index, index + 1),
    finish: () => {},
  };
}

// These are from linux/io_uring.h.
const SYSCALL = { setup: 425, enter: 426 };
const OPERATION = { openat: 18, close: 19, read: 22 };
/** Offsets in struct io_uring_params. Those of `sq` and `cq` hold offsets in the rings. */
const PARAMS = {
  cqEntries: 4,
  features: 20,
  sqHead: 40,
  sqTail: 44,
  sqArray: 64,
  cqHead: 80,
  cqTail: 84,
  cqes: 100,
  length: 120,
};
/** Linux has it from 5.12 on, and then also has one mapping for both rings, and these operations. */
const FEAT_NATIVE_WORKERS = 1 << 9;
const OFF_SQES = 0x10000000;
const ENTER_GETEVENTS = 1;
/** The words of 32 bits in a submission and in a completion. */
const WORDS = { sqe: 16, cqe: 4 };
const RWF_NOWAIT = 8;
const PROT_READ_WRITE = 3;
const MAP_SHARED = 1;

/** Results are read only after a system call that has waited for them, so no memory barriers are needed. */
class Ring implements CallBatch {
  readonly results = new Int32Array(BATCH);
  readonly readsAhead = true;
  private count = 0;

  private constructor(
    private readonly c: Libc,
    private readonly fd: number,
    private readonly rings: Int32Array,
    private readonly sqes: Int32Array,
    /** Indexes in `rings`. */
    private readonly at: Record<"sqHead" | "sqTail" | "cqHead" | "cqTail" | "cqes", number>,
    private readonly cqMask: number,
  ) {}

  /** Undefined where io_uring is absent or forbidden, as in many containers. */
  static open(c: Libc): Ring | undefined {
    const params = Buffer.alloc(PARAMS.length);
    const fd = c.syscall(SYSCALL.setup, BATCH, c.addressOf(params), 0, 0, 0, 0);
    if (fd < 0) return undefined;
    const field = (name: keyof typeof PARAMS): number => params.readUInt32LE(PARAMS[name]);
    const map = (length: number, offset: number): Int32Array | undefined => {
      const address = c.mmap(0, length, PROT_READ_WRITE, MAP_SHARED, fd, offset);
      return address === -1 ? undefined : new Int32Array(c.memoryAt(address, length));
    };
    const length = Math.max(field("sqArray") + 4 * BATCH, field("cqes") + 4 * WORDS.cqe * field("cqEntries"));
    const rings = field("features") & FEAT_NATIVE_WORKERS ? map(length, 0) : undefined;
    const sqes = rings && map(4 * WORDS.sqe * BATCH, OFF_SQES);
    if (!rings || !sqes) {
      c.close(fd);
      return undefined;
    }
    const word = (name: keyof typeof PARAMS): number => field(name) / 4;
    for (let slot = 0; slot < BATCH; slot++) rings[word("sqArray") + slot] = slot;
    const at = {
      sqHead: word("sqHead"),
      sqTail: word("sqTail"),
      cqHead: word("cqHead"),
      cqTail: word("cqTail"),
      cqes: word("cqes"),
    };
    return new Ring(c, fd, rings, sqes, at, field("cqEntries") - 1);
  }

  openat(index: number, directory: number, path: Address, flags: number): void {
    this.add(index, OPERATION.openat, directory, path, 0, flags);
  }

  read(index: number, fd: number, to: Address, length: number): void {
    // This also keeps it from waiting for ever on a FIFO.
    this.add(index, OPERATION.read, fd, to, length, RWF_NOWAIT);
  }

  close(index: number, fd: number): void {
    this.add(index, OPERATION.close, fd, 0, 0, 0);
  }

  finish(): void {
    const { c, rings, at, count } = this;
    const word = (index: number): number => rings[index] as number;
    this.count = 0;
    rings[at.sqTail] = word(at.sqTail) + count;
    // A signal ends the wait early, and a call that fails at once ends the submitting.
    while (((word(at.cqTail) - word(at.cqHead)) | 0) < count) {
      const unsubmitted = (word(at.sqTail) - word(at.sqHead)) | 0;
      if (c.syscall(SYSCALL.enter, this.fd, unsubmitted, count, ENTER_GETEVENTS, 0, 0) >= 0) continue;
      const errno = c.errno();
      if (errno !== constants.errno.EINTR && errno !== constants.errno.EAGAIN) {
        batch = oneByOne(c);
        throw new Error(`io_uring failed with error ${errno}`);
      }
    }
    for (let done = 0; done < count; done++) {
      const cqe = at.cqes + WORDS.cqe * ((word(at.cqHead) + done) & this.cqMask);
      this.results[word(cqe)] = word(cqe + 2);
    }
    rings[at.cqHead] = word(at.cqHead) + count;
  }

  /** Fills a struct io_uring_sqe. The words that are not set here stay zero. */
  private add(
    index: number,
    operation: number,
    fd: number,
    address: Address,
    length: number,
    flags: number,
  ): void {
    const { sqes } = this;
    const sqe = WORDS.sqe * (((this.rings[this.at.sqTail] as number) + this.count++) & (BATCH - 1));
    sqes[sqe] = operation;
    sqes[sqe + 1] = fd;
    sqes[sqe + 4] = address % 2 ** 32;
    sqes[sqe + 5] = address / 2 ** 32;
    sqes[sqe + 6] = length;
    sqes[sqe + 7] = flags;
    sqes[sqe + 8] = index;
  }
}
