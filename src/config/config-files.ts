// The files of one configuration, as they were when it was read: feeds.toml, and those that it includes. It tells
// whether they have changed since, and can be stored so that the same configuration can be read again.

import { isUtf8 } from "node:buffer";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { attempt, cause, EXIT, UserError, ValueError } from "../base/errors.ts";
import { compilePattern } from "../base/pattern.ts";
import { MIB } from "../base/units.ts";
import { textOf, utf8Of } from "./text-file.ts";

/** Keeps a wrong path, as to a spool file or a log, from being read into memory. */
const MAX_CONFIG_BYTES = 4 * MIB;
const WILD = /[*?[]/;

export interface Problem {
  file: string;
  line: number;
  key: string;
  message: string;
}

export function describeProblem({ file, line, key, message }: Problem): string {
  return `${file}${line ? `:${line}` : ""}: ${key ? `${key}: ` : ""}${message}`;
}

export class ConfigError extends UserError {
  constructor(readonly problems: Problem[]) {
    super(EXIT.config, ...problems.map(describeProblem));
  }
}

/** By absolute path: the text of each file, and the names that each pattern matched. Null where that failed. */
export interface Seen {
  texts: Record<string, string | null>;
  matches: Record<string, string[] | null>;
}

export class ConfigFiles {
  /** What `seen` has already is not read from the disk. */
  constructor(
    readonly main: string,
    readonly seen: Seen = { texts: {}, matches: {} },
  ) {}

  /** Throws a ConfigError. */
  text(file: string): string {
    return remember(this.seen.texts, resolve(file), () => readToml(file));
  }

  /** The files that a pattern of `include` stands for, in the order of their names. Throws a ValueError. */
  matching(pattern: string): string[] {
    if (WILD.test(dirname(pattern))) throw new ValueError("only a file's name can hold *, ? or [");
    if (!WILD.test(pattern)) return [pattern];
    const names = remember(this.seen.matches, resolve(pattern), () => namesMatching(pattern));
    return names.map((name) => join(dirname(pattern), name));
  }

  /** Whether reading them again would give something else. */
  changed(): boolean {
    // A pipe can be read only once.
    const differs = ([file, text]: [string, string | null]): boolean =>
      !attempt(() => statSync(file).isFIFO()) && (attempt(() => readToml(file)) ?? null) !== text;
    return (
      Object.entries(this.seen.texts).some(differs) ||
      Object.entries(this.seen.matches).some(
        ([pattern, names]) => attempt(() => namesMatching(pattern))?.join("/") !== names?.join("/"),
      )
    );
  }
}

function remember<T>(seen: Record<string, T | null>, key: string, read: () => T): T {
  seen[key] ??= null;
  seen[key] ??= read();
  return seen[key];
}

/** As in the shell, a hidden file does not match: editors keep their copies in such. */
function namesMatching(pattern: string): string[] {
  const matches = compilePattern(basename(pattern), "wildmat");
  try {
    return readdirSync(dirname(pattern))
      .filter((name) => !name.startsWith(".") && matches(name))
      .sort();
  } catch (error) {
    throw new ValueError(`cannot read ${dirname(pattern)}: ${cause(error)}`);
  }
}

function readToml(file: string): string {
  const fail = (message: string, line: number = 0): ConfigError =>
    new ConfigError([{ file, line, key: "", message }]);
  let bytes: Buffer;
  try {
    const stats = statSync(file);
    if (stats.size > MAX_CONFIG_BYTES || stats.isCharacterDevice())
      throw new Error(`it is not a file of at most ${MAX_CONFIG_BYTES} bytes`);
    bytes = utf8Of(readFileSync(file));
  } catch (error) {
    throw fail(`cannot read it: ${cause(error)}`);
  }
  const text = textOf(bytes);
  // Another encoding does no harm in a comment.
  const bad = isUtf8(bytes)
    ? -1
    : text.split("\n").findIndex((line) => /^[^#]*\ufffd|^[^#]*["'].*\ufffd.*["']/.test(line));
  if (bad >= 0) throw fail("this line is not UTF-8; save the file as UTF-8", bad + 1);
  return text;
}
