// A TOML file, read key by key so that every error is found in one go, each with its line.

import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import { cause, EXIT, UserError, ValueError } from "../base/errors.ts";
import { type Given, type KeyTable, tomlName } from "../base/keys.ts";
import { suggest } from "../base/suggest.ts";
import { MIB } from "../base/units.ts";
import { KeyLines, type KeyPath } from "./key-lines.ts";
import { textOf, utf8Of } from "./text-file.ts";

/** Keeps a wrong path, as to a spool file or a log, from being read into memory. */
const MAX_CONFIG_BYTES = 4 * MIB;

export interface Problem {
  line: number;
  key: string;
  message: string;
}

export class ConfigError extends UserError {
  constructor(
    readonly file: string,
    readonly problems: Problem[],
  ) {
    const where = ({ line, key }: Problem): string =>
      `${file}${line ? `:${line}` : ""}: ${key ? `${key}: ` : ""}`;
    super(EXIT.config, ...problems.map((problem) => where(problem) + problem.message));
  }
}

/** Names that people bring from innfeed.conf, or would guess. */
const OTHER_NAMES: Record<string, string> = {
  host: "url",
  hostname: "url",
  port: "url",
  address: "url",
  user: "username",
  newsgroups: "groups",
  patterns: "groups",
  streaming: "mode",
  timeout: "reply_timeout",
};

const HINTS: [RegExp, string][] = [
  [/[\u201c\u201d\u2018\u2019]/, " (it has curly quotes; use straight ones)"],
  [/\u00a0/, " (it has a no-break space; use a plain one)"],
  [/=\s*[^\s"'[{]/, " (text goes in quotes)"],
];

export class TomlDocument {
  readonly root: Record<string, unknown>;
  readonly lines: KeyLines;
  /** Where relative paths start. */
  readonly directory: string;
  private readonly problems = new Map<string, Problem>();

  constructor(readonly file: string) {
    const text = readToml(file);
    try {
      this.root = parse(text);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      // The rest of its message quotes the file, passwords and all.
      const [what = ""] = error.message.replace(/^Invalid TOML document: /, "").split("\n");
      const line = text.split("\n")[error.line - 1] ?? "";
      const key = /^\s*([\w.-]+)\s*=/.exec(line)?.[1] ?? "";
      const hint = HINTS.find(([sign]) => sign.test(line))?.[1] ?? "";
      throw new ConfigError(file, [
        { line: error.line, key, message: `not valid TOML at column ${error.column}: ${what}${hint}` },
      ]);
    }
    this.directory = dirname(resolve(file));
    this.lines = new KeyLines(text);
  }

  complain(path: KeyPath, message: string): void {
    const key = path
      .map((part, position) => (typeof part === "number" ? `[${part + 1}]` : `${position ? "." : ""}${part}`))
      .join("");
    this.problems.set(key + message, { line: this.lines.lineOf(path), key, message });
  }

  /** The entries of a table. An absent one has none. */
  entries(path: KeyPath, table: unknown): [string, unknown][] {
    if (table === undefined) return [];
    if (typeof table === "object" && table !== null && !Array.isArray(table) && !(table instanceof Date))
      return Object.entries(table);
    const name = path.filter((part) => typeof part === "string").join(".");
    this.complain(path, `it must be a table, as in [${name}]`);
    return [];
  }

  /** `home` says where the key belongs, if another table has it. */
  unknown(path: KeyPath, key: string, known: readonly string[], home: string | undefined): void {
    const meant = known.find((name) => name === OTHER_NAMES[key]) ?? suggest(key, known);
    const hint = home ? ` here; it belongs ${home}` : meant ? `; did you mean "${meant}"?` : "";
    this.complain([...path, key], `unknown key${hint}`);
  }

  /** Returns the values that are valid, and complains of the others. */
  read<Keys extends KeyTable>(
    path: KeyPath,
    table: unknown,
    keys: Keys,
    homeOf: (key: string) => string | undefined,
  ): Given<Keys> {
    const names = new Map(Object.keys(keys).map((name) => [tomlName(name), name]));
    const values: Record<string, unknown> = {};
    for (const [key, given] of this.entries(path, table)) {
      const name = names.get(key);
      try {
        if (name) values[name] = keys[name]?.(given, this.directory);
        else this.unknown(path, key, [...names.keys()], homeOf(key));
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        this.complain([...path, key], error.message);
      }
    }
    return values as Given<Keys>;
  }

  /** Throws if anything has been complained of. */
  finish(): void {
    const problems = [...this.problems.values()].sort((a, b) => a.line - b.line);
    if (problems.length > 0) throw new ConfigError(this.file, problems);
  }
}

function readToml(file: string): string {
  const fail = (message: string, line: number = 0): ConfigError =>
    new ConfigError(file, [{ line, key: "", message }]);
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
