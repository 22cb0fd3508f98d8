import fc from "fast-check";
import { expect, test } from "vitest";
import { filesOfBucket, KnownFiles } from "../../../src/sources/directory/known-files.ts";
import { RecentFiles } from "../../../src/sources/directory/recent-files.ts";
import { byNumber, sortedNames } from "../../../src/sources/directory/sorted-names.ts";
import { range } from "../../support/files.ts";

function commit(stored, files) {
  for (const [key, value] of files.marks()) value === undefined ? stored.delete(key) : stored.set(key, value);
}

test("the ledger's files are a map from paths, whatever their names", () => {
  const name = fc.string({
    unit: fc.constantFrom("1", "2", "0", "a", ".", " ", "\xe9"),
    minLength: 1,
    maxLength: 4,
  });
  const path = fc
    .tuple(fc.constantFrom("", "1/", "12/", "1/2/", `${"d/".repeat(499)}`), name)
    .map((parts) => parts.join(""));
  const change = fc.tuple(
    path,
    fc.option(
      fc.record(
        { stamp: fc.constantFrom("1:2:3", ""), id: fc.constantFrom("", "<a/b@c>") },
        { noNullPrototype: true },
      ),
      { nil: undefined },
    ),
  );
  fc.assert(
    fc.property(fc.array(fc.array(change, { size: "medium" })), (commits) => {
      const [stored, model] = [new Map(), new Map()];
      for (const changes of commits) {
        const files = new KnownFiles(stored, "p");
        for (const [path, known] of changes) {
          expect(files.get(path)).toEqual(model.get(path));
          files.set(path, known);
          known ? model.set(path, known) : model.delete(path);
        }
        commit(stored, files);
      }
      const listed = [...stored]
        .filter(([key]) => /^pb[^\0]*$/.test(key))
        .flatMap(([key, text]) => filesOfBucket(key.slice(2), text));
      expect(new Map(listed)).toEqual(new Map([...model].filter(([path]) => path.length <= 1000)));
      expect(new KnownFiles(stored, "p").count).toBe(model.size);
    }),
  );
});

test.each([(number) => `a/${number}`, (number) => `${number}.txt`])(
  "a hundred numbered files share a mark",
  (pathOf) => {
    const files = new KnownFiles(new Map(), "p");
    for (const number of range(1000, 1000)) files.set(pathOf(number), { stamp: "1:2:3", id: "" });
    expect(files.marks().filter(([key]) => key.startsWith("pb"))).toHaveLength(10);
  },
);

test("a large directory's names come in order", async () => {
  const names = range(100_000).map((number) => String((number * 7919) % 100_003));
  const sorted = [];
  for await (const some of sortedNames(names.map((name) => ({ name })))) sorted.push(...some);
  expect(sorted.join()).toBe(names.sort(byNumber).join());
});

test("nearly all of the last twenty thousand files are remembered", () => {
  const recent = new RecentFiles();
  const hashOf = (number) => Math.imul(number ^ (number >>> 7), 0x9e3779b1) >> 2;
  expect(range(100_000).filter((number) => recent.exchange(hashOf(number), `${number}`))).toEqual([]);
  const remembered = range(10_000, 80_000).filter(
    (number) => recent.exchange(hashOf(number), "") === `${number}`,
  );
  expect(remembered.length).toBeGreaterThan(9900);
});
