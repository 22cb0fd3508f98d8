// An archive on real files, with an intake that only takes notes.
import {
  appendFileSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  truncateSync,
  utimesSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { digest } from "../../../src/base/digest.ts";
import { unpack } from "../../../src/base/packed-entries.ts";
import { isHalfRead, readArchiveFile } from "../../../src/sources/archive/archive-file.ts";
import { storeOf } from "../../../src/spool/stores/table.ts";
import { areOpenForWriting } from "../../../src/spool/threads/stat.ts";
import { article, filler, idOf, mbox, put, range, rnews, scratch } from "../../support/files.ts";

const gzip = (text) => gzipSync(Buffer.from(text, "latin1")).toString("latin1");
const age = (path) => utimesSync(path, 1e9, 1e9);

function archive(content, articleDirectory = scratch()) {
  const path = put(join(scratch(), "archive"), content);
  const it = { path, articleDirectory, marks: new Map(), queued: new Map(), offers: 0, gaps: [], faults: [] };
  /** `waiting` is called at the first wait for a peer, and can end the run. */
  it.look = (waiting) => {
    const stop = new AbortController();
    let waits = 0;
    const fault = (place, cause) => it.faults.push(`${place}: ${cause}`);
    const intake = {
      marks: it.marks,
      articleDirectory: articleDirectory ?? undefined,
      signal: stop.signal,
      spoolReader: { run: async (_, job) => areOpenForWriting(job) },
      wantsFields: () => false,
      async add({ origin, entries, marks }) {
        const { ids, references } = unpack(entries);
        const copy = join(scratch(), "copy");
        for (const [index, reference] of references.entries()) {
          storeOf(reference).export(reference, origin).saveAs(copy);
          it.queued.set(ids[index], digest(readFileSync(copy)));
        }
        it.offers += ids.length;
        for (const [key, value] of marks)
          value === undefined ? it.marks.delete(key) : it.marks.set(key, value);
      },
      room: async () => waits++ === 0 && waiting?.(() => stop.abort()),
      gap: async (_, cause) => it.gaps.push(cause),
      invalid: fault,
      unreadable: fault,
    };
    return readArchiveFile(intake, path, "mark", { fresh: false });
  };
  it.has = (articles) =>
    articles.every((text) => it.queued.get(/Message-ID: (\S+)/.exec(text)[1]) === digest(text));
  return it;
}

// All of one length and with one body, so that two archives differ in nothing but some ids.
const numbered = (numbers) => numbers.map((number) => article(number, {}, filler(100_000)));
const old = numbered(range(50, 100));
const sameStart = [old[0], ...numbered(range(49, 200))];

describe.each([
  ["rnews", rnews],
  ["mbox", mbox],
  ["gzipped rnews", (articles) => gzip(rnews(articles))],
])("%s", (name, write) => {
  const replace = {
    "in place": (path, content) => put(path, content),
    "by a rename": (path, content) => renameSync(put(`${path}.new`, content), path),
  };

  test("that is appended to, or is away and back, goes on from where it was", async () => {
    const it = archive(write(old.slice(0, 40)));
    expect(await it.look((stop) => stop())).toBe("unfinished");
    expect(isHalfRead(it.marks.get("mark"))).toBe(true);
    replace["by a rename"](it.path, readFileSync(it.path));
    expect(await it.look()).toBe("read");
    appendFileSync(it.path, write(old.slice(40)), "latin1");
    age(it.path);
    expect([await it.look(), await it.look()]).toEqual(["read", "read"]);
    expect([it.has(old), it.offers, it.gaps, it.faults]).toEqual([true, 50, [], []]);
    expect(isHalfRead(it.marks.get("mark"))).toBe(false);
  });

  test.each(Object.keys(replace))(
    "that is replaced %s by one with the same start is read again",
    async (how) => {
      for (const fresh of [sameStart, [...sameStart, article(1)]]) {
        const it = archive(write(old));
        await it.look();
        replace[how](it.path, write(fresh));
        expect([await it.look(), it.has(fresh), it.gaps, it.faults]).toEqual(["read", true, [], []]);
      }
    },
  );

  test.each([
    ["replaced", write(sameStart), sameStart],
    [
      "changed after the place reached",
      write([...old.slice(0, 21), ...sameStart.slice(21)]),
      sameStart.slice(21),
    ],
    ["cut back", write(old.slice(0, 30)), old.slice(0, 30)],
    ["emptied", "", []],
  ])("that is %s while half read is one gap, between looks or during one", async (_, content, expected) => {
    const between = archive(write(old));
    await between.look((stop) => stop());
    put(between.path, content);
    await between.look();
    const during = archive(write(old));
    await during.look(() => put(during.path, content));
    for (const it of [between, during]) {
      await it.look();
      expect([it.has(expected), it.gaps.length, it.faults]).toEqual([true, 1, []]);
    }
  });

  test.each([
    ["removed", (path) => rmSync(path), []],
    ["renamed", (path) => renameSync(path, `${path}.1`), []],
    ["replaced by a rename", (path) => replace["by a rename"](path, write(sameStart)), sameStart],
    ["appended to", (path) => put(path, write(old) + write([article(1)])), [article(1)]],
  ])("that is %s while it waits for a peer is read to its end", async (_, change, more) => {
    const it = archive(write(old));
    expect(await it.look(() => change(it.path))).toBe("read");
    expect([it.has([...old, ...more]), it.gaps, it.faults]).toEqual([true, [], []]);
  });

  test("that has been growing is a gap when it is truncated", async () => {
    const it = archive(write([article(1)]));
    await it.look();
    put(it.path, write([article(1)]) + write([article(2)]));
    await it.look();
    truncateSync(it.path);
    await it.look();
    expect(it.gaps).toEqual([expect.stringContaining("may have been appended to")]);
  });

  test("that is half written waits, and is neither invalid nor sent cut short", async () => {
    const articles = range(3).map((number) => article(number));
    const content = write(articles);
    const it = archive("");
    for (const [from, to] of [
      [0, 1],
      [1, 4],
      [4, 60],
      [60, -30],
    ]) {
      appendFileSync(it.path, content.slice(from, to), "latin1");
      expect(await it.look()).toBe("unfinished");
    }
    expect(it.queued.has(idOf(3))).toBe(false);
    appendFileSync(it.path, content.slice(-30), "latin1");
    expect([await it.look(), it.has(articles), it.offers, it.gaps, it.faults]).toEqual([
      "read",
      true,
      3,
      [],
      [],
    ]);
  });

  test("goes on from a mark of version 0.1.0", async () => {
    const content = write(old);
    const compressed = name.startsWith("gzipped");
    const offset = (compressed ? rnews : write)(old.slice(0, 20)).length;
    const length = compressed ? content.length : offset;
    const sample = Math.min(4096, length);
    const print = digest(content.slice(0, sample) + content.slice(length - sample, length));
    const it = archive(content);
    it.marks.set("mark", JSON.stringify({ offset, length, print }));
    expect([await it.look(), it.has(old.slice(20)), it.offers, it.gaps]).toEqual(["read", true, 30, []]);
  });
});

test("an mbox entry that goes on after it was queued is offered again whole, with a gap", async () => {
  const articles = [article(1), article(2, {}, "One\n\nTwo\n"), article(3)];
  const it = archive(mbox(articles).split("Two")[0]);
  await it.look();
  await it.look();
  put(it.path, mbox(articles));
  expect([await it.look(), it.has(articles), it.offers, it.faults]).toEqual(["read", true, 4, []]);
  expect(it.gaps).toEqual([expect.stringContaining("peers may have it cut short")]);
});

test("an old mbox entry that is short of its lines is invalid, and arrives whole once it is completed", async () => {
  const articles = [article(1), article(2, { Lines: 2 }, "One\nTwo\n")];
  const it = archive(mbox(articles).split("Two")[0]);
  await it.look();
  expect([it.offers, it.faults]).toEqual([1, [expect.stringContaining("cut short")]]);
  put(it.path, mbox(articles));
  expect([await it.look(), it.has(articles), it.offers, it.gaps]).toEqual(["read", true, 2, []]);
});

describe("a large article", () => {
  const articles = [article(1), article(2, {}, filler(3e6)), article(3)];

  test("goes into its entry if the queue has no directory", async () => {
    const it = archive(rnews(articles), null);
    expect([await it.look(), it.has(articles)]).toEqual(["read", true]);
  });

  test("leaves no file if it is invalid", async () => {
    const it = archive(rnews([article(2, { "Message-ID": undefined }, filler(3e6))]));
    await it.look();
    expect([it.faults, readdirSync(it.articleDirectory)]).toEqual([
      [expect.stringContaining("no Message-ID")],
      [],
    ]);
  });

  test("that cannot be written is named as the cause, and is read at the next look", async () => {
    const obstacle = put(join(scratch(), "file"), "");
    const it = archive(rnews(articles), join(obstacle, "articles"));
    expect([await it.look(), it.faults]).toEqual([
      "unreadable",
      [expect.stringContaining(`cannot be written to ${obstacle}`)],
    ]);
    rmSync(obstacle);
    expect([await it.look(), it.has(articles)]).toEqual(["read", true]);
  });
});
