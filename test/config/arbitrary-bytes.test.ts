import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { UserError } from "../../src/base/errors.ts";
import { loadConfig } from "../../src/config/load.ts";
import { parseInnfeedConf } from "../../src/inn/import/innfeed-conf.ts";
import { put, scratch } from "../support/files.ts";
import { soup } from "../support/soup.ts";

describe("configuration files of arbitrary bytes load, or get an error with a line", () => {
  function expectClean(load, file) {
    try {
      load();
    } catch (error) {
      expect(error).toBeInstanceOf(UserError);
      for (const line of error.lines) expect(line).toMatch(new RegExp(`^${file}:\\d+: `));
    }
  }

  test("innfeed.conf", () => {
    const text = soup(
      "peer a {",
      "group g {",
      "}",
      "{",
      ":",
      "\n",
      " ",
      "key: 1\n",
      '"',
      "'",
      "\\",
      "#",
      "$INCLUDE /nonexistent\n",
    );
    fc.assert(
      fc.property(text, (conf) => expectClean(() => parseInnfeedConf("innfeed.conf", conf), "innfeed.conf")),
      { numRuns: 3000 },
    );
  });

  test("feeds.toml", () => {
    const file = join(scratch(), "feeds.toml");
    const key = fc.constantFrom(
      "peers",
      "sources",
      "defaults",
      "queue",
      "url",
      "type",
      "path",
      "groups",
      "rate",
      "a.b",
      "__proto__",
      "constructor",
    );
    const value = fc.constantFrom(
      "1",
      "-1.5",
      "nan",
      "true",
      '""',
      '"spool"',
      '"server"',
      '"h:1"',
      "[]",
      "[1]",
      "[[]]",
      "{}",
      "[{}]",
      "{a={}}",
      "2026-01-01",
    );
    const line = fc.oneof(
      fc.constantFrom(
        "[peers.a]",
        "[peers]",
        "[[peers]]",
        "[[sources]]",
        "[sources]",
        "[defaults]",
        "[queue]",
        "[peers.a.b]",
        "[[peers.a]]",
      ),
      { weight: 3, arbitrary: fc.tuple(key, value).map((pair) => pair.join(" = ")) },
    );
    fc.assert(
      fc.property(fc.array(line), (lines) =>
        expectClean(() => loadConfig(put(file, lines.join("\n"))), file),
      ),
      { numRuns: 2000 },
    );
  });
});
