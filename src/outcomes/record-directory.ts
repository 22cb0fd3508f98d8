// The directory `outcomes` beside the queue. Several processes may use it at once, and none takes a lock.
//
//   version        the format version, in decimal
//   TIME.segment   outcomes by bundle (segment.ts), from that time on
//   since          a time before which the segments are incomplete, in decimal
//   DATE.*.slot    totals of one process and half hour (totals-files.ts)
//   DATE.day       the same, summed once that day is two days past
//   DATE.log       format 1's totals, which the first writer turns into a slot file
//   renames        a line of JSON for each peer that has been renamed

import * as fs from "node:fs";
import { join } from "node:path";
import { attempt, requireFormat, unlessAbsent } from "../base/errors.ts";
import { giveAway, makeDirectory } from "../base/file-owner.ts";
import { replaceText } from "../base/replace-file.ts";
import type { RecordLimits } from "./settings.ts";

const FORMAT_VERSION = 2;
const SEGMENT = ".segment";

export interface SegmentFile {
  name: string;
  started: number;
  /** When it was last written to. */
  ended: number;
  size: number;
}

interface Rename {
  time: number;
  from: string;
  to: string;
}

export const segmentName = (started: number): string => `${started}${SEGMENT}`;

export class RecordDirectory {
  readonly path: string;

  constructor(queueDirectory: string) {
    this.path = join(queueDirectory, "outcomes");
  }

  get exists(): boolean {
    return this.has("version");
  }

  /** Outcomes from before this time may be lacking. It is 0 if none are. */
  get since(): number {
    return Number(this.read("since")?.toString() ?? 0) || 0;
  }

  has(name: string): boolean {
    return fs.existsSync(join(this.path, name));
  }

  /** Returns the version, or 0 if there is no record. */
  requireKnownVersion(): number {
    const version = Number(this.read("version")?.toString()) || 0;
    requireFormat(this.path, version, FORMAT_VERSION);
    return version;
  }

  /** Call this before any write. If there is no record yet, `since` says from when it will be complete. */
  prepare(since: () => number): void {
    const version = this.requireKnownVersion();
    if (version === 0) {
      makeDirectory(this.path);
      this.incompleteBefore(since());
    }
    if (version < FORMAT_VERSION) this.replace("version", `${FORMAT_VERSION}\n`);
  }

  incompleteBefore(time: number): void {
    if (time > this.since) this.replace("since", `${Math.ceil(time)}\n`);
  }

  names(): string[] {
    return fs.existsSync(this.path) ? fs.readdirSync(this.path).sort() : [];
  }

  /** Oldest first. */
  segments(): SegmentFile[] {
    return this.names().flatMap((name) => {
      const stats = name.endsWith(SEGMENT) && fs.statSync(join(this.path, name), { throwIfNoEntry: false });
      return stats
        ? { name, started: Number.parseInt(name, 10), ended: stats.mtimeMs, size: stats.size }
        : [];
    });
  }

  /** Removes the oldest segments, until the rest are within the limits. */
  trim({ maxAge, maxSize }: RecordLimits, now: number): void {
    const segments = this.segments();
    let total = segments.reduce((sum, { size }) => sum + size, 0);
    for (const { name, ended, size } of segments) {
      if (total <= maxSize && ended >= now - maxAge) break;
      // On a full disk, the room for the note comes from the removal.
      attempt(() => this.incompleteBefore(ended));
      this.remove(name);
      this.incompleteBefore(ended);
      total -= size;
    }
  }

  rename(from: string, to: string): void {
    this.appendLines("renames", [{ time: Date.now(), from, to } satisfies Rename]);
  }

  /** Returns a function from the name that a peer had `then` to the one it has now, or had at `until`. */
  currentNames(): (peer: string, then: number, until?: number) => string {
    const renames = this.readLines<Rename>("renames");
    return (peer, then, until = Infinity) =>
      renames.reduce(
        (name, { time, from, to }) => (then <= time && time < until && name === from ? to : name),
        peer,
      );
  }

  /** Undefined if there is no such file, as when another process has just trimmed it away. */
  read(name: string): Buffer | undefined {
    return unlessAbsent(() => fs.readFileSync(join(this.path, name)));
  }

  /** A line that a full disk or a power cut has broken is left out. */
  private readLines<Line extends { time: number }>(name: string): Line[] {
    const lines = this.read(name)?.toString().split("\n") ?? [];
    return lines
      .map((line) => (line === "" ? undefined : attempt(() => JSON.parse(line) as Line)))
      .filter((line): line is Line => typeof line?.time === "number");
  }

  openToAppend(name: string): number {
    const fd = fs.openSync(join(this.path, name), "a");
    giveAway(join(this.path, name));
    return fd;
  }

  private appendLines(name: string, lines: readonly object[]): void {
    const fd = this.openToAppend(name);
    try {
      fs.writeFileSync(fd, jsonLines(lines));
    } finally {
      fs.closeSync(fd);
    }
  }

  replace(name: string, text: string): void {
    replaceText(join(this.path, name), text);
  }

  remove(name: string): void {
    fs.rmSync(join(this.path, name), { force: true });
  }
}

/** Each starts with its line end, so that a broken line before it does not spoil it. */
export function jsonLines(lines: readonly object[]): string {
  return lines.map((line) => `\n${JSON.stringify(line)}`).join("");
}
