import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { UserError } from "../../src/base/errors.ts";
import { unpack } from "../../src/base/packed-entries.ts";
import { loadConfig } from "../../src/config/load.ts";
import { parseInnfeedConf } from "../../src/inn/import/innfeed-conf.ts";
import { isMessageId } from "../../src/nntp/message-id.ts";
import { decompressLzw, LzwError } from "../../src/sources/archive/lzw.ts";
import { MboxParser } from "../../src/sources/archive/mbox.ts";
import { RnewsParser } from "../../src/sources/archive/rnews.ts";
import { LineSplitter } from "../../src/sources/line-splitter.ts";
import { ListParser } from "../../src/sources/list/list-parser.ts";
import { isToken, kindOf } from "../../src/spool/reference.ts";
import { article, mbox, put, range, rnews, scratch } from "../support/files.ts";

const TOKEN = "@050000000007000000000000003B00000000@";

/** Text made of these pieces and of noise. */
const soup = (...pieces) =>
  fc
    .array(fc.oneof({ weight: 5, arbitrary: fc.constantFrom(...pieces) }, fc.string()), {
      maxLength: 40,
      size: "max",
    })
    .map((all) => all.join(""));

function entries(Parser, text, size = text.length) {
  const parser = new Parser(0);
  const found = [];
  for (let at = 0; at < text.length; at += size) found.push(...parser.push(text.slice(at, at + size)));
  return [...found, ...parser.end(true)];
}

describe.each([
  ["rnews", RnewsParser, rnews],
  ["mbox", MboxParser, mbox],
])("%s", (_, Parser, write) => {
  const body = soup(
    "\n",
    "\n\n",
    "From ",
    ">From ",
    "From -1234567\n",
    "#! rnews 5\n",
    "Path: x\n",
    "x".repeat(500),
  );
  const step = fc.integer({ min: 1, max: 2000 });

  test("gives back what was written, however it is cut", () => {
    fc.assert(
      fc.property(fc.array(body, { maxLength: 5 }), step, (bodies, size) => {
        const articles = bodies.map((text, number) => article(number, {}, `${text}\n`));
        expect(entries(Parser, write(articles), size).map((entry) => entry.article)).toEqual(articles);
      }),
    );
  });

  test("reads a file that was converted to CRLF", () => {
    const articles = range(3).map((number) => article(number));
    const crlf = (text) => text.replaceAll("\n", "\r\n");
    expect(entries(Parser, crlf(write(articles)), 7).map((entry) => entry.article)).toEqual(
      articles.map(crlf),
    );
  });

  test("reports a cut last entry at its offset", () => {
    const articles = range(3).map((number) => article(number));
    expect(entries(Parser, write(articles).slice(0, -12))).toEqual([
      { offset: 0, article: articles[0] },
      { offset: write(articles.slice(0, 1)).length, article: articles[1] },
      { offset: write(articles.slice(0, 2)).length, damage: expect.stringContaining("cut short") },
    ]);
  });

  test("takes arbitrary bytes, and invents none", () => {
    fc.assert(
      fc.property(body, step, (text, size) => {
        const found = entries(Parser, text, size);
        expect(found.map(({ offset }) => offset)).toEqual(
          found.map(({ offset }) => offset).sort((a, b) => a - b),
        );
        expect(found.map((entry) => entry.article ?? "").join("").length).toBeLessThanOrEqual(text.length);
      }),
      { numRuns: 1000 },
    );
  });
});

test("an rnews entry with a wrong count costs only itself", () => {
  const [a, b, c] = range(3).map((number) => article(number));
  for (const count of [b.indexOf("Body"), b.length - 3, b.length + 40, 1e12]) {
    const found = entries(RnewsParser, `${rnews([a])}#! rnews ${count}\n${b}${rnews([c])}`);
    expect(found).toEqual([
      { offset: 0, article: a },
      { offset: rnews([a]).length, damage: expect.any(String) },
      { offset: expect.any(Number), article: c },
    ]);
  }
});

describe("compress(1)", () => {
  // Made by: seq 1 9000 | compress -b 10
  const packed = readFileSync("test/fixtures/numbers.Z");
  async function unpack(bytes, size) {
    const chunks = range(Math.ceil(bytes.length / size), 0).map((place) =>
      bytes.subarray(place * size, (place + 1) * size),
    );
    let text = "";
    for await (const chunk of decompressLzw(chunks)) text += chunk.toString("latin1");
    return text;
  }

  test("is undone", async () => {
    for (const size of [1001, 1e6]) expect(await unpack(packed, size)).toBe(`${range(9000).join("\n")}\n`);
  });

  test("with a damaged byte gives what came before it, or says so", async () => {
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 100, max: 2999 }), fc.nat(255), async (at, byte) => {
        const result = await unpack(Buffer.from(packed.subarray(0, 3000)).fill(byte, at, at + 1), 3000).catch(
          (error) => error,
        );
        expect(result instanceof LzwError || result.startsWith("1\n2\n3\n")).toBe(true);
      }),
      { numRuns: 50 },
    );
  });
});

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
      faults: [],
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
      faults: [{ line: 1, cause: expect.stringMatching(cause) }],
    });
  });

  test("a channel's fields name peers", () => {
    const { peers, faults } = parse(
      `${TOKEN} <a@b> one two\n!flush\n${TOKEN} <b@c>\n${TOKEN} <c@d> x/y\n`,
      true,
    );
    expect(peers).toEqual([["one", "two"], undefined]);
    expect(faults).toEqual([{ line: 4, cause: expect.stringContaining("not the name of a peer") }]);
  });

  test("arbitrary bytes give only well-formed ids, tokens and paths", () => {
    const text = soup(" ", "\t", "\n", "\n", "\r", "<a@b>", "<", ">", "@", TOKEN, "\0", "\0i", "a/1", "\xff");
    fc.assert(
      fc.property(text, fc.boolean(), (lines, channel) => {
        const { ids, references } = parse(`${lines}\n`, channel);
        expect(ids.filter((id) => id !== "" && !isMessageId(id))).toEqual([]);
        expect(references.map(kindOf)).toEqual(
          references.map((reference) => (isToken(reference) ? "token" : "path")),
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
