import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { PackingError } from "../../../src/sources/archive/compression/error.ts";
import { decompressLzw } from "../../../src/sources/archive/compression/lzw.ts";
import { MboxParser } from "../../../src/sources/archive/mbox.ts";
import { RnewsParser } from "../../../src/sources/archive/rnews.ts";
import { article, mbox, range, rnews } from "../../support/files.ts";
import { soup } from "../../support/soup.ts";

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
        expect(result instanceof PackingError || result.startsWith("1\n2\n3\n")).toBe(true);
      }),
      { numRuns: 50 },
    );
  });
});
