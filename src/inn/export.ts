// Writes queue entries as a list that innfeed and innxmit read: `token-or-path <message-id>`.

import {
  closeSync,
  copyFileSync,
  fsyncSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { resolve } from "node:path";
import { digest } from "../base/digest.ts";
import { EXIT, type ExitCode, UserError } from "../base/errors.ts";
import { type Octets, toOctets, toPath } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import type { Entry } from "../queue/bundle.ts";
import { plainId } from "../queue/bundle.ts";
import { fileOf, inlineArticle, kindOf, parseOrigin } from "../spool/reference.ts";

/** The token or absolute path that an entry names, if it names one. */
function locationOf({ reference, origin }: Entry): Octets | undefined {
  const kind = kindOf(reference);
  return kind === "token"
    ? reference
    : kind === "path" || kind === "found"
      ? fileOf(reference, parseOrigin(origin))
      : undefined;
}

export function listLine(location: Octets, { id }: Entry): Octets {
  return `${`${location} ${plainId(id)}`.trimEnd()}\n`;
}

/** The file appears whole or not at all, so that innfeed never starts on half of it. */
export async function replaceFile(
  file: string,
  fill: (write: (bytes: Buffer) => void) => Promise<void>,
  mode: number = 0o664,
): Promise<void> {
  const temporary = `${file}.${process.pid}.tmp`;
  const fd = openSync(temporary, "w", mode);
  try {
    await fill((bytes) => writeFileSync(fd, bytes));
    fsyncSync(fd);
    renameSync(temporary, file);
  } finally {
    closeSync(fd);
    rmSync(temporary, { force: true });
  }
}

export interface ExportOptions {
  file?: string;
  /** Where to put articles that are in the queue itself. */
  articles?: string;
  print(bytes: Buffer): Promise<unknown>;
}

export async function exportEntries(
  pages: AsyncIterable<Entry[]>,
  { file, articles, print }: ExportOptions,
): Promise<ExitCode> {
  const skipped = new Map<string, number>();
  const line = (entry: Entry): Octets => {
    let location = locationOf(entry);
    // The queue removes its own file once the entry has ended, so no list may name that.
    const ownFile = parseOrigin(entry.origin).copiedFrom === undefined ? undefined : location;
    const inline = ownFile !== undefined || kindOf(entry.reference) === "inline";
    if (inline) location = undefined;
    if (inline && articles !== undefined) {
      mkdirSync(articles, { recursive: true });
      const copy = resolve(articles, digest(entry.id));
      if (ownFile !== undefined) copyFileSync(toPath(ownFile), copy);
      else writeFileSync(copy, inlineArticle(entry.reference), "latin1");
      location = toOctets(copy);
    }
    if (location !== undefined && !/[\0- ]/.test(location)) return listLine(location, entry);
    const why = location
      ? "INN reads no path with a space in it"
      : inline
        ? "they are held in the queue itself; see --articles"
        : "they are on another server";
    skipped.set(why, (skipped.get(why) ?? 0) + 1);
    return "";
  };
  const fill = async (write: (bytes: Buffer) => unknown): Promise<void> => {
    for await (const page of pages) await write(Buffer.from(page.map(line).join(""), "latin1"));
  };
  await (file === undefined || file === "-" ? fill(print) : replaceFile(file, fill));
  if (skipped.size === 0) return EXIT.ok;
  throw new UserError(
    EXIT.badData,
    ...[...skipped].map(([why, count]) => `${plural(count, "entry", "entries")} left out: ${why}`),
  );
}
