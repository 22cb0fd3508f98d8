// The value of `exclude_headers` and `require_headers`: patterns for each of some headers.

import { list, refuse } from "../base/keys.ts";
import { type Octets, toText } from "../base/octets.ts";
import { compilePattern } from "../base/pattern.ts";

/** By the header's name, as it was written. */
export type HeaderPatterns = Record<string, string[]>;

/** Reads the table of feeds.toml. */
export function headerTable(given: unknown): HeaderPatterns {
  if (typeof given !== "object" || given === null || Array.isArray(given) || given instanceof Date)
    refuse('it must be a table, as in { From = ["*@spam.example.net*"] }');
  return headerPatterns(Object.entries(given).map(([name, patterns]) => checked(name, list(patterns))));
}

/** Reads "NAME: PATTERN", as a flag gives it. */
export function headerPattern(text: string): [name: string, patterns: string[]] {
  const [, name, pattern = ""] = /^([^:]*):(.*)$/s.exec(text) ?? [];
  if (name === undefined)
    refuse(`"${text}" is not a header and a pattern, such as "From: *@spam.example.net*"`);
  return checked(name.trim(), [pattern.trim()]);
}

function checked(name: string, patterns: string[]): [string, string[]] {
  if (!/^[!-9;-~]+$/.test(name)) refuse(`"${name}" is not a header's name, which has no colon or space`);
  if (patterns.length === 0) refuse(`${name} has no pattern; "*" matches any value`);
  for (const pattern of patterns) compilePattern(pattern, "shell");
  return [name, patterns];
}

/** Joins those of one header, however its name is spelt. */
export function headerPatterns(entries: [name: string, patterns: string[]][]): HeaderPatterns {
  const joined = new Map<string, [string, string[]]>();
  for (const [name, patterns] of entries) {
    const [written, before] = joined.get(name.toLowerCase()) ?? [name, []];
    joined.set(name.toLowerCase(), [written, [...before, ...patterns]]);
  }
  return Object.fromEntries(joined.values());
}

/** Makes a test of whether a header section has a field of that name that one of the patterns matches. */
export function headerMatcher(name: string, patterns: readonly string[]): (headers: Octets) => boolean {
  const label = new RegExp(`(?:^|\\n)${name.replace(/[^\w-]/g, "\\$&")}[ \\t]*:`, "gi");
  const fieldEnd = /\n(?![ \t])/g;
  const matchers = patterns.map((pattern) => compilePattern(pattern, "shell"));
  return (headers) => {
    for (label.lastIndex = 0; label.test(headers); ) {
      fieldEnd.lastIndex = label.lastIndex;
      const folded = headers.slice(label.lastIndex, fieldEnd.exec(headers)?.index);
      const value = toText(folded.includes("\n") ? folded.replace(/\r?\n/g, "") : folded).trim();
      for (const matches of matchers) if (matches(value)) return true;
    }
    return false;
  };
}
