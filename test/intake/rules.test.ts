import { expect, test } from "vitest";
import { parseHashfeed } from "../../src/intake/hashfeed.ts";
import { compileRules } from "../../src/intake/rules.ts";
import { idOf, range } from "../support/files.ts";

const usual = {
  id: "<a@b>",
  size: 1000,
  newsgroups: "comp.a, misc.b",
  path: "A.example.net!.POSTED!b.example.net!not-for-mail",
};

test.each([
  [{ groups: "comp.*" }, {}, true],
  [{ groups: "comp.*,@misc.*" }, {}, false],
  [{ groups: "comp.*" }, { newsgroups: undefined }, false],
  [{ excludePath: ["a.example.net"] }, {}, false],
  [{ excludePath: ["example.net"] }, {}, true],
  [{ excludePath: ["*.EXAMPLE.net"] }, {}, false],
  [{ excludePath: ["*.farm.example.net", "[c-z].example.net", "*posted"] }, {}, true],
  [{ excludeTypes: ["control"] }, { control: "cancel <a@b>" }, false],
  [{ excludeTypes: ["cancel"] }, { control: "CANCEL <a@b>" }, false],
  [{ excludeTypes: ["cancel"] }, { control: "newgroup misc.b" }, true],
  [{ excludeHeaders: { "x-a": ["one two"] } }, { headers: "X-A: no\r\nX-a:  One\r\n two \r\n" }, false],
  [{ excludeHeaders: { "X-A": ["one"] } }, { headers: "X-A: one two\nX-AB: one\nB: X-A: one\n" }, true],
  [{ excludeHeaders: { "X.A": ["*"] } }, { headers: "X-A: one\n" }, true],
  [{ excludeHeaders: { Subject: ["É?"] } }, { headers: "Subject: \xc3\xa9\xc3\xa8\n" }, false],
  [{ requireHeaders: { A: ["1", "2"], B: ["*"] } }, { headers: "A: 2\nB:\n" }, true],
  [{ requireHeaders: { A: ["1", "2"], B: ["*"] } }, { headers: "A: 2\n" }, false],
  [{ minSize: 1000, maxSize: 1000 }, {}, true],
  [{ minSize: 1001 }, {}, false],
  [{ maxSize: 999 }, {}, false],
  [{ maxCrossposts: 2 }, {}, true],
  [{ maxCrossposts: 1 }, {}, false],
  [{ maxHops: 2 }, {}, true],
  [{ maxHops: 1 }, {}, false],
  [{ distributions: ["world"] }, {}, true],
  [{ distributions: ["world"] }, { distribution: "local, World" }, true],
  [{ distributions: ["world"] }, { distribution: "local" }, false],
  [{ distributions: ["!local"] }, { distribution: "local" }, false],
  [{ distributions: ["!local"] }, { distribution: "usa" }, true],
])("%j on an article with %j: %s", (rules, facts, passes) => {
  const { id, size, headers = "", ...fields } = { ...usual, ...facts };
  const lines = Object.entries(fields).map(([name, value]) => (value ? `${name}: ${value}\n` : ""));
  expect(compileRules(rules).objection({ id, size, headers: lines.join("") + headers }) === undefined).toBe(
    passes,
  );
});

test.each([
  [{}, "nothing"],
  [{ groups: "*", excludeTypes: [], excludeHeaders: {} }, "nothing"],
  [{ hashfeed: "1/2" }, "id"],
  [{ groups: "comp.*" }, "headers"],
  [{ excludeTypes: ["control"] }, "headers"],
  [{ requireHeaders: { A: ["*"] } }, "headers"],
  [{ excludeTypes: ["html"], hashfeed: "1/2" }, "body"],
])("for %j, no more is read than %s", (rules, needs) => {
  expect(compileRules(rules).needs).toBe(needs);
});

test("the shares of a hashfeed hold every article once", () => {
  const shares = ["1-3/10", "4/10", "5-7/10,8-10/10"].map((share) => parseHashfeed(share));
  expect(new Set(range(500).map((number) => shares.filter((has) => has(idOf(number))).length))).toEqual(
    new Set([1]),
  );
  for (const odd of ["0/2", "3/2", "1/2_13", "half"]) expect(() => parseHashfeed(odd)).toThrow(odd);
});
