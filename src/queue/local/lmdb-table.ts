// The Table interface on one LMDB file. Each value ends in a CRC-32, since LMDB itself checks nothing.

import { statfsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import type * as Lmdb from "lmdb";
import { cause, EXIT, UserError } from "../../base/errors.ts";
import { giveAway, makeDirectory } from "../../base/file-owner.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB, MIB, SECOND } from "../../base/units.ts";
import { CommitGuard } from "./commit-guard.ts";
import { KNOWS_LAYOUT, LmdbCheck } from "./lmdb-check.ts";
import { claimProcessId } from "./process-slot.ts";
import { damaged, type Span, type Table } from "./table.ts";

export const QUEUE_FILE = "queue.mdb";
/** LMDB chooses this name. */
export const LOCK_FILE = `${QUEUE_FILE}-lock`;
/** The bytes of that CRC. */
const CHECKSUM = 4;

/** The transaction began from an old commit, and is to be made again. */
class Outdated extends Error {}

const octetKeys = {
  writeKey(key: Octets | Buffer, target: Buffer, start: number): number {
    if (start + key.length > target.length) throw new RangeError("the key does not fit");
    return start + (typeof key === "string" ? target.write(key, start, "latin1") : key.copy(target, start));
  },
  readKey: (source: Buffer, start: number, end: number): Octets => source.toString("latin1", start, end),
};

export class LmdbTable implements Table {
  readonly path: string;
  private readonly db: Lmdb.RootDatabase<Buffer, Octets>;

  private check: LmdbCheck | undefined;
  /** Undefined on a machine where the layout of LMDB's files is not known. */
  private readonly guard: CommitGuard | undefined;
  /** Writes go one at a time, so that each knows whether the one before it has failed. */
  private writing: Promise<unknown> = Promise.resolve();
  private failed = false;
  private closed = false;
  private readersCheckedAt = performance.now();

  constructor(directory: string) {
    this.path = join(directory, QUEUE_FILE);
    const lockFile = join(directory, LOCK_FILE);
    // Values are plain bytes, so lmdb need not spend 10 ms on the addon of its encoder.
    process.env.MSGPACKR_NATIVE_ACCELERATION_DISABLED = "true";
    // The CommonJS build is one file, and loads 15 ms sooner.
    const { open } = createRequire(import.meta.url)("lmdb") as typeof Lmdb;
    const openCheck = (): LmdbCheck =>
      new LmdbCheck(this.path, (key, stored) => soundValue(key.toString("latin1"), stored) !== undefined);
    try {
      makeDirectory(directory);
      if (!statSync(lockFile, { throwIfNoEntry: false })?.size) requireRoom(directory);
      claimProcessId(lockFile);
      if (KNOWS_LAYOUT && statSync(this.path, { throwIfNoEntry: false })?.size) this.check = openCheck();
      this.check?.header();
      this.db = open({
        path: this.path,
        noSubdir: true,
        encoding: "binary",
        keyEncoder: octetKeys,
        // With this on, a commit would resolve before it is on disk.
        overlappingSync: false,
        // With this on, a failed commit also rejects a promise that nobody can catch.
        eventTurnBatching: false,
        // Address space only. Each time it is outgrown, the old mapping stays resident as well.
        mapSize: 4096 * MIB,
      } as Lmdb.RootDatabaseOptionsWithPath);
      for (const file of [this.path, lockFile]) giveAway(file);
      if (KNOWS_LAYOUT) {
        this.check ??= openCheck();
        this.guard = new CommitGuard(lockFile, this.check);
        // If this opening has set the number back, other processes would read an old commit until the next write.
        this.db.transactionSync(() => this.guard?.isCurrent(this.db.getWriteTxnId()));
        const reading = this.db.useReadTransaction();
        this.check.trees();
        reading.done();
      }
    } catch (error) {
      this.check?.close();
      if (error instanceof UserError) throw error;
      const advice = /read-only file system/i.test(cause(error))
        ? " (under systemd, add it to ReadWritePaths=)"
        : "";
      throw new UserError(EXIT.io, `cannot open the queue in ${directory}: ${cause(error)}${advice}`);
    }
  }

  get(key: Octets): Buffer | undefined {
    const stored = this.read(() => this.db.getBinaryFast(key));
    if (!stored) return undefined;
    const value = soundValue(key, stored);
    if (!value) throw damaged(this.path, "a record fails its checksum");
    return value;
  }

  *keys({ start, end }: Span, reverse: boolean = false): Iterable<Octets> {
    this.requireOpen();
    try {
      yield* this.db.getKeys(
        reverse
          ? { start: end, end: start, reverse, exclusiveStart: true, inclusiveEnd: true }
          : { start, end },
      );
    } catch (error) {
      throw this.explained(error);
    }
  }

  count({ start, end }: Span): number {
    return this.read(() => this.db.getKeysCount({ start, end }));
  }

  refresh(): void {
    this.db.resetReadTxn();
  }

  put(key: Octets, value: Buffer): void {
    const stored = Buffer.allocUnsafe(value.length + CHECKSUM);
    stored.set(value);
    stored.writeUInt32LE(checksum(key, value), value.length);
    this.db.putSync(key, stored);
  }

  remove(key: Octets): void {
    this.db.removeSync(key);
  }

  write<T>(change: () => T): Promise<T> {
    const written = this.writing.then(() => this.commit(change));
    this.writing = written.catch(() => {});
    return written;
  }

  async close(): Promise<void> {
    await this.writing;
    this.closed = true;
    await this.db.close();
    this.check?.close();
    this.check = undefined;
  }

  private async commit<T>(change: () => T): Promise<T> {
    this.requireOpen();
    // lmdb never answers a write that it cannot begin, and never closes after it. A read fails instead.
    if (this.failed) {
      this.refresh();
      this.read(() => this.db.useReadTransaction().done());
      this.failed = false;
    }
    // A command that is killed while it reads leaves its place taken, and no page that is freed later could be reused.
    if (performance.now() - this.readersCheckedAt > SECOND) {
      this.readersCheckedAt = performance.now();
      this.db.readerCheck();
    }
    try {
      // Only a child transaction is rolled back when its callback throws.
      return await this.db.childTransaction(() => {
        if (this.guard?.isCurrent(this.db.getWriteTxnId()) === false) throw new Outdated();
        return change();
      });
    } catch (error) {
      if (error instanceof Outdated) return this.commit(change);
      const { commitError } = error as { commitError?: Promise<never> };
      if (!commitError) throw error;
      this.failed = true;
      // LMDB reports a write that the disk took only part of as an I/O error.
      throw new Error(`${cause(await commitError.catch((reason: unknown) => reason))} (is the disk full?)`);
    }
  }

  /** A read while lmdb is closing sets a timer there, whose exception nobody can catch. */
  private requireOpen(): void {
    if (this.closed) throw new Error("the queue is closed");
  }

  private read<T>(reading: () => T): T {
    this.requireOpen();
    try {
      return reading();
    } catch (error) {
      throw this.explained(error);
    }
  }

  /** Once LMDB has failed to write its meta page, it refuses every read too, until it is opened again. */
  private explained(error: unknown): unknown {
    if (!String(error).includes("MDB_PANIC")) return error;
    return new UserError(
      EXIT.io,
      `the queue ${this.path} cannot be used after a failed write (is the disk full?); start newspump again`,
    );
  }
}

/** LMDB maps a new lock file before it has any blocks, and on a full disk dies of SIGBUS. */
function requireRoom(directory: string): void {
  const { blocks, bavail, bsize } = statfsSync(directory);
  if (blocks > 0 && bavail * bsize < 64 * KIB) throw new Error("no space left on device");
}

function checksum(key: Octets, value: Buffer): number {
  return value.length === 0 ? crc32(key) : crc32(value, crc32(key));
}

/** Undefined if it fails its checksum. */
function soundValue(key: Octets, stored: Buffer): Buffer | undefined {
  if (stored.length < CHECKSUM) return undefined;
  const value = stored.subarray(0, stored.length - CHECKSUM);
  return checksum(key, value) === stored.readUInt32LE(value.length) ? value : undefined;
}
