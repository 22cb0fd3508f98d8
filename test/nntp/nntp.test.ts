import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parseAddress } from "../../src/nntp/address.ts";
import { Capabilities } from "../../src/nntp/capabilities.ts";
import { isMessageId } from "../../src/nntp/message-id.ts";
import { blockLines, MAX_REPLY_LINE, ReplyParser, ReplyTooLong } from "../../src/nntp/reply-parser.ts";
import { Wildmat } from "../../src/nntp/wildmat.ts";

/** Feeds `text` in pieces of `size` through one reused buffer. A block follows each 101. */
function replies(text, size = text.length, limit = 1000) {
  const events = [];
  const parser = new ReplyParser((code, line) => {
    events.push([code, line]);
    if (code === 101) parser.expectBlock(limit, (block) => events.push(blockLines(block)));
  });
  const buffer = Buffer.alloc(size);
  for (let at = 0; at < text.length; at += size) {
    parser.push(buffer.subarray(0, buffer.write(text.slice(at, at + size), "latin1")));
    buffer.fill(0);
  }
  return events;
}

describe("the reply parser", () => {
  test("gives the same events however the bytes are cut", () => {
    const text = "200 hi\r\n101 list\r\nA\r\n..B\n\r\n.\r\n238 <a@b>\n101\n.\n2390 odd\r\nnoise\r\n439\r\n";
    for (let size = 1; size <= text.length; size++) {
      expect(replies(text, size)).toEqual([
        [200, "200 hi"],
        [101, "101 list"],
        ["A", ".B", ""],
        [238, "238 <a@b>"],
        [101, "101"],
        [],
        [0, "2390 odd"],
        [0, "noise"],
        [439, "439"],
      ]);
    }
  });

  test("takes arbitrary bytes", () => {
    const piece = fc.oneof(fc.constantFrom("\r", "\n", "\r\n", ".", "101 ", "238 ", "\xff\0"), fc.string());
    fc.assert(
      fc.property(
        fc.array(piece, { maxLength: 50, size: "max" }),
        fc.integer({ min: 1, max: 9 }),
        (pieces, size) => {
          expect(replies(pieces.join(""), size)).toEqual(replies(pieces.join("")));
        },
      ),
    );
  });

  test("refuses an endless line and an endless block", () => {
    expect(replies(`${"2".repeat(MAX_REPLY_LINE)}\n`, 1000)).toHaveLength(1);
    expect(() => replies("2".repeat(MAX_REPLY_LINE + 1), 1000)).toThrow(ReplyTooLong);
    expect(() => replies(`101\r\n${"line\r\n".repeat(200)}`, 50)).toThrow(ReplyTooLong);
  });
});

test("capability labels and arguments match in any case", () => {
  const capabilities = new Capabilities(["version 2", "Streaming", "list\tactive Motd "]);
  expect([capabilities.has("STREAMING"), capabilities.has("LIST", "MOTD")]).toEqual([true, true]);
  expect([capabilities.has("IHAVE"), capabilities.has("LIST", "XACTIVE")]).toEqual([false, false]);
});

test("a message-id cannot carry a command", () => {
  expect([`<${"a".repeat(248)}>`, "<a@b>"].map(isMessageId)).toEqual([true, true]);
  const odd = ["<a@b>\r\nQUIT", "<a@b>\n", "<a b>", "<a>b>", "<>", "a@b", "<\xe9>", `<${"a".repeat(249)}>`];
  expect(odd.filter(isMessageId)).toEqual([]);
});

describe("addresses", () => {
  test.each([
    ["nntp://news.example.net", "news.example.net", 119, false],
    ["nntps://news.example.net/", "news.example.net", 563, true],
    ["news.example.net:433", "news.example.net", 433, false],
    ["NNTP://[2001:db8::1]:1119", "2001:db8::1", 1119, false],
  ])("%s", (url, host, port, tls) => expect(parseAddress(url)).toEqual({ host, port, tls }));

  test.each([
    ["http://news.example.net", /nntp:\/\/ or nntps/],
    ["2001:db8::1", /brackets/],
    ["news.example.net:70000", /1 to 65535/],
    ["nntp://user:secret@news.example.net", /^a peer's URL cannot hold a user name or password$/],
  ])("%s is refused", (url, message) => expect(() => parseAddress(url)).toThrow(message));
});

describe("wildmats", () => {
  test.each([
    ["a*,!*b,*c*", { aaa: "yes", abb: "no", ccb: "yes", xxx: "no" }],
    [
      "comp.*,!comp.sources.*,@*.binaries.*",
      { "comp.lang.c": "yes", "comp.sources.unix": "no", "comp.binaries.x": "poison" },
    ],
    [
      "?a*,x[0-9],y[^b],z\\*",
      { ba: "yes", a: "no", x5: "yes", xb: "no", yc: "yes", yb: "no", "z*": "yes", zz: "no" },
    ],
    ["caf?", { "caf\xc3\xa9": "yes" }],
  ])("%s", (text, verdicts) => {
    const wildmat = new Wildmat(text);
    expect(Object.fromEntries(Object.keys(verdicts).map((name) => [name, wildmat.judge(name)]))).toEqual(
      verdicts,
    );
  });

  test("one poison group outweighs the wanted ones", () => {
    const wildmat = new Wildmat("comp.*,@alt.*");
    expect(
      [["comp.a", "misc.b"], ["comp.a", "alt.b"], ["misc.b"]].map((groups) => wildmat.wants(groups)),
    ).toEqual([true, false, false]);
  });

  test("they agree with a regular expression", () => {
    const word = (letters) => fc.string({ unit: fc.constantFrom(...letters), minLength: 1, maxLength: 8 });
    fc.assert(
      fc.property(word("ab*?"), word("ab"), (pattern, name) => {
        const expression = new RegExp(`^${pattern.replaceAll("?", ".").replaceAll("*", ".*")}$`);
        expect(new Wildmat(pattern).judge(name) === "yes").toBe(expression.test(name));
      }),
      { numRuns: 3000 },
    );
  });

  test("a pattern that would make a backtracking matcher run for years ends", () => {
    expect(new Wildmat(`${"*a".repeat(40)}b`).judge("a".repeat(5000))).toBe("no");
  });

  test.each([
    ["!alt.*", /matches no group/],
    ["comp.* misc.*", /commas/],
    ["comp.[a", /without a \]/],
  ])("%s is refused", (text, message) => expect(() => new Wildmat(text)).toThrow(message));
});
