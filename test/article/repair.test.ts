import fc from "fast-check";
import { expect, test } from "vitest";
import { repair } from "../../src/article/repair.ts";
import { inspectText } from "../../src/spool/threads/inspect.ts";
import { article } from "../support/files.ts";
import { FLAWED } from "../support/old-articles.ts";
import { soup } from "../support/soup.ts";

const crlf = (text) => text.replaceAll("\n", "\r\n");
const bodyOf = (text) => text.slice(text.indexOf("\n\n") + 2);

test.each(FLAWED)("%s is mended once, with either line end", (_, text, kinds, lines) => {
  const repaired = repair(text);
  expect(repaired.kinds).toEqual(kinds);
  expect(repaired.text.split("\n")).toEqual(expect.arrayContaining(lines));
  expect(bodyOf(repaired.text)).toBe(text.slice(text.indexOf("Body of")));
  expect([repair(repaired.text), repair(crlf(text)).text]).toEqual([undefined, crlf(repaired.text)]);
});

test.each([
  ["a good article", article(1)],
  [
    "a date that innd reads, though no RFC allows it",
    article(1, { Date: "Friday 5 September 97 1:2 MET DST" }),
  ],
  ["a wrong Lines header", article(1, { Lines: 99 })],
  ["an article with no date at all", article(1, { Date: "whenever", Path: undefined })],
  ["mail", article(1, { Newsgroups: undefined })],
  ["a letter that starts with A", "About\nthe\ntape\ndrives\nthere\nis little to say.\n"],
])("%s is left alone", (_, text) => expect(repair(text)).toBeUndefined());

test("a made id tells articles apart by their bodies", () => {
  const [one, other] = ["a\n", "b\n"].map(
    (body) => inspectText(repair(article(1, { "Message-ID": undefined }, body)).text, false).id,
  );
  expect([one, one === other]).toEqual([expect.stringMatching(/^<[0-9a-f]{32}@unknown\.invalid>$/), false]);
});

test("whatever the headers, the body stays and no header's text is lost", () => {
  const lines = soup(
    "\nPath:",
    "\nDate: ",
    "\nMessage-ID: ",
    "\nSubject :",
    "\nFrom: ",
    "<a@b>",
    "#1/1",
    "1997/09/05",
    "\n x",
    "\nx",
    ":",
  );
  let mended = 0;
  fc.assert(
    fc.property(lines, fc.boolean(), (noise, first) => {
      const [headers, body] = article(1, { Path: undefined }).split("\n\n");
      const text = `${first ? `X: x${noise}\n${headers}` : `${headers}\nX: x${noise}`}\n\n${body}`;
      const repaired = repair(text);
      if (!repaired) return;
      mended++;
      expect([bodyOf(repaired.text), repair(repaired.text)]).toEqual([body, undefined]);
      for (const word of text.split(/[\s:]+/)) expect(repaired.text).toContain(word);
    }),
    { numRuns: 1000 },
  );
  expect(mended).toBeGreaterThan(300);
});
