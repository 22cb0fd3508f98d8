// What the file system says about files: whether they have changed, and whether they are finished.
import { closeSync, fstatSync, lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename } from "node:path";
import { headerSection, lacksLines, startsWithField } from "../../article/headers.ts";
import { isAbsent } from "../../base/errors.ts";
import { type Octets, toPath } from "../../base/octets.ts";
import { MIB } from "../../base/units.ts";
import { type Fault, faultOf } from "../fault.ts";
import { openForReading, readRange } from "../stores/file.ts";
import type { FileState } from "./jobs.ts";

const GONE: Fault = { kind: "missing", cause: "no such file" };
const OWNER_WRITES = 0o200;
const LATIN1 = { encoding: "latin1" } as const;

export function statFiles(paths: Octets[]): (FileState | Fault)[] {
  return paths.map((path) => {
    try {
      const stats = statSync(toPath(path), { throwIfNoEntry: false });
      if (!stats) return GONE;
      return {
        type: stats.isFile() ? "file" : stats.isDirectory() ? "directory" : "special",
        stamp: `${stats.size}:${stats.ino}:${Math.floor(stats.ctimeMs * 1000)}`,
        size: stats.size,
        // The change time caps a date that was set in the future.
        written: Math.min(stats.mtimeMs, stats.ctimeMs),
      };
    } catch (error) {
      return isAbsent(error) ? GONE : faultOf(error);
    }
  });
}

export function areOpenForWriting(paths: Octets[]): boolean[] {
  const open = filesOpenForWriting();
  const names = new Set([...open].map((file) => basename(file)));
  return paths.map(
    (path) =>
      names.has(basename(path)) && open.has(attempt(() => realpathSync.native(toPath(path), LATIN1)) ?? ""),
  );
}

export function lookCutOff(paths: Octets[]): boolean[] {
  return paths.map((path) => attempt(() => looksCutOff(path)) ?? false);
}

/** On Linux, among the processes that this user may look into. Elsewhere, none. */
function filesOpenForWriting(): Set<Octets> {
  const files = new Set<Octets>();
  for (const pid of attempt(() => readdirSync("/proc")) ?? []) {
    if (!/^\d+$/.test(pid)) continue;
    for (const fd of attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      attempt(() => {
        const link = `/proc/${pid}/fd/${fd}`;
        const file = readlinkSync(link, LATIN1);
        if (file.startsWith("/") && lstatSync(link).mode & OWNER_WRITES) files.add(file);
      });
    }
  }
  return files;
}

/** Processes end and files go while we look. Whoever reads an article next reports its errors. */
function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** An article that stops inside its headers, inside a line, or short of its Lines header. */
function looksCutOff(path: Octets): boolean {
  const fd = openForReading(path);
  try {
    const { size } = fstatSync(fd);
    const bytes = Buffer.allocUnsafe(Math.min(size, MIB));
    const text = bytes.toString("latin1", 0, readRange(fd, bytes, 0, bytes.length, 0));
    if (!startsWithField(bytes, 0, text.length)) return false;
    const headers = headerSection(text);
    if (headers === undefined) return size <= MIB;
    if (text.endsWith("\r\n.\r\n") && size <= MIB) return false;
    readRange(fd, bytes, 0, 1, size - 1);
    if (bytes[0] !== 10) return true;
    return size <= MIB && lacksLines(text) === true;
  } finally {
    closeSync(fd);
  }
}
