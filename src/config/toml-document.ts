// A TOML file, read key by key so that every error is found in one go, each with its line.

import { dirname, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import { ValueError } from "../base/errors.ts";
import { type Given, type KeyTable, tomlName } from "../base/keys.ts";
import { suggest } from "../base/suggest.ts";
import { ConfigError, type Problem } from "./config-files.ts";
import { KeyLines, type KeyPath } from "./key-lines.ts";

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
  /** Of values that are taken all the same. */
  readonly doubts: Problem[] = [];
  private readonly complaints = new Map<string, Problem>();

  constructor(
    readonly file: string,
    text: string,
  ) {
    try {
      this.root = parse(text);
    } catch (error) {
      if (!(error instanceof TomlError)) throw error;
      // The rest of its message quotes the file, passwords and all.
      const [what = ""] = error.message.replace(/^Invalid TOML document: /, "").split("\n");
      const line = text.split("\n")[error.line - 1] ?? "";
      const key = /^\s*([\w.-]+)\s*=/.exec(line)?.[1] ?? "";
      const hint = HINTS.find(([sign]) => sign.test(line))?.[1] ?? "";
      throw new ConfigError([
        { file, line: error.line, key, message: `not valid TOML at column ${error.column}: ${what}${hint}` },
      ]);
    }
    this.directory = dirname(resolve(file));
    this.lines = new KeyLines(text);
  }

  /** In the order of their lines. */
  get problems(): Problem[] {
    return [...this.complaints.values()].sort((a, b) => a.line - b.line);
  }

  complain(path: KeyPath, message: string): void {
    const problem = this.problemAt(path, message);
    this.complaints.set(problem.key + message, problem);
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
    const wantsTls = /^(?:use_)?(?:tls|ssl)$/.test(key) && known.includes("starttls");
    const usual = home ? ` here; it belongs ${home}` : meant ? `; did you mean "${meant}"?` : "";
    const hint = wantsTls ? "; for TLS, start the url with nntps://, or set starttls = true" : usual;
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
      const doubt = (message: string): unknown => this.doubts.push(this.problemAt([...path, key], message));
      if (!name) this.unknown(path, key, [...names.keys()], homeOf(key));
      else
        this.checked([...path, key], () => {
          values[name] = keys[name]?.(given, this.directory, doubt);
        });
    }
    return values as Given<Keys>;
  }

  /** Undefined, after a complaint, if `read` throws a ValueError. */
  checked<T>(path: KeyPath, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.complain(path, error.message);
      return undefined;
    }
  }

  private problemAt(path: KeyPath, message: string): Problem {
    const key = path
      .map((part, position) => (typeof part === "number" ? `[${part + 1}]` : `${position ? "." : ""}${part}`))
      .join("");
    return { file: this.file, line: this.lines.lineOf(path), key, message };
  }
}
