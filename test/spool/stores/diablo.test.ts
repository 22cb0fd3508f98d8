import { readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { entryCount, idAt, referenceAt } from "../../../src/base/packed-entries.ts";
import { parseQueueLines } from "../../../src/sources/list/diablo-lines.ts";
import { diabloLocationOf } from "../../../src/spool/stores/diablo/diablo-reference.ts";
import { planReads } from "../../../src/spool/stores/diablo/neighbours.ts";
import { newspump, send } from "../../support/cli.ts";
import { diabloSite, STORE_KINDS } from "../../support/diablo.ts";
import { article, filler, idOf, put, range } from "../../support/files.ts";
import { digests, longBody } from "../../support/large.ts";
import { startPeer } from "../../support/peer.ts";
import { soup } from "../../support/soup.ts";

async function sendLines({ at, root }, lines, ...flags) {
  const peer = await startPeer();
  return { ...(await send(peer, "--spool-root", root, put(at("alpha"), lines.join("")), ...flags)), peer };
}

test.each([[[]], [["--groups", "misc.*"]], [["--repair"]]])(
  "every kind and size of article arrives as it was, with %j",
  async (flags) => {
    const site = diabloSite();
    const sizes = [0, 100, 3000, 70_000, 300_000, 2_500_000];
    const lines = range(STORE_KINDS.length * sizes.length).map((number) => {
      const text = article(number, {}, `.\n..\n${longBody(sizes[number % sizes.length])}`);
      return site.line(number, { text, kind: STORE_KINDS[number % STORE_KINDS.length] });
    });
    lines[4] = `${site.root}/${lines[4]}`;
    const { code, peer } = await sendLines(site, lines, ...flags);
    expect([code, digests(peer.articles)]).toEqual([0, digests(site.expected)]);
  },
);

test("a damaged line or article is reported with its place, and the rest goes on", async () => {
  const site = diabloSite();
  const own = (number, kind) => site.line(number, { kind, path: `D.01/own${number}` });
  const lines = [
    site.line(1),
    own(2, "text gzip"),
    own(3),
    own(4),
    own(5),
    own(6),
    "D.01/B.0 <7@test.example.net>\n",
    site.line(8),
  ];
  const file = (number) => join(site.root, `D.01/own${number}`);
  writeFileSync(file(2), readFileSync(file(2)).fill(7, 60, 70));
  writeFileSync(file(3), readFileSync(file(3)).fill(0));
  lines[3] = lines[3].replace(idOf(4), idOf(44));
  lines[4] = lines[4].replace(/,\d+/, ",100");
  rmSync(file(6));
  const { code, books, json, stderr, peer } = await sendLines(site, lines);
  expect([code, [...peer.articles.keys()], books.missing, books.failed, json.invalid]).toEqual([
    65,
    [1, 8].map(idOf),
    2,
    3,
    4,
  ]);
  for (const said of [
    /alpha:7 is invalid: the line is not/,
    /own2 at offset 0 is invalid: its gzip/,
    /own3 at offset 0 is invalid/,
    /own5 at offset 0 is invalid: .* that size/,
    /own4 at offset 0\) is missing: something else/,
  ])
    expect(stderr).toMatch(said);
});

test.each([3000, 400_000])(
  "an article of %i bytes that its file cuts short is kept, and not sent",
  async (bytes) => {
    const site = diabloSite();
    const lines = [3, 6].map((number) =>
      site.line(number, { text: article(number, {}, filler(bytes)), kind: "text" }),
    );
    truncateSync(join(site.root, "D.01/B.0"), 1.5 * bytes);
    const { code, books, peer } = await sendLines(site, lines);
    expect([code, [...peer.articles.keys()], books.failed]).toEqual([65, [idOf(3)], 1]);
  },
);

test.each([100, 400_000])(
  "an article of %i bytes that does not end as its format does is not sent",
  async (bytes) => {
    const site = diabloSite();
    const own = (number, kind) =>
      site.line(number, { text: article(number, {}, filler(bytes)), kind, path: `D.01/${number}` });
    const lines = [own(1, "wire").replace(/0,(\d+)/, (_, size) => `24,${size - 24}`), own(2, "text")];
    const zeroed = readFileSync(join(site.root, "D.01/2"));
    writeFileSync(join(site.root, "D.01/2"), zeroed.fill(0, zeroed.length - 50));
    const { code, books, peer } = await sendLines(site, lines);
    expect([code, books.failed, peer.bodies]).toEqual([65, 2, []]);
  },
);

test("whatever is overwritten in a header of Diablo's, no wrong article is sent", async () => {
  const site = diabloSite();
  const lines = range(400).map((number) =>
    site.line(number, { kind: STORE_KINDS[number % 4], path: "D.01/B.0" }),
  );
  const bytes = readFileSync(join(site.root, "D.01/B.0"));
  // The type is left, since nothing else tells whether dots are doubled.
  const spoiled = fc.sample(fc.tuple(fc.nat(22), fc.integer({ min: 1, max: 255 })), lines.length);
  for (const [place, [at, bits]] of spoiled.entries())
    bytes[Number(/ (\d+),/.exec(lines[place])[1]) + at + (at < 4 ? 0 : 1)] ^= bits;
  writeFileSync(join(site.root, "D.01/B.0"), bytes);
  const { books, peer } = await sendLines(site, lines);
  expect([...peer.articles].filter(([id, block]) => block !== site.expected.get(id))).toEqual([]);
  expect([books.accepted > 100, books.failed > 100, books.accepted + books.failed + books.missing]).toEqual([
    true,
    true,
    400,
  ]);
});

test("a queue file needs its spool, and is read from a pipe too", async () => {
  const site = diabloSite();
  site.queue("alpha", range(3));
  const peer = await startPeer();
  const { code, stderr } = await send(peer, site.at("alpha"));
  expect([code, stderr]).toEqual([64, expect.stringContaining("--spool-root")]);
  await newspump(["send", "--to", peer.url, "--spool-root", site.root, "-"], {
    input: readFileSync(site.at("alpha")),
  });
  expect(peer.articles).toEqual(site.expected);
});

test("neighbours share a read, though their lines take turns between files", () => {
  const site = diabloSite();
  const [{ entries }] = parseQueueLines(
    range(90)
      .map((number) => site.line(number))
      .join(""),
    0,
  ).parts;
  expect(new Set(planReads(entries, 0, 1e6).map(({ span }) => span)).size).toBe(3);
  const some = planReads(entries, 0, 5000);
  expect(Math.max(...some.map(({ span }) => span.position + span.to - span.from))).toBeLessThanOrEqual(5000);
  expect(some.length).toBeGreaterThan(10);
});

test("lines of arbitrary bytes each become an entry, a complaint or a comment", () => {
  const pieces = soup(
    "D.1/B.2 ",
    "<a@b> ",
    "12,34",
    "0,0",
    "9".repeat(20),
    " H",
    " D99",
    " C7",
    " C",
    "\n",
    "\n",
    "\t",
    "\r",
    "#",
    "\0",
    "D.1/B.2 <a@b> 5,60",
  );
  fc.assert(
    fc.property(pieces, (text) => {
      const written = Buffer.from(`${text}\n`).toString("latin1");
      const { parts, badLines, line } = parseQueueLines(written, 0);
      const lines = written.split("\n").slice(0, -1);
      const meant = range(lines.length).filter((number) => !/^[ \t\r]*(#|$)/.test(lines[number - 1]));
      expect([
        line,
        [...parts.flatMap((part) => part.lines), ...badLines.map((bad) => bad.line)].sort((a, b) => a - b),
      ]).toEqual([lines.length, meant]);
      for (const { entries, lines: numbers } of parts) {
        for (const index of range(entryCount(entries), 0)) {
          const [path, id, place, ...marks] = lines[numbers[index] - 1].match(/[^ \t\r]+/g);
          const found = diabloLocationOf(referenceAt(entries, index));
          expect([found.path, idAt(entries, index), [found.offset, found.size], found.headersOnly]).toEqual([
            path,
            id,
            place.split(",").map(Number),
            marks.some((mark) => mark.startsWith("H")),
          ]);
        }
      }
    }),
    { numRuns: 3000 },
  );
});
