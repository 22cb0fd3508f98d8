import fc from "fast-check";
import { expect, test } from "vitest";
import { compilePattern } from "../../src/base/pattern.ts";

test.each([
  ["*@spam.example.net*", "A <b@SPAM.example.net>", true],
  ["spam", "spam!", false],
  ["*привет*", "ПРИВЕТ, мир", true],
  ["?", "😀", true],
  ["[!a-c]x", "Bx", false],
  ["[^a-c]x", "dx", true],
  ["[]x]", "]", true],
  ["[z-a]", "m", false],
  ["\\[ad\\]*", "[AD] Buy", true],
  ["a.c(", "abc(", false],
  ["", "", true],
  ["*", "", true],
  ["ab*ba", "aba", false],
])("%j on %j: %s", (pattern, text, matches) => {
  expect(compilePattern(pattern, "shell")(text)).toBe(matches);
});

test("a wildmat heeds case, and takes a ! in a set for itself", () => {
  expect(["a", "A", "!", "b"].map(compilePattern("[!a]", "wildmat"))).toEqual([true, false, true, false]);
});

test("agrees with trying every way", () => {
  const tries = (pattern, text) =>
    pattern === ""
      ? text === ""
      : pattern[0] === "*"
        ? tries(pattern.slice(1), text) || (text !== "" && tries(pattern, text.slice(1)))
        : text !== "" && [text[0], "?"].includes(pattern[0]) && tries(pattern.slice(1), text.slice(1));
  const of = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 7 });
  fc.assert(
    fc.property(of("a", "b", "*", "?"), of("a", "b"), (pattern, text) => {
      expect(compilePattern(pattern, "shell")(text)).toBe(tries(pattern, text));
    }),
    { numRuns: 3000 },
  );
});

test("many stars on a long text come to an end", () => {
  expect(compilePattern(`${"*a".repeat(30)}*b`, "shell")("a".repeat(1_000_000))).toBe(false);
});
