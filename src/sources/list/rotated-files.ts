// Finds and opens the files that a list has been rotated to: beside it, or in a directory just below.

import type { Stats } from "node:fs";
import { type FileHandle, opendir, readdir, stat } from "node:fs/promises";
import { basename, dirname, extname } from "node:path";
import { errorCode } from "../../base/errors.ts";
import { type Octets, toPath } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import { chunksOf, readAt } from "../fingerprint.ts";

/** What logrotate, savelog and people add to a name: a number or a date, perhaps with an ending, or "old". */
const ROTATION = /^((\.\d{1,4}|[-._]?\d[-._:T\d]{5,})(\.(log|old|txt|bak))?|[-._]old)$/;
const COMPRESSED_NAME = /\.(gz|bz2|xz|zst|lz4|lzma|lz|lzo|zip|Z)$/;
/** Bounds the directories beside the list that are searched, since it may be at the top of a spool. */
const MOST_DIRECTORIES = 20;
/** Bounds the names that are read in one of them, unless its name suggests old files. */
const MOST_ENTRIES = 2000;
const LIKELY_DIRECTORY = /^(old|archive|rotated|backup)|[-._]old$/i;

export interface RotatedFile {
  /** From the list's directory. */
  name: Octets;
  stats: Stats;
  /** Whether the name says that it comes from the list. Any other file must show it by its content. */
  byName: boolean;
}

/** Oldest first. `inodes` are looked for under any name in the list's own directory. */
export async function rotatedFiles(list: Octets, inodes: readonly number[]): Promise<RotatedFile[]> {
  const [directory, base] = [dirname(list), basename(list)];
  const entries = await readdir(toPath(directory), { encoding: "latin1", withFileTypes: true });
  const names = entries
    .filter(({ name }) => inodes.length > 0 || name.startsWith(base) || isRotatedName(base, name))
    .map(({ name }) => name);
  const below = entries
    .filter((entry) => entry.isDirectory() || entry.isSymbolicLink())
    .map(({ name }) => name)
    .sort();
  const others =
    below.length <= MOST_DIRECTORIES ? below : below.filter((name) => LIKELY_DIRECTORY.test(name));
  for (const other of others) names.push(...(await rotatedIn(directory, other, base)));

  const files = new Map<Octets, RotatedFile>();
  for (const name of names) {
    const stats = await stat(toPath(`${directory}/${name}`)).catch(() => undefined);
    const byName = isRotatedName(base, basename(name));
    if (name !== base && stats?.isFile() && (byName || name.startsWith(base) || inodes.includes(stats.ino)))
      files.set(name, { name, stats, byName });
  }
  const second = ({ stats }: RotatedFile): number => Math.floor(stats.mtimeMs / SECOND);
  return [...files.values()]
    .filter((file) => {
      // While a file is being compressed, the original is still there.
      const original = COMPRESSED_NAME.test(file.name) && files.get(file.name.replace(COMPRESSED_NAME, ""));
      return !original || second(file) < second(original);
    })
    .sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs);
}

function isRotatedName(base: Octets, name: Octets): boolean {
  const plain = name.replace(COMPRESSED_NAME, "");
  // logrotate's `extension` makes list.1.txt of list.txt.
  return ["", extname(base)].some((ending) => {
    const stem = base.slice(0, base.length - ending.length);
    const added = plain.slice(stem.length, plain.length - ending.length);
    return plain === stem + added + ending && ROTATION.test(added);
  });
}

/** The number that logrotate gives a file, which is higher the older it is; 0 if it has none. */
export function numberOf(list: Octets, { name }: RotatedFile): number {
  const [, stem, number = "0"] = /^(.*)\.(\d{1,2})$/.exec(basename(name).replace(COMPRESSED_NAME, "")) ?? [];
  return stem === basename(list) ? Number(number) : 0;
}

async function rotatedIn(directory: Octets, below: Octets, base: Octets): Promise<Octets[]> {
  const names: Octets[] = [];
  let left = LIKELY_DIRECTORY.test(below) ? Infinity : MOST_ENTRIES;
  try {
    for await (const { name } of await opendir(toPath(`${directory}/${below}`), { encoding: "latin1" })) {
      // With a list of the same name there, the rotated files are that one's.
      if (name === base || left-- === 0) return [];
      if (isRotatedName(base, name)) names.push(`${below}/${name}`);
    }
  } catch (error) {
    // Such as lost+found. If the list did go there, that is reported as a gap.
    if (errorCode(error) === undefined) throw error;
  }
  return names;
}

export async function compressionOfFile(file: FileHandle, name: Octets): Promise<"none" | "gzip" | "other"> {
  const [first, second] = await readAt(file, 0, 2);
  if (first === 0x1f && second === 0x8b) return "gzip";
  return COMPRESSED_NAME.test(name) && !name.endsWith(".gz") ? "other" : "none";
}

/** The content of a gzipped file. If it is damaged, this gives what it can and calls `onDamage`. */
export async function* gunzipped(
  file: FileHandle,
  signal: AbortSignal,
  onDamage?: () => void,
): AsyncGenerator<Buffer> {
  const { createGunzip } = process.getBuiltinModule("node:zlib");
  const { pipeline } = process.getBuiltinModule("node:stream");
  try {
    yield* pipeline(chunksOf(file, 0, Infinity, signal), createGunzip({ chunkSize: 1 << 18 }), () => {});
  } catch (error) {
    if (!errorCode(error)?.startsWith("Z_")) throw error;
    if (!signal.aborted) onDamage?.();
  }
}
