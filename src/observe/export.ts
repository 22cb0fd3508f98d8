// Writes queue entries as a list that innfeed and innxmit read, `token-or-path <message-id>`, or as the lines of
// Diablo's queue files.

import { copyFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { digest } from "../base/digest.ts";
import { EXIT, type ExitCode, UserError } from "../base/errors.ts";
import { giveAway, makeDirectory } from "../base/file-owner.ts";
import { type Octets, toOctets, toPath } from "../base/octets.ts";
import { replaceFile } from "../base/replace-file.ts";
import { plural } from "../base/units.ts";
import type { Entry } from "../queue/bundle.ts";
import { plainId } from "../queue/bundle.ts";
import { fileOf, inlineArticle, kindOf, parseOrigin } from "../spool/reference.ts";
import { fieldsOf } from "../spool/stores/diablo/diablo-reference.ts";

/** The token or absolute path that an entry names, if it names one. */
function locationOf({ reference, origin }: Entry): Octets | undefined {
  const kind = kindOf(reference);
  return kind === "token"
    ? reference
    : kind === "path" || kind === "found" || kind === "diablo"
      ? fileOf(reference, parseOrigin(origin))
      : undefined;
}

export function listLine(location: Octets, { id, reference }: Entry): Octets {
  return `${`${location} ${plainId(id)} ${kindOf(reference) === "diablo" ? fieldsOf(reference) : ""}`.trimEnd()}\n`;
}

export interface ExportOptions {
  file?: string;
  /** Where to put articles that are in the queue itself. */
  articles?: string;
  print(bytes: Buffer): Promise<unknown>;
  warn(message: string): void;
}

/** Turns entries into lines, and counts those that cannot be one. */
export class ExportedLines {
  count = 0;
  private readonly skipped = new Map<string, number>();

  constructor(
    /** Where to put articles that are in the queue itself. */
    private readonly articles: string | undefined,
    /** Whose feeder is to read the lines, if that is known. */
    private readonly server?: "INN" | "Diablo",
  ) {}

  /** For people. */
  get leftOut(): string[] {
    return [...this.skipped].map(([why, count]) => `${plural(count, "entry", "entries")} left out: ${why}`);
  }

  async write(pages: AsyncIterable<Entry[]>, write: (bytes: Buffer) => unknown): Promise<void> {
    for await (const page of pages)
      await write(Buffer.from(page.map((entry) => this.line(entry)).join(""), "latin1"));
  }

  private line(entry: Entry): Octets {
    const { articles, server } = this;
    if (server && (kindOf(entry.reference) === "diablo") !== (server === "Diablo"))
      return this.skip(`they are not in a spool that ${server} can read`);
    let location = locationOf(entry);
    // The queue removes its own file once the entry has ended, so no list may name that.
    const ownFile = parseOrigin(entry.origin).copiedFrom === undefined ? undefined : location;
    const inline = ownFile !== undefined || kindOf(entry.reference) === "inline";
    if (inline) location = undefined;
    if (inline && articles !== undefined) {
      makeDirectory(resolve(articles));
      const copy = resolve(articles, digest(entry.id));
      if (ownFile !== undefined) copyFileSync(toPath(ownFile), copy);
      else writeFileSync(copy, inlineArticle(entry.reference), { encoding: "latin1", flush: true });
      giveAway(copy);
      location = toOctets(copy);
    }
    if (location !== undefined && !/[\0- ]/.test(location)) {
      this.count++;
      return listLine(location, entry);
    }
    if (location) return this.skip("INN reads no path with a space in it");
    return this.skip(
      inline ? "they are held in the queue itself; see --articles" : "they are on another server",
    );
  }

  private skip(why: string): Octets {
    this.skipped.set(why, (this.skipped.get(why) ?? 0) + 1);
    return "";
  }
}

/** A file that is there already may be the only copy of a backlog, so it is never lost. */
export async function exportEntries(
  pages: AsyncIterable<Entry[]>,
  { file, articles, print, warn }: ExportOptions,
): Promise<ExitCode> {
  const lines = new ExportedLines(articles);
  if (file === undefined || file === "-" || file === "/dev/stdout") await lines.write(pages, print);
  else {
    const onKept = (name: string): void => warn(`what ${file} held is now in ${name}`);
    if (!(await replaceFile(file, (write) => lines.write(pages, write), { unlessEmpty: true, onKept })))
      warn(`there is nothing to export, so ${file} was not written`);
  }
  if (lines.leftOut.length > 0) throw new UserError(EXIT.badData, ...lines.leftOut);
  return EXIT.ok;
}
