import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { unpack } from "../../../src/base/packed-entries.ts";
import { isMessageId } from "../../../src/nntp/message-id.ts";
import { LineSplitter } from "../../../src/sources/line-splitter.ts";
import { ListParser } from "../../../src/sources/list/list-parser.ts";
import { pathStore } from "../../../src/spool/stores/files/path-store.ts";
import { isToken } from "../../../src/spool/stores/inn/token.ts";
import { tokenStore } from "../../../src/spool/stores/inn/token-store.ts";
import { storeOf } from "../../../src/spool/stores/table.ts";
import { put, range, scratch } from "../../support/files.ts";
import { soup } from "../../support/soup.ts";

const TOKEN = "@050000000007000000000000003B00000000@";

describe("batch lists", () => {
  const parse = (text, channel = false) => {
    const parsed = new ListParser(["/nonexistent"], channel).parse(text);
    return { ...parsed, ...unpack(parsed.entries) };
  };

  test.each([
    ["a/1 <a@b>", "a/1", "<a@b>"],
    ["  a/1\t<a@b>\tmore fields \r", "a/1", "<a@b>"],
    ["with space/1 <a@b>", "with space/1", "<a@b>"],
    ["caf\xe9/1", "caf\xe9/1", ""],
    [`${TOKEN} <a@b> 1234`, TOKEN, "<a@b>"],
    [TOKEN, TOKEN, ""],
  ])("%j", (line, reference, id) => {
    expect(parse(`# comment\n\n${line}\n`)).toMatchObject({
      references: [reference],
      ids: [id],
      lines: [3],
      badLines: [],
    });
  });

  test.each([
    ["<a@b>", /no path/],
    ["a/1 <a@b", /not of the form/],
    ["@0500@ <a@b>", /token is malformed/],
    ["a\0b <a@b>", /control character/],
    ["a <a@b>\rb <b@c>", /carriage return/],
    [`${"a".repeat(70_000)} <a@b>`, /longer than/],
  ])("bad line %# is named, and the next is read", (line, cause) => {
    expect(parse(`${line}\nb <b@c>\n`)).toMatchObject({
      ids: ["<b@c>"],
      badLines: [{ line: 1, cause: expect.stringMatching(cause) }],
    });
  });

  test("a channel's fields name peers", () => {
    const { peers, badLines } = parse(
      `${TOKEN} <a@b> one two\n!flush\n${TOKEN} <b@c>\n${TOKEN} <c@d> x/y\n`,
      true,
    );
    expect(peers).toEqual([["one", "two"], undefined]);
    expect(badLines).toEqual([{ line: 4, cause: expect.stringContaining("not the name of a peer") }]);
  });

  test("arbitrary bytes give only well-formed ids, tokens and paths", () => {
    const text = soup(" ", "\t", "\n", "\n", "\r", "<a@b>", "<", ">", "@", TOKEN, "\0", "\0i", "a/1", "\xff");
    fc.assert(
      fc.property(text, fc.boolean(), (lines, channel) => {
        const { ids, references } = parse(`${lines}\n`, channel);
        expect(ids.filter((id) => id !== "" && !isMessageId(id))).toEqual([]);
        expect(references.map(storeOf)).toEqual(
          references.map((reference) => (isToken(reference) ? tokenStore : pathStore)),
        );
      }),
      { numRuns: 3000 },
    );
  });

  test("the quick way through usual lines finds what the careful way does", () => {
    const word = (most) => fc.integer({ min: 1, max: most }).map((length) => "x".repeat(length));
    const line = fc.tuple(
      fc.oneof(word(6), word(1200), fc.constantFrom(TOKEN, "@AB@", `${TOKEN}0`, "caf\xe9")),
      fc.oneof(
        word(3),
        fc.constantFrom(247, 248, 249).map((length) => "i".repeat(length)),
      ),
      fc.constantFrom("", " one two", " <x>", "\r"),
    );
    fc.assert(
      fc.property(fc.array(line, { maxLength: 600, size: "max" }), fc.boolean(), (lines, channel) => {
        // A leading blank changes nothing but the way.
        const [quick, careful] = ["", " "].map((indent) =>
          parse(lines.map(([place, id, rest]) => `${indent}${place} <${id}>${rest}\n`).join(""), channel),
        );
        expect(quick).toEqual(careful);
      }),
      { numRuns: 30 },
    );
  });

  test("lines of the fewest bytes may grow", () => {
    const root = scratch();
    put(join(root, "@"), "");
    const { entries } = new ListParser([root], false).parse("@\n".repeat(30_000));
    expect(entries.text).toBe("./@".repeat(30_000));
  });

  test("lines are whole however UTF-16 is cut", () => {
    const text = "a \u0a0a\u010a\r\nb\n";
    const bytes = Buffer.from(text, "utf16le");
    for (const cut of range(bytes.length)) {
      const splitter = new LineSplitter({ name: "utf16le", bom: 0 }, 0);
      expect(splitter.push(bytes.subarray(0, cut)) + splitter.push(bytes.subarray(cut))).toBe(
        Buffer.from(text).toString("latin1"),
      );
    }
  });
});
