import { describe, expect, test } from "vitest";
import { BODY_LOOKED_AT } from "../../src/article/content.ts";
import { compileKernel, createMemory } from "../../src/article/kernel.ts";
import { WireEncoder } from "../../src/article/wire.ts";
import { infoAt, inspectText } from "../../src/spool/threads/inspect.ts";
import { article, filler, range, wire } from "../support/files.ts";
import { base64, bytes, multipart, part, uuencode, uuLines, yenc } from "../support/typed-articles.ts";

const text = part("text/plain; charset=utf-8", "Hello");
const picture = part("image/png", base64(bytes(900)), "base64");
const html = part("Text/HTML", "<p>Hello");
const nested = ([{ "Content-Type": type }, body]) => part(type, body);
const encodedText = { "Content-Type": "text/plain", "Content-Transfer-Encoding": "base64" };
const armoured = (kind) =>
  `-----BEGIN PGP ${kind}-----\n\n${base64(bytes(900))}=abcd\n-----END PGP ${kind}-----\n`;
const example = "=ybegin line=128 size=123456 name=example.bin\n";

const CASES = {
  binary: {
    yEnc: [{}, yenc(bytes(30_000))],
    "a part in yEnc, after some words": [{}, `Part two.\n\n${yenc(bytes(700_000), true)}`],
    "a few bytes in yEnc": [{}, yenc(bytes(20))],
    "yEnc whose lines start with a dot": [{}, yenc(Buffer.alloc(1000, 4))],
    "yEnc after an example of it": [{}, `${example}...\n\n${yenc(bytes(500))}`],
    uuencode: [{}, `Here:\n${uuencode(bytes(200))}`],
    "a few bytes in uuencode": [{}, uuencode(bytes(14))],
    "a later part in uuencode": [{}, `Part 7 of 9\n--- cut here\n${uuLines(bytes(9000))}`],
    "a picture": [{ "Content-Type": "image/jpeg", "Content-Transfer-Encoding": "base64" }, base64(bytes(90))],
    "an attachment": multipart("mixed", "=_a b", [text, picture]),
    "an attachment after a long text": multipart("mixed", "b", [part("text/plain", filler(60_000)), picture]),
    "an attachment in a forwarded article": multipart("mixed", "b", [
      text,
      part("message/rfc822", `Subject: x\n${nested(multipart("mixed", "b2", [text, picture]))}`),
    ]),
    "a later piece of a split message": [
      { "Content-Type": 'message/partial; id="a"; number=2' },
      base64(bytes(900)),
    ],
  },
  html: {
    HTML: [{ "Content-Type": "text/html; charset=utf-8" }, "<p>Hello\n"],
    "an alternative": multipart("alternative", "b", [text, html]),
    "an alternative in a signed article": multipart("signed", "b", [
      nested(multipart("alternative", "bb", [text, html])),
      part("application/pgp-signature", armoured("SIGNATURE")),
    ]),
  },
  "binary html": { "a page with its picture": multipart("related", "b", [html, picture]) },
  "": {
    "a long FAQ": [{}, filler(500_000)],
    "text in base64": [encodedText, base64(filler(9000))],
    "a text attachment in base64": multipart("mixed", "b", [
      text,
      part("text/x-diff", base64(filler(900)), "base64"),
    ]),
    "a signature in the text": [{}, `Hello\n${armoured("SIGNATURE")}`],
    "a key": [{}, armoured("PUBLIC KEY BLOCK")],
    "an S/MIME signature": multipart("signed", "b", [
      text,
      part("application/pkcs7-signature", base64(bytes(900)), "base64"),
    ]),
    "a checkgroups": [{ "Content-Type": "application/news-checkgroups" }, "misc.test\tTests\n"],
    "talk of yEnc": [
      {},
      `A post starts with\n\n${example}[the data]\n=yend size=123456\n\nand so on.\n${filler(9000)}`,
    ],
    "an example that ends the text": [{}, `It starts with\n${example}`],
    "quoted yEnc": [{}, yenc(bytes(900)).replace(/^(?=.)/gm, "> ")],
    "quoted uuencode": [{}, uuencode(bytes(900)).replace(/^(?=.)/gm, "> ")],
    "talk of uuencode": [{}, "begin 644 file\nMany lines follow, and then\nend\n"],
    "talk of MIME": [{}, `Write this:\n\n--b\n${picture}\n--b\n${html}\n`],
    "talk of MIME in a part": multipart("mixed", "b", [part("text/plain", `--bb\n${html}`), `\n${html}`]),
    "text after the last part": [multipart("mixed", "b", [])[0], `--b\n${text}\n--b--\n--b\n${html}\n`],
    "a type from before MIME": [{ "Content-Type": "text" }, "Hello\n"],
    "a binary beyond what is looked at": [{}, filler(BODY_LOOKED_AT) + yenc(bytes(900))],
    "no body": [{}, ""],
  },
};

const encoder = new WireEncoder(createMemory(1 << 20), compileKernel());

/** As an archive's article is inspected. A spool's, which the kernel looks at first, must come out the same. */
function typesOf(stored) {
  const { content } = inspectText(stored, "body");
  const end = encoder.bytes.write(stored, "latin1");
  const headers = stored.slice(0, encoder.kernel.headersEnd(0, end));
  expect(infoAt(encoder, 0, end, headers, "body", {}).content).toEqual(content);
  return Object.entries(content)
    .flatMap(([type, is]) => (is ? type : []))
    .join(" ");
}

describe.each(Object.entries(CASES))("%j", (types, cases) => {
  test.each(Object.entries(cases))("is what %s carries, however it is stored", (_, [headers, body]) => {
    const stored = article(1, headers, body);
    expect([stored, wire(stored)].map(typesOf)).toEqual([types, types]);
  });
});

test("parts that are nested without end are given up", () => {
  const body = range(5000).map(() => "Content-Type: message/rfc822\n\n");
  expect(typesOf(article(1, { "Content-Type": "message/rfc822" }, body.join("") + html))).toBe("");
});
