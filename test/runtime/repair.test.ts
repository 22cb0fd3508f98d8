import { join } from "node:path";
import { expect, test } from "vitest";
import { repair } from "../../src/article/repair.ts";
import { configure, newspump, SPOOL_SOURCE, send } from "../support/cli.ts";
import { arrived, article, filler, googleMbox, idOf, put, scratch, spoolOf, wire } from "../support/files.ts";
import { FLAWED } from "../support/old-articles.ts";
import { startPeer } from "../support/peer.ts";
import { readerServer } from "../support/reader-server.ts";

const flawed = [
  // Without an empty line of its own, an article cannot be told from the one that an mbox adds.
  ...FLAWED.map(([, text]) => text).filter((text) => text.includes("\n\n")),
  ...[40_000, 400_000, 3_000_000].map((bytes, place) =>
    article(100 + place, { Path: undefined }, filler(bytes)),
  ),
  article(103, { "Message-ID": undefined }, filler(2_000_000)),
];
const good = [article(200), article(201, {}, filler(2_000_000))];
const all = [...flawed, ...good];
const expected = arrived([...flawed.map((text) => repair(text).text), ...good]);
const files = (write = (text) => text) => spoolOf(all.length, (number) => write(all[number - 1]));

test.each([
  ["a directory", () => files().spool],
  [
    "a list",
    ({ directory } = files()) =>
      put(join(directory, "list"), all.map((_, place) => `spool/${place + 1}\n`).join("")),
  ],
  ["an mbox", () => put(join(scratch(), "mbox"), googleMbox(all))],
])("the articles of %s are repaired alike, whatever their size", async (_, source) => {
  const peer = await startPeer();
  const { code, json } = await send(peer, source(), "--repair");
  expect([code, json.repaired, json.repairs.missing_path, json.repairs.early_b_news]).toEqual([
    0,
    flawed.length,
    4,
    1,
  ]);
  expect(peer.articles).toEqual(expected);
});

test("an article in wire format is repaired from a list that has its old id, and from a pipe", async () => {
  const text = article(1, { "Message-ID": "<a..b@example.net>" });
  const directory = scratch();
  put(join(directory, "1"), wire(text));
  for (const source of [put(join(directory, "list"), "./1 <a..b@example.net>\n"), "-"]) {
    const peer = await startPeer();
    await newspump(["send", "--repair", "--to", peer.url, source], { input: wire(text) });
    expect(peer.articles).toEqual(arrived([repair(text).text]));
  }
});

test("without --repair nothing is changed, and the summary suggests it", async () => {
  const texts = [article(1, { Path: undefined }), FLAWED[0][1], FLAWED.at(-2)[1]];
  const peer = await startPeer({ article: (id) => `439 ${id}` });
  const { code, stdout, stderr } = await newspump([
    "send",
    "--to",
    peer.url,
    spoolOf(3, (number) => texts[number - 1]).spool,
  ]);
  expect([code, peer.bodies]).toEqual([65, [idOf(1)]]);
  expect(stdout).toMatch(/1 +439 \(it has no "Path" header\)\n.*\n--repair would mend 3 articles/);
  expect(stderr).toMatch(/spool\/3 is invalid: .*--repair would mend that/);
});

test("repair = true mends the articles of a spool and a server, once", async () => {
  const texts = [
    article(1, { Path: undefined }),
    article(2, { Date: "1997/09/05" }),
    article(3, { "Message-ID": `${idOf(3)}#1/1` }),
  ];
  const { directory } = spoolOf(1, () => texts[0]);
  const [peer, server] = [await startPeer(), await readerServer()];
  server.post("misc.test", [2, 3]);
  server.textOf = (number) => texts[number - 1];
  server.interfere = (verb, rest) => (verb === "ARTICLE" && rest === idOf(3) ? "430 no" : undefined);
  const config = configure(
    directory,
    { alpha: peer },
    `${SPOOL_SOURCE}repair = true\n[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "*"\nrepair = true\n`,
  );
  expect(await newspump(["run", "--json", "-c", config])).toMatchObject({ code: 0, json: { repaired: 3 } });
  expect(peer.articles).toEqual(arrived(texts.map((text) => repair(text).text)));
  const again = await newspump(["run", "--json", "-c", config]);
  expect([again.json.repaired, again.books.refused]).toEqual([undefined, 0]);
});
