// A TOML file, read key by key so that every error is found in one go, each with its line.

import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { parse, TomlError } from "smol-toml";
import { cause, EXIT, UserError } from "../base/errors.ts";
import { suggest } from "../base/suggest.ts";
import { MIB } from "../base/units.ts";
import { KeyLines, type KeyPath } from "./key-lines.ts";
import type { KeysOf, Shape } from "./schema.ts";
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
  private readonly problems = new Map<string, Problem>();

  constructor(readonly file: string) {
    const text = readText(file);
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
    this.complain(
      path,
      `it must be a table, as in [${path.filter((part) => typeof part === "string").join(".")}]`,
    );
    return [];
  }

  unknown(path: KeyPath, key: string, known: readonly string[], note: string = ""): void {
    const other = Object.hasOwn(OTHER_NAMES, key) ? OTHER_NAMES[key] : undefined;
    const meant = other && known.includes(other) ? other : suggest(key, known);
    this.complain([...path, key], `unknown key${note}${meant && !note ? `; did you mean "${meant}"?` : ""}`);
  }

  /** The keys of a table that are right. `elsewhere` says where a key that is not for it belongs. */
  read<Keys extends Shape>(
    path: KeyPath,
    table: unknown,
    shape: Keys,
    elsewhere?: (key: string) => string | undefined,
  ): KeysOf<Keys> {
    const keys: Record<string, unknown> = {};
    for (const [key, given] of this.entries(path, table)) {
      const result = Object.hasOwn(shape, key) ? shape[key]?.safeParse(given) : undefined;
      if (!result) {
        const home = elsewhere?.(key);
        this.unknown(path, key, Object.keys(shape), home && ` here; it belongs ${home}`);
      } else if (result.success) keys[key] = result.data;
      else for (const { message } of result.error.issues) this.complain([...path, key], message);
    }
    return keys as KeysOf<Keys>;
  }

  /** Throws if anything has been complained of. */
  finish(): void {
    if (this.problems.size > 0)
      throw new ConfigError(
        this.file,
        [...this.problems.values()].sort((a, b) => a.line - b.line),
      );
  }
}

function readText(file: string): string {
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
