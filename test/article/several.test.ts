// A file that holds several articles is never sent as one.
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { SecondArticle } from "../../src/article/several.ts";
import { ArchiveBuffer } from "../../src/sources/archive/archive-buffer.ts";
import { DotEndedParser } from "../../src/sources/archive/dot-ended.ts";
import { MboxParser } from "../../src/sources/archive/mbox.ts";
import { newspump, send } from "../support/cli.ts";
import { arrived, article, filler, idOf, put, range, scratch, wire } from "../support/files.ts";
import { startPeer } from "../support/peer.ts";
import { output } from "../support/process.ts";

const three = range(3).map((number) =>
  article(number, {}, number === 1 ? `${filler(70_000)}.dot\n` : undefined),
);
const dotEnded = (texts) => texts.map(wire).join("");
const counted = (texts) =>
  texts.map((text) => `From x@example.net Thu Jan  1 00:00:00 1970\n${text}\n`).join("");
const withLength = (number, body) => article(number, { "Content-Length": body.length }, body);

/** Each resolves to the arguments and options of a `send` that gets the text in that way. */
const WAYS = {
  file: async (text) => [[put(join(scratch(), "file"), text)]],
  pipe: async (text) => [["-"], { input: Buffer.from(text, "latin1") }],
  directory: async (text) => [[join(put(join(scratch(), "7"), text), "..")]],
  async member(text) {
    const directory = join(put(join(scratch(), "member"), text), "..");
    await output(["tar", "-czf", "all.tgz", "member"], { cwd: directory });
    return [
      [
        put(
          join(directory, "all.tgz"),
          await output(["cat", join(directory, "all.tgz")], { encoding: "latin1" }),
        ),
      ],
    ];
  },
};

async function sendBy(way, text, ...flags) {
  const peer = await startPeer();
  const [args, options] = await WAYS[way](text);
  return { peer, ...(await newspump(["send", "--to", peer.url, ...flags, ...args], options)) };
}

test.each(Object.keys(WAYS))("articles that end in dots are split, as a %s", async (way) => {
  for (const text of [dotEnded(three), dotEnded(three).replaceAll("\r\n", "\n")]) {
    const { code, peer } = await sendBy(way, text);
    expect([code, peer.articles]).toEqual([0, arrived(three)]);
  }
});

test("and so they are when they are compressed", async () => {
  const { code, peer } = await sendBy("file", gzipSync(dotEnded(three)).toString("latin1"));
  expect([code, peer.articles]).toEqual([0, arrived(three)]);
});

test.each(Object.keys(WAYS))(
  "articles that are joined in an unknown way are refused, as a %s",
  async (way) => {
    const long = [article(1, {}, filler(1_200_000)), article(2)];
    for (const text of [three.slice(1).join(""), long.join("%%\n")]) {
      const { code, peer, stderr } = await sendBy(way, text);
      expect([code, peer.bodies, stderr]).toEqual([
        65,
        [],
        expect.stringMatching(/holds several articles.* at line \d+/),
      ]);
    }
  },
);

test("a list that names such a file has it refused, unless it gives a message-id", async () => {
  const path = put(join(scratch(), "two"), article(1) + article(2));
  const codes = [];
  for (const line of [path, `${path} ${idOf(1)}`])
    codes.push((await send(await startPeer(), put(join(scratch(), "list"), `${line}\n`))).code);
  expect(codes).toEqual([65, 0]);
});

test.each(["file", "pipe", "directory"])(
  "--format article keeps a poster from making two of a %s",
  async (way) => {
    const text = article(1, {}, `Hello\n.\n${article(2, {}, "Forged\n")}.\nBye\n`);
    const { code, peer } = await sendBy(way, text, "--format", "article");
    expect([code, peer.articles]).toEqual([0, arrived([text])]);
  },
);

const isOne = (text, path, size = text.length) => {
  const second = new SecondArticle(path);
  for (let at = 0; at < text.length; at += size) second.push(text.slice(at, at + size));
  try {
    second.requireNone();
    return true;
  } catch {
    return false;
  }
};
const quoted = `Look at this:\n\n${article(2)}`;

test.each([
  ["a Lines header covers it", article(1, { Lines: quoted.split("\n").length - 1 }, quoted)],
  ["it is a MIME part", article(1, {}, `--b\nContent-Type: message/rfc822\n\n${article(2)}--b--\n`)],
  ["it is forwarded", article(1, {}, `-------- Forwarded Message --------\n${article(2)}`)],
  ["it lacks the Path", article(1, {}, article(2, { Path: undefined }))],
  ["the file is in wire format", wire(article(1, {}, quoted))],
  [
    "a server has named the file",
    article(1, { Xref: "news.example.net misc.test:7" }, `.\n${article(2)}.\n`),
    "misc/test/7",
  ],
])("an article may quote another if %s", (_, text, path) => {
  expect(isOne(text, path)).toBe(true);
});

test.each([
  ["the first overstates its Lines", [article(1, { Lines: 60 }), article(2)].map(wire).join("")],
  ["a reply stands between them", [article(1), article(2)].map(wire).join("220 0 article\r\n")],
  ["the first has no last line end", article(1, {}, "text") + article(2)],
])("two articles are not one if %s", (_, text) => {
  expect(isOne(text)).toBe(false);
});

test("an article's own last line of one dot does not split a file, and an mbox entry is looked into", async () => {
  const joined = article(1, { Lines: 2 }, "text\n.\n") + article(2);
  for (const text of [joined, counted([joined])]) {
    const { code, peer } = await sendBy("file", text);
    expect([code, peer.bodies]).toEqual([65, []]);
  }
});

test("the verdict and the splitting do not depend on the pieces", () => {
  const bodies = fc.array(
    fc.constantFrom(
      "text",
      ".",
      "..",
      "",
      ">From a",
      "From b@c Mon Jan  1 00:00:00 2001",
      "To: x",
      filler(20_000).trimEnd(),
    ),
  );
  const entries = (parser, text, size) =>
    [
      ...range(Math.ceil(text.length / size), 0).flatMap((at) => [
        ...parser.push(text.slice(at * size, (at + 1) * size)),
      ]),
      ...parser.end(true),
    ].map((entry) => entry.article ?? entry.damage);
  fc.assert(
    fc.property(
      fc.array(bodies, { minLength: 2, maxLength: 4 }),
      fc.integer({ min: 50, max: 40_000 }),
      (all, size) => {
        const texts = all.map((lines, number) => withLength(number, `${["start", ...lines].join("\n")}\n`));
        expect([isOne(texts[0], "", size), isOne(texts.join(""), "", size)]).toEqual([true, false]);
        expect(entries(new DotEndedParser(0), dotEnded(texts), size)).toEqual(texts.map(wire));
        expect(entries(new MboxParser(0, new ArchiveBuffer(0), "mboxcl2"), counted(texts), size)).toEqual(
          texts,
        );
      },
    ),
  );
});

test("an mbox with Content-Length is sent unchanged, and a wrong length joins nothing", async () => {
  const patch =
    "a patch\n\nFrom 0f1e0f1e0f1e0f1e0f1e0f1e0f1e0f1e0f1e0f1e Mon Sep 17 00:00:00 2001\nFrom: b@example.net\n\ntext\n";
  const texts = [
    withLength(1, ">From a quotation\n"),
    article(2, { "Content-Length": 300 }, "short\n"),
    withLength(3, patch),
    article(4, { "Content-Length": 99_999 }, "short\n"),
    withLength(5, patch),
  ];
  const { code, peer } = await sendBy("file", counted(texts));
  expect([code, peer.articles]).toEqual([0, arrived(texts)]);
});
