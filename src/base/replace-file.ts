// Writes a file whole or not at all, so that no other program ever reads half of it.

import {
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { EXIT, UserError } from "./errors.ts";
import { giveAway } from "./file-owner.ts";

export interface Replacing {
  mode?: number;
  /** Whether the file is left as it is if nothing is written. */
  unlessEmpty?: boolean;
  /** With this, the file that was there is kept beside it, and this is called with its new name. */
  onKept?(name: string): void;
}

/** The file that `path` leads to. Throws if something else is there, which must never be renamed or removed. */
export function replaceable(path: string): string {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats && !stats.isFile())
    throw new UserError(
      EXIT.usage,
      `${path} is ${stats.isDirectory() ? "a directory" : "not a regular file"}; name a file`,
    );
  return stats ? realpathSync(path) : path;
}

/** Resolves to whether it was replaced. If so, that is on disk. */
export async function replaceFile(
  path: string,
  fill: (write: (bytes: Buffer) => void) => Promise<void>,
  { mode = 0o664, unlessEmpty, onKept }: Replacing = {},
): Promise<boolean> {
  const file = replaceable(path);
  const temporary = temporaryFor(file);
  const fd = openSync(temporary, "wx", mode);
  let length = 0;
  try {
    await fill((bytes) => {
      writeFileSync(fd, bytes);
      length += bytes.length;
    });
    if (unlessEmpty && length === 0) return false;
    giveAway(temporary);
    fsyncSync(fd);
    if (onKept && existsSync(file)) onKept(keep(file));
    renameSync(temporary, file);
  } finally {
    closeSync(fd);
    rmSync(temporary, { force: true });
  }
  syncDirectory(dirname(file));
  return true;
}

/** Puts the names of its files on disk. */
export function syncDirectory(directory: string): void {
  const fd = openSync(directory, "r");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

/** Under the first free name of FILE.old, FILE.old.2 and so on. */
function keep(file: string): string {
  let name = `${file}.old`;
  for (let number = 2; existsSync(name); number++) name = `${file}.old.${number}`;
  try {
    linkSync(file, name);
  } catch {
    // Not every file system has links, and Linux makes none to another user's file.
    renameSync(file, name);
  }
  return name;
}

/** For a short text, and without waiting for the disk. `prepare` may set the new file's owner and mode. */
export function replaceText(
  file: string,
  text: string,
  mode?: number,
  prepare?: (temporary: string) => void,
): void {
  const temporary = temporaryFor(file);
  try {
    writeFileSync(temporary, text, { mode, flag: "wx" });
    giveAway(temporary);
    prepare?.(temporary);
    renameSync(temporary, file);
  } finally {
    rmSync(temporary, { force: true });
  }
}

function temporaryFor(file: string): string {
  const temporary = `${file}.${process.pid}.tmp`;
  rmSync(temporary, { force: true });
  return temporary;
}
