// The part of a ledger that lists files. Files whose names differ only in their last two digits share a mark,
// so a spool's numbered articles take one for each hundred. After the source's prefix:
//
//   b STEM    for each of those files: NAME NUL STAMP SP MESSAGE-ID, with NULs between
//   c         how many files all of these marks list

import { digest } from "../../base/digest.ts";
import { type Octets, SLASH } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";

/** A key must stay well under LMDB's 1,978 bytes. */
const LONGEST_KEY = 1000;

export interface KnownFile {
  stamp: string;
  id: Octets;
}

/** What stands for a path in a key. A long one is a digest, and gives no path back. */
export function keyOfPath(path: Octets): Octets {
  return path.length <= LONGEST_KEY ? path : `\0${digest(path)}`;
}

/** Reads the files of a ledger as they are now, and gathers changes that are committed together. */
export class KnownFiles {
  /** By stem, and then by name. */
  private readonly buckets = new Map<Octets, Map<Octets, Octets>>();
  private readonly changed = new Set<Octets>();
  private added = 0;
  /** The path that was last looked up, with its name, stem and bucket. */
  private path: Octets | undefined;
  private name: Octets = "";
  private stem: Octets | undefined;
  private bucket = new Map<Octets, Octets>();

  constructor(
    private readonly stored: Pick<Marks, "get">,
    private readonly prefix: Octets,
  ) {}

  get count(): number {
    return Number(this.stored.get(`${this.prefix}c`) ?? 0) + this.added;
  }

  get(path: Octets): KnownFile | undefined {
    const name = this.enter(keyOfPath(path));
    const record = this.bucket.size > 0 ? this.bucket.get(name) : undefined;
    return record === undefined ? undefined : parseKnownFile(record);
  }

  /** An unknown file has an empty one. */
  stampsOf(paths: readonly Octets[]): string[] {
    const stamps: string[] = [];
    for (const path of paths) stamps.push(this.get(path)?.stamp ?? "");
    return stamps;
  }

  set(path: Octets, known: KnownFile | undefined): void {
    this.setByKey(keyOfPath(path), known);
  }

  setByKey(key: Octets, known: KnownFile | undefined): void {
    const name = this.enter(key);
    const { bucket } = this;
    this.added -= bucket.size;
    if (known) bucket.set(name, `${known.stamp} ${known.id}`);
    else bucket.delete(name);
    this.added += bucket.size;
    this.changed.add(this.stem as Octets);
  }

  marks(): MarkChange[] {
    const marks: MarkChange[] = [];
    for (const stem of this.changed)
      marks.push([`${this.prefix}b${stem}`, bucketText(this.buckets.get(stem)) || undefined]);
    return this.added === 0 ? marks : [...marks, [`${this.prefix}c`, String(this.count)]];
  }

  /** Makes `bucket` the path's, and returns its name there. */
  private enter(path: Octets): Octets {
    if (path === this.path) return this.name;
    let name = path.length;
    if (path.charCodeAt(0) !== 0) while (name > 0 && path.charCodeAt(name - 1) !== SLASH) name--;
    let end = path.length;
    while (end > name && !isDigit(path, end - 1)) end--;
    const start = end > name + 1 && isDigit(path, end - 2) ? end - 2 : Math.max(name, end - 1);
    const stem = path.slice(0, start) + path.slice(end);
    if (stem !== this.stem) {
      this.stem = stem;
      this.bucket = this.buckets.get(stem) ?? parseBucket(this.stored.get(`${this.prefix}b${stem}`) ?? "");
      this.buckets.set(stem, this.bucket);
    }
    this.path = path;
    this.name = path.slice(name);
    return this.name;
  }
}

/** The files of one mark, by path. */
export function filesOfBucket(stem: Octets, text: Octets): [Octets, KnownFile][] {
  const directory = stem.slice(0, stem.lastIndexOf("/") + 1);
  return [...parseBucket(text)].map(([name, record]) => [directory + name, parseKnownFile(record)]);
}

export function parseKnownFile(record: Octets): KnownFile {
  const space = record.indexOf(" ");
  return { stamp: record.slice(0, space), id: record.slice(space + 1) };
}

function bucketText(bucket: Map<Octets, Octets> | undefined): Octets {
  const parts: Octets[] = [];
  for (const [name, record] of bucket ?? []) parts.push(name, record);
  return parts.join("\0");
}

function parseBucket(text: Octets): Map<Octets, Octets> {
  const parts = text.split("\0");
  const bucket = new Map<Octets, Octets>();
  for (let at = 0; at + 1 < parts.length; at += 2) bucket.set(parts[at] as Octets, parts[at + 1] as Octets);
  return bucket;
}

function isDigit(text: Octets, at: number): boolean {
  const code = text.charCodeAt(at);
  return code >= 48 && code <= 57;
}
