// Writes queue entries as a list that innfeed and innxmit read, `token-or-path <message-id>`, or as the lines of
// Diablo's queue files.

import { resolve } from "node:path";
import { digest } from "../base/digest.ts";
import { EXIT, type ExitCode, UserError } from "../base/errors.ts";
import { giveAway, makeDirectory } from "../base/file-owner.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { replaceFile } from "../base/replace-file.ts";
import { plural } from "../base/units.ts";
import type { Entry } from "../queue/bundle.ts";
import { plainId } from "../queue/bundle.ts";
import { parseOrigin } from "../spool/reference.ts";
import { storeOf } from "../spool/stores/table.ts";

export function listLine(location: Octets, id: Octets, fields: Octets = ""): Octets {
  return `${`${location} ${plainId(id)} ${fields}`.trimEnd()}\n`;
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

  private line({ id, reference, origin }: Entry): Octets {
    const { articles, server } = this;
    const exported = storeOf(reference).export(reference, parseOrigin(origin));
    if (server && server !== ("server" in exported ? exported.server : "INN"))
      return this.skip(`they are not in a spool that ${server} can read`);
    if ("leftOut" in exported) return this.skip(exported.leftOut);
    if ("location" in exported) return this.listed(exported.location, id, exported.fields);
    if (articles === undefined) return this.skip("they are held in the queue itself; see --articles");
    makeDirectory(resolve(articles));
    const copy = resolve(articles, digest(id));
    exported.saveAs(copy);
    giveAway(copy);
    return this.listed(toOctets(copy), id);
  }

  private listed(location: Octets, id: Octets, fields?: Octets): Octets {
    if (/[\0- ]/.test(location)) return this.skip("INN reads no path with a space in it");
    this.count++;
    return listLine(location, id, fields);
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
