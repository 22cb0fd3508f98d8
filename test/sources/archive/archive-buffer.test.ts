import { readdirSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ArchiveBuffer } from "../../../src/sources/archive/archive-buffer.ts";
import { MboxParser, unquotePieces } from "../../../src/sources/archive/mbox.ts";
import { RnewsParser } from "../../../src/sources/archive/rnews.ts";
import { QUIET } from "../../../src/spool/stores/unfinished.ts";
import { article, filler, mbox, range, rnews, scratch } from "../../support/files.ts";

const crlf = (text) => text.replaceAll("\n", "\r\n");

/** Each article, or "damage". */
async function parse(Parser, text, directory, size = 100_003) {
  const buffered = new ArchiveBuffer(0, directory);
  const parser = new Parser(0, buffered);
  const found = [];
  const take = (entries) => {
    for (const entry of entries) found.push(entry.article ?? [...(entry.pieces ?? ["damage"])].join(""));
  };
  for (let at = 0; at < text.length; at += size) {
    take(parser.push(text.slice(at, at + size)));
    await buffered.spill();
  }
  take(parser.end(true));
  await buffered.close();
  return found;
}

/** Without a diff of megabytes if it fails. */
const expectSame = (found, expected) =>
  expect(found.map((text, place) => text === expected[place])).toEqual(expected.map(() => true));

describe("large articles", () => {
  const body = (number) =>
    range(60_000).map((line) => `${">".repeat(line % 4)}From ${number} ${line} and so on\n`);
  const articles = range(5).map((number) =>
    number % 4 === 1 ? article(number) : article(number, {}, body(number).join("")),
  );

  test.each([
    ["rnews", RnewsParser, rnews],
    ["mbox", MboxParser, mbox],
  ])("come out of %s as they went in, through a file or through memory", async (_, Parser, write) => {
    const directory = scratch();
    expectSame(await parse(Parser, write(articles), directory), articles);
    expectSame(await parse(Parser, write(articles), undefined), articles);
    expectSame(await parse(Parser, crlf(write(articles)), directory), articles.map(crlf));
    expect(readdirSync(directory)).toEqual([]);
  });

  test("with a count that swallows the entries after it cost only themselves", async () => {
    const text = `#! rnews 3000000\n${article(9)}${rnews(articles)}`;
    expectSame(await parse(RnewsParser, text, scratch()), ["damage", ...articles]);
  });

  test("are unquoted alike, however they are cut", () => {
    const piece = fc.array(fc.constantFrom("\n", "\n>", ">", "F", "Fr", "om ", "From ", "From", " ", "x"), {
      maxLength: 4,
    });
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 12 }), (parts) => {
        const pieces = parts.map((part) => part.join(""));
        expect([...unquotePieces(pieces)].join("")).toBe(pieces.join("").replace(/\n>(>*From )/g, "\n$1"));
      }),
      { numRuns: 3000 },
    );
  });
});

test("a batch whose every count is too large is not read over and over", () => {
  const bytesRead = (count) => {
    const text = crlf(`#! rnews ${count * 2000}\n${article(1, {}, filler(8000))}`).repeat(count);
    const buffered = new ArchiveBuffer(0);
    const slice = buffered.slice.bind(buffered);
    let bytes = 0;
    buffered.slice = (from, to) => {
      bytes += Math.min(to, buffered.end) - Math.min(from, buffered.end);
      return slice(from, to);
    };
    const parser = new RnewsParser(0, buffered);
    expect([...parser.push(text), ...parser.end(true)]).toHaveLength(count);
    return bytes;
  };
  expect(bytesRead(1600) / bytesRead(400)).toBeLessThan(6);
});

describe.each([
  ["rnews", RnewsParser, rnews],
  ["rnews in CRLF", RnewsParser, (articles) => crlf(rnews(articles))],
  ["mbox", MboxParser, mbox],
])("%s that stops at any byte", (name, Parser, write) => {
  const check = (articles, quiet) => {
    const text = write(articles);
    const expected = name.endsWith("CRLF") ? articles.map(crlf) : articles;
    for (const cut of range(text.length)) {
      const first = new Parser(0);
      const before = [...first.push(text.slice(0, cut)), ...first.end(true, quiet)];
      const second = new Parser(first.offset);
      const after = [...second.push(text.slice(first.offset)), ...second.end(true)];
      expect(
        [...before, ...after].map((entry) => entry.article),
        `at ${cut}`,
      ).toEqual(expected);
    }
  };

  test("gives each article once and whole when the rest is written", () => {
    check(
      range(3).map((number) => article(number, {}, "One\n\nTwo\n")),
      0,
    );
  });

  if (Parser !== MboxParser) return;
  test.each([
    ["has a Lines header", { Lines: 3 }, "One\n\nTwo\n"],
    ["has no empty line in its body", {}, "One\nTwo\n"],
  ])("does so after a pause of seconds if the entry %s", (_, headers, body) => {
    check(
      range(3).map((number) => article(number, headers, body)),
      QUIET.cutOff - 1,
    );
  });
});
