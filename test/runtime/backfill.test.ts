import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { newspump, send, start } from "../support/cli.ts";
import {
  arrived,
  article,
  filler,
  idOf,
  mbox,
  put,
  range,
  rnews,
  scratch,
  spoolOf,
  wire,
} from "../support/files.ts";
import { startPeer } from "../support/peer.ts";
import { until } from "../support/wait.ts";

const articles = range(20).map((number) => article(number, {}, "From here on\n>From there\n.\n"));

const gzip = (text) => gzipSync(Buffer.from(text, "latin1")).toString("latin1");

describe("archives", () => {
  test.each([
    ["rnews", rnews(articles)],
    ["rnews with CRLF", rnews(articles).replaceAll("\n", "\r\n")],
    ["gzipped rnews", gzip(rnews(articles))],
    ["gunbatch", `#! gunbatch\n${gzip(rnews(articles))}`],
    ["cunbatch that is gzip", `#! cunbatch\n${gzip(rnews(articles))}`],
    ["mbox", mbox(articles)],
    ["gzipped mbox in two members", gzip(mbox(articles.slice(0, 5))) + gzip(mbox(articles.slice(5)))],
  ])("%s is read as a file, in a directory and from a pipe", async (_, content) => {
    const directory = scratch();
    const file = put(join(directory, "sub/archive"), content);
    const sendOne = async (source) => {
      const peer = await startPeer();
      const { code } = await newspump(["send", "--to", peer.url, source], { input: readFileSync(file) });
      expect([code, peer.articles]).toEqual([0, arrived(articles)]);
    };
    await Promise.all([file, directory, "-"].map(sendOne));
  });

  test("a cunbatch by compress(1) is read", async () => {
    const peer = await startPeer();
    expect((await send(peer, "test/fixtures/cunbatch")).code).toBe(0);
    expect([...peer.articles.values()]).toEqual(
      range(3).map((number) => wire(`Message-ID: ${idOf(number)}\n\nHello\n`)),
    );
  });

  test("a damaged entry is reported with its offset, and the rest goes through", async () => {
    const before = rnews(articles.slice(0, 5));
    const file = put(
      join(scratch(), "batch"),
      `${before}#! rnews many\n${articles[5]}${rnews(articles.slice(6))}`,
    );
    const peer = await startPeer();
    const { code, stderr } = await send(peer, file);
    expect([code, peer.articles]).toEqual([65, arrived(articles.toSpliced(5, 1))]);
    expect(stderr).toContain(`${file} at offset ${before.length} is invalid`);
  });

  test.each([rnews, mbox])("a gzip file that breaks off gives its whole articles only", async (write) => {
    const many = range(2000).map((number) => article(number));
    const peer = await startPeer();
    const { code, stderr } = await send(
      peer,
      put(join(scratch(), "cut.gz"), gzip(write(many)).slice(0, -3000)),
    );
    expect([code, peer.articles.size > 1000, peer.articles]).toEqual([
      65,
      true,
      arrived(many.slice(0, peer.articles.size)),
    ]);
    expect(stderr).toMatch(/offset \d+ \(uncompressed\) is invalid: .*gzip data is damaged/);
  });

  test.each([
    ["LZIP\x01", "lzip"],
    ["7z\xbc\xaf", "7-Zip"],
  ])("a compression that is not read is named: %#", async (content, name) => {
    const { code, stderr } = await send(await startPeer(), put(join(scratch(), "archive"), content));
    expect([code, stderr]).toEqual([65, expect.stringContaining(`compressed with ${name}`)]);
  });

  test.each([(text) => text, gzip])("a killed send goes on where it was", async (pack) => {
    const many = range(400).map((number) => article(number, {}, filler(30_000)));
    const directory = scratch();
    const peer = await startPeer();
    const args = [
      "send",
      "--json",
      "--to",
      peer.url,
      "--state",
      join(directory, "state"),
      put(join(directory, "batch"), pack(rnews(many))),
    ];
    const running = start([...args, "--rate", "4MB/s"]);
    await until(() => peer.articles.size > 200);
    await running.stop("SIGKILL");
    const { code, books } = await newspump(args);
    expect([code, books.accepted + books.refused < 350]).toEqual([0, true]);
    expect(peer.articles).toEqual(arrived(many));
  });
});

describe("selection", () => {
  const dates = [
    "Fri Nov 19 16:14:55 1982",
    "5 Apr 93 21:02 GMT",
    "Tue, 20 Apr 1993 23:00:00 -0500",
    "whenever",
  ];
  const make = (number) =>
    article(number, { Date: dates[number - 1], Newsgroups: number % 2 ? "comp.a" : "misc.b" });
  test.each([
    [["--groups", "comp.*"], [1, 3], undefined],
    [["--since", "1993"], [2, 3, 4], 1],
    [["--since", "1993-04-01", "--until", "1993-04-21"], [2, 4], 1],
    [["--limit", 2], [1, 2], undefined],
    [["--groups", "misc.*", "--limit", 1], [2], undefined],
  ])("%j", async (flags, numbers, unreadable) => {
    const peer = await startPeer();
    const { code, json } = await send(peer, spoolOf(4, make).spool, ...flags);
    expect([code, peer.bodies.sort(), json.unreadable_dates]).toEqual([0, numbers.map(idOf), unreadable]);
  });
});

describe("proof", () => {
  test("--dry-run counts by CHECK, and sends nothing", async () => {
    const { list, expected } = spoolOf(300);
    const peer = await startPeer();
    for (const id of range(100).map(idOf)) peer.articles.set(id, expected.delete(id));
    const { code, books } = await send(peer, list, "--dry-run");
    expect([code, peer.bodies]).toEqual([0, []]);
    expect(books).toMatchObject({
      accepted: 0,
      refused: 100,
      would_take: 200,
      would_take_bytes: [...expected.values()].join("").length,
    });
  });

  test("--verify finds what a 239 hid, and --report lists every outcome", async () => {
    const { directory, spool } = spoolOf(10);
    const peer = await startPeer({
      article: (id) => ({ [idOf(3)]: `239 ${id}`, [idOf(4)]: `439 ${id} no\tthanks` })[id],
    });
    const { code, books } = await send(peer, spool, "--verify", "--report", join(directory, "report"));
    expect([code, books.accepted, books.verified, books.absent]).toEqual([65, 9, 8, 1]);
    const rows = readFileSync(join(directory, "report"), "utf8")
      .split("\n")
      .map((line) => line.split("\t"));
    expect(rows.filter(([outcome]) => outcome === "accepted")).toHaveLength(9);
    expect(rows).toContainEqual(["absent", `127.0.0.1:${peer.port}`, idOf(3), join(spool, "3"), ""]);
    expect(rows).toContainEqual([
      "rejected",
      `127.0.0.1:${peer.port}`,
      idOf(4),
      join(spool, "4"),
      `439 ${idOf(4)} no\\x09thanks`,
    ]);
  });

  test("the summary groups rejections by reason, and names the usual causes where there is none", async () => {
    const { list } = spoolOf(6);
    const reasons = await startPeer({
      article: (id) => `439 ${id} ${id === idOf(1) ? "Too old" : `Unwanted group "${id}"`}`,
    });
    expect((await send(reasons, list)).books.rejections).toEqual({
      "439 Too old": 1,
      '439 Unwanted group "..."': 5,
    });
    const bare = await startPeer({ article: (id) => `439 ${id}` });
    expect((await newspump(["send", "--to", bare.url, list])).stdout).toMatch(
      /6 +439 \(no reason given\)\n.*ten days/,
    );
  });
});
