// A copy of the last configuration that a daemon or a channel has read without a mistake. A channel feeds by it when
// it starts on a broken feeds.toml, and `status` finds the queue by it.

import { readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { parse } from "smol-toml";
import { digest } from "../base/digest.ts";
import { attempt } from "../base/errors.ts";
import { replaceText } from "../base/replace-file.ts";
import { ConfigFiles, type Seen } from "../config/config-files.ts";
import { innSites, journalDirectories, realPath } from "../inn/channel/journal-directories.ts";

/** What the command line says about where things are. */
export interface Whereabouts {
  file: string;
  state: string | undefined;
  innConf: string | undefined;
}

function copyName(file: string): string {
  return `newspump-${basename(file)}.${digest(Buffer.from(realPath(file)))}.good`;
}

/** The places that a channel can find without feeds.toml, the best first. */
export function channelDirectories({ file, state, innConf }: Whereabouts, innd: boolean): string[] {
  return journalDirectories(file, state, innSites(innConf), innd);
}

/** Into the first of the directories that takes it. It may hold passwords, so only its owner can read it. */
export function saveLastGood({ main, seen }: ConfigFiles, directories: readonly string[]): void {
  const text = JSON.stringify({ main: resolve(main), seen });
  directories.some((directory) =>
    attempt(() => {
      replaceText(join(directory, copyName(main)), text, 0o600);
      return true;
    }),
  );
}

/** The newest copy, if there is one. */
export function lastGood(where: Whereabouts): ConfigFiles | undefined {
  const copies = [presumedQueue(where.file), ...channelDirectories(where, true)].flatMap((directory) => {
    const path = join(directory, copyName(where.file));
    const read = (): { time: number; main: string; seen: Seen } => ({
      ...JSON.parse(readFileSync(path, "utf8")),
      time: statSync(path).mtimeMs,
    });
    return attempt(read) ?? [];
  });
  const [newest] = copies.sort((one, other) => other.time - one.time);
  return newest && new ConfigFiles(newest.main, newest.seen);
}

/** Reads the table [queue] by itself, since the mistake is most likely elsewhere. */
function presumedQueue(file: string): string {
  const table = (): string =>
    /^\s*\[queue\](.*?)(?=^\s*\[|(?!.))/ms.exec(new ConfigFiles(file).text(file))?.[1] ?? "";
  return resolve(dirname(file), String(attempt(() => parse(table()).path) ?? "state"));
}
