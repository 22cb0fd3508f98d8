// Wildmats (RFC 3977, 4) with INN's additions: @ for poison, [a-z] for a set and \ to quote.

import { ValueError } from "../base/errors.ts";
import { type Octets, toText } from "../base/octets.ts";
import { compilePattern } from "../base/pattern.ts";

/** What the last pattern that matches says. A name that none matches is "no". */
export type Verdict = "yes" | "no" | "poison";

interface Pattern {
  text: string;
  verdict: Verdict;
  matches(name: string): boolean;
}

const PATTERN = /(?:\\.|\[\^?\]?[^\]]*\]|[^,])+/gsu;
/** Bounds the group names whose verdicts are cached. */
const REMEMBERED = 50_000;

export class Wildmat {
  /** Last first. */
  private readonly patterns: Pattern[];
  private readonly verdicts = new Map<Octets, Verdict>();

  constructor(readonly text: string) {
    const written = (text.match(PATTERN) ?? []).map((pattern) => pattern.trim()).filter(Boolean);
    this.patterns = written.map(parsePattern).reverse();
    if (!this.patterns.some(({ verdict }) => verdict === "yes")) {
      throw new ValueError(
        `it matches no group${written.length > 0 ? '; to leave groups out, start with "*,"' : ""}`,
      );
    }
  }

  judge(name: Octets): Verdict {
    const known = this.verdicts.get(name);
    if (known) return known;
    const verdict = this.lastMatch(name)?.verdict ?? "no";
    if (this.verdicts.size >= REMEMBERED) this.verdicts.clear();
    // The name is copied: as a slice, it would keep the whole text it came from alive.
    if (name.length < 200) this.verdicts.set(Buffer.from(name, "latin1").toString("latin1"), verdict);
    return verdict;
  }

  /** An article is wanted if one of its groups is, and none is poison. */
  wants(groups: readonly Octets[]): boolean {
    let wanted = false;
    for (const group of groups) {
      const verdict = this.judge(group);
      if (verdict === "poison") return false;
      wanted ||= verdict === "yes";
    }
    return wanted;
  }

  /** The last pattern that matches, as it was written. */
  decidingPattern(name: Octets): string | undefined {
    return this.lastMatch(name)?.text;
  }

  private lastMatch(name: Octets): Pattern | undefined {
    const text = toText(name);
    return this.patterns.find(({ matches }) => matches(text));
  }
}

function parsePattern(pattern: string): Pattern {
  const verdict = pattern.startsWith("!") ? "no" : pattern.startsWith("@") ? "poison" : "yes";
  const body = verdict === "yes" ? pattern : pattern.slice(1);
  if (body === "") throw new ValueError(`"${pattern}" has no pattern after it`);
  if (/\s/.test(body)) throw new ValueError(`"${pattern}" holds a space; patterns are separated by commas`);
  return { text: pattern, verdict, matches: compilePattern(body, "wildmat") };
}
