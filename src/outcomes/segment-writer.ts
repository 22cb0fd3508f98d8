// Appends outcomes to the newest segment, and starts another when that is full or old. A bundle is written
// once to a segment, however many peers and outcomes it has.

import { closeSync, fstatSync, writeFileSync } from "node:fs";
import { crc32 } from "node:zlib";
import type { Clock } from "../base/clock.ts";
import { getOrSet } from "../base/maps.ts";
import { idAt } from "../base/packed-entries.ts";
import { MIB } from "../base/units.ts";
import type { Ended } from "../queue/outcome-listener.ts";
import { type RecordDirectory, segmentName } from "./record-directory.ts";
import type { Position } from "./record-position.ts";
import { bundleItem, outcomeItem } from "./segment.ts";
import type { RecordLimits } from "./settings.ts";

/** Segments are removed whole, so each has at most this part of the record's size and age. */
const SHARE = 1 / 16;
/** A segment is read into memory whole. */
const LARGEST_SEGMENT = 8 * MIB;

interface OpenSegment {
  fd: number;
  started: number;
  /** With what has not been written yet. */
  size: number;
  /** The keys of the bundles that this process has put there. */
  keys: Map<string, number>;
}

/** Its methods throw if the disk fails. What was not written is then lost, and it starts afresh. */
export class SegmentWriter {
  written: Position["written"];
  private segment: OpenSegment | undefined;
  private readonly unwritten: Buffer[] = [];
  /** From a random start, since other processes write to the same segments. */
  private nextKey = Math.floor(Math.random() * 2 ** 47);

  constructor(
    private readonly directory: RecordDirectory,
    private readonly clock: Clock,
  ) {}

  add(ended: Ended, backfill: boolean, limits: RecordLimits): void {
    const now = Date.now();
    if (this.segment && !hasRoom(this.segment, limits, now)) this.close();
    this.segment ??= this.open(limits, now);
    const { segment } = this;
    const { bundle } = ended;
    // A bundle without a number is told from others by all that it holds.
    const name = `${bundle.id} ${bundle.time} ${bundle.bytes} ${bundle.id === 0 ? crc32(bundle.text) : idAt(bundle, 0)}`;
    const isNew = !segment.keys.has(name);
    const key = getOrSet(segment.keys, name, () => this.nextKey++);
    for (const part of [
      ...(isNew ? bundleItem(key, bundle) : []),
      ...outcomeItem(key, { ...ended, time: now, backfill }),
    ]) {
      this.unwritten.push(part);
      segment.size += part.length;
    }
  }

  flush(): void {
    const { segment } = this;
    if (!segment || this.unwritten.length === 0) return;
    try {
      writeFileSync(segment.fd, Buffer.concat(this.unwritten.splice(0)));
      const { size, nlink } = fstatSync(segment.fd);
      if (nlink === 0) throw new Error("the file that was being written has been removed");
      segment.size = size;
      this.written = { segment: segmentName(segment.started), size, time: Date.now() };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.flush();
    if (this.segment) closeSync(this.segment.fd);
    this.segment = undefined;
  }

  private open(limits: RecordLimits, now: number): OpenSegment {
    const { directory } = this;
    const newest = directory.segments().at(-1);
    const goesOn = newest !== undefined && hasRoom(newest, limits, now);
    if (!goesOn)
      directory.trim({ ...limits, maxSize: limits.maxSize - segmentSize(limits) }, this.clock.earliest());
    const { started, size } = goesOn
      ? newest
      : { started: Math.max(now, (newest?.started ?? 0) + 1), size: 0 };
    return { fd: directory.openToAppend(segmentName(started)), started, size, keys: new Map() };
  }
}

function segmentSize({ maxSize }: RecordLimits): number {
  return Math.min(LARGEST_SEGMENT, SHARE * maxSize);
}

function hasRoom(
  { started, size }: { started: number; size: number },
  limits: RecordLimits,
  now: number,
): boolean {
  return size < segmentSize(limits) && now - started < SHARE * limits.maxAge;
}
