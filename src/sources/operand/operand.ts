// A source as the command line names it: a directory, a file of any kind, or a pipe.

import { createReadStream, existsSync, fstatSync, type Stats, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { cause, EXIT, isAbsent, UserError } from "../../base/errors.ts";
import { toOctets } from "../../base/octets.ts";
import type { ListSettings } from "../list/list-intake.ts";
import type { Source } from "../source.ts";
import { FileSource } from "./file-source.ts";
import { PipeSource } from "./pipe-source.ts";
import type { SourceFormat } from "./recognise.ts";

/** Directories in which no file is an article, by a file that shows it. */
const DATABASES = {
  ".newsgroup": "sn's spool; name its snntpd instead, or pipe in what sncat prints",
  "inbox.lock": "a public-inbox; name its public-inbox-nntpd instead, or an mbox of it",
  "ssoma.lock": "a public-inbox; name its public-inbox-nntpd instead, or an mbox of it",
};

/** Throws at once if there is no such source, so that nothing has been started. */
export function namedSource(name: string, format: SourceFormat, settings: ListSettings): Source {
  const here = toOctets(process.cwd());
  if (name === "-") {
    const file = fstatSync(0).isFile() ? "/dev/stdin" : undefined;
    return new PipeSource("stdin", () => process.stdin, here, format, settings, file);
  }
  const stats = requireSource(name);
  const path = toOctets(resolve(name));
  if (stats.isFile()) return new FileSource(path, format, settings);
  if (stats.isFIFO() || stats.isSocket())
    return new PipeSource(path, () => createReadStream(name), here, format, settings);
  if (!stats.isDirectory())
    throw new UserError(EXIT.noSource, `${name} is a device, not a file or a directory`);
  for (const [file, what] of Object.entries(DATABASES))
    if (existsSync(join(name, file))) throw new UserError(EXIT.badData, `${name} is ${what}`);
  return {
    async scan(intake) {
      const { DirectorySource } = await import("../directory/directory-source.ts");
      await new DirectorySource(path, settings).scan(intake);
    },
  };
}

export function requireSource(path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    if (isAbsent(error)) throw new UserError(EXIT.noSource, `no such source: ${path}`);
    throw new UserError(EXIT.io, `cannot read ${path}: ${cause(error)}`);
  }
}
