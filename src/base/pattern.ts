// Patterns with *, ?, [a-z] and \ to quote, which must match a whole text.

import { ValueError } from "./errors.ts";

const ITEM = {
  wildmat: /\\(.)|\[(\^?)(\]?[^\]]*)\]|(.)/gsu,
  shell: /\\(.)|\[([!^]?)(\]?[^\]]*)\]|(.)/gsu,
};

/**
 * A "shell" pattern matches in any case, and [!a] is any character but a. Each stretch between two stars is
 * searched for once, from where the one before it ended, so the time is linear in the text's length.
 */
export function compilePattern(pattern: string, dialect: keyof typeof ITEM): (text: string) => boolean {
  const stretches = [""];
  for (const [, quoted, negated, set, plain = ""] of pattern.matchAll(ITEM[dialect])) {
    if (plain === "[")
      throw new ValueError(`"${pattern}" has a [ without a ]; write \\[ for the character itself`);
    if (plain === "*") stretches.push("");
    else
      stretches[stretches.length - 1] +=
        set !== undefined ? setOf(set, negated !== "") : plain === "?" ? "." : literal(quoted ?? plain);
  }
  const flags = dialect === "shell" ? "isu" : "su";
  const last = stretches.length - 1;
  const searches = stretches.flatMap((stretch, at) =>
    stretch === "" && last > 0
      ? []
      : new RegExp(stretch + (at === last ? "$" : ""), flags + (at === 0 ? "y" : "g")),
  );
  return (text) => {
    let from = 0;
    for (const search of searches) {
      search.lastIndex = from;
      if (!search.test(text)) return false;
      from = search.lastIndex;
    }
    return true;
  };
}

function literal(character: string): string {
  return `\\u{${character.codePointAt(0)?.toString(16)}}`;
}

function setOf(set: string, negated: boolean): string {
  const ranges = [...set.matchAll(/(.)(?:-(.))?/gsu)].map(([, low = "", high = low]) =>
    (low.codePointAt(0) as number) <= (high.codePointAt(0) as number)
      ? `${literal(low)}-${literal(high)}`
      : "",
  );
  return `[${negated ? "^" : ""}${ranges.join("")}]`;
}
