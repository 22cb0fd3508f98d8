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
  expect(compileRules(rules).objection({ ...usual, ...facts }) === undefined).toBe(passes);
});

test("headers are read only if some rule needs them", () => {
  const needs = [{}, { groups: "*" }, { hashfeed: "1/2" }, { groups: "comp.*" }].map(
    (rules) => compileRules(rules).needs,
  );
  expect(needs).toEqual(["nothing", "nothing", "id", "article"]);
});

test("the shares of a hashfeed hold every article once", () => {
  const shares = ["1-3/10", "4/10", "5-7/10,8-10/10"].map(parseHashfeed);
  expect(new Set(range(500).map((number) => shares.filter((has) => has(idOf(number))).length))).toEqual(
    new Set([1]),
  );
  for (const odd of ["0/2", "3/2", "1/2_13", "half"]) expect(() => parseHashfeed(odd)).toThrow(odd);
});
