// The reader's jobs for large articles, on real files.
import { appendFileSync, renameSync, rmSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { compileKernel, createMemory } from "../../../src/article/kernel.ts";
import { sliceBlock } from "../../../src/article/wire.ts";
import { pack } from "../../../src/base/packed-entries.ts";
import { KIB, MIB } from "../../../src/base/units.ts";
import { ReplyParser } from "../../../src/nntp/reply-parser.ts";
import { LargeArticle } from "../../../src/spool/cache/large-article.ts";
import { PIECE } from "../../../src/spool/threads/article-file.ts";
import { createJobs } from "../../../src/spool/threads/create-jobs.ts";
import { WORKSPACE_BYTES } from "../../../src/spool/threads/workspace.ts";
import { article, filler, idOf, put, scratch, wire } from "../../support/files.ts";

const ARENA = 16 * MIB;
const memory = createMemory(ARENA + WORKSPACE_BYTES);
const bytes = Buffer.from(memory.buffer);
const jobs = createJobs({ memory, kernel: compileKernel(), workspace: ARENA, sharedQueue: false });

function entryOf(path, origin = {}) {
  return {
    origin: JSON.stringify({ root: "", format: "auto", ...origin }),
    entries: pack([idOf(1)], [path]),
  };
}

const frame = (entry, longestWhole) =>
  jobs.frame({ ...entry, start: 0, end: ARENA, headersOnly: false, longestWhole });

function whole(entry) {
  const { ends, doubledDots } = frame(entry, MIB);
  const slices = [];
  sliceBlock(bytes, `TAKETHIS ${idOf(1)}\r\n`.length, ends[0], doubledDots.get(0), slices);
  return Buffer.concat(slices).toString("latin1");
}

/** `between` is called after each job. */
function locate(entry, between = () => {}) {
  const run = async (name, job) => {
    const result = structuredClone(jobs[name](structuredClone(job)));
    between();
    return result;
  };
  return new LargeArticle({ run }, frame(entry, 16 * KIB).large.get(0));
}

async function inPieces(large, step) {
  let block = "";
  for (let first = 0; first < large.scan.sums.length; first += step) {
    const result = await large.read(first, step, 100);
    if (result.cause) return { block, fault: result };
    block += bytes.toString("latin1", 100, result.end);
  }
  return { block };
}

const awkward = fc
  .array(fc.constantFrom("\n", "\r\n", "\r", ".", "..", "x", "\r\n.\r\n", "\n.\n", "\r\n.."), {
    maxLength: 6,
  })
  .map((parts) => parts.join(""));
/** Awkward bytes lie across the ends of the pieces, and at the article's own end. */
const stored = fc
  .record({
    mark: fc.constantFrom("", "", "\xef\xbb\xbf"),
    lineEnd: fc.constantFrom("\n", "\r\n", "\r\n"),
    joints: fc.array(fc.tuple(fc.nat(8), awkward), { minLength: 1, maxLength: 3 }),
    end: fc.constantFrom("", "\n", "\r\n", "\r\n.\r\n", "\r\n.\r\n", "\n.\n", "\n."),
  })
  .map(({ mark, lineEnd, joints, end }) => {
    let text = `Message-ID: ${idOf(1)}${lineEnd}${lineEnd}`;
    joints.forEach(([early, joint], place) => {
      text = text.padEnd((place + 1) * PIECE - early, `${"y".repeat(900)}${lineEnd}`) + joint;
    });
    return mark + text + end;
  });

test("an article gives the same bytes in pieces as whole, in every format", async () => {
  const directory = scratch();
  const innConf = put(join(directory, "inn.conf"), `patharticles: ${directory}\n`);
  const origins = fc.constantFrom({}, { format: "wire" }, { format: "text" }, { innConf });
  const encodings = new Set();
  const same = async (text, origin, step) => {
    const entry = entryOf(put(join(directory, "1"), text), origin);
    const large = locate(entry);
    expect(await large.runScan(entry, false)).toBeUndefined();
    const { block } = await inPieces(large, step);
    expect([block === whole(entry), large.blockLength]).toEqual([true, block.length]);
    expect(block.search(/\n\.\r?\n/)).toBe(block.length - 4);
    expect(block.slice(-5)).toBe("\r\n.\r\n");
    encodings.add(large.scan.encoding);
  };
  await fc.assert(fc.asyncProperty(stored, origins, fc.integer({ min: 1, max: 3 }), same), { numRuns: 400 });
  expect(encodings.size).toBe(4);
});

test("CRLF text that ends like wire format is known by one dot, however late it comes", async () => {
  const text = article(1, {}, `..\n${filler(5 * MIB)}.late\n.\n`).replaceAll("\n", "\r\n");
  const entry = entryOf(put(join(scratch(), "1"), text));
  const large = locate(entry);
  await large.runScan(entry, false);
  expect((await inPieces(large, 16)).block === wire(text)).toBe(true);
});

const TEXT = article(1, {}, filler(3 * MIB));
const CHANGED = article(1, {}, `${"y".repeat(99)}\n`.repeat(Math.ceil((3 * MIB) / 100)));
const CHANGES = {
  shrinks: (path) => truncateSync(path, 2.5 * MIB),
  grows: (path) => appendFileSync(path, "more\n"),
  "is removed": (path) => rmSync(path),
  "is replaced": (path) => renameSync(put(`${path}.new`, CHANGED), path),
  "is written over, and keeps its size and date": (path) => {
    writeFileSync(path, CHANGED, { flag: "r+" });
    utimesSync(path, 1e9, 1e9);
  },
};

test.each(Object.keys(CHANGES))(
  "a file that %s during the scan, or after it, is not finished",
  async (change) => {
    for (const changesAfter of [1, 3]) {
      const path = put(join(scratch(), "1"), TEXT);
      let done = 0;
      const large = locate(entryOf(path), () => ++done === changesAfter && CHANGES[change](path));
      const scanFault = await large.runScan(entryOf(path), false);
      const { block, fault } = scanFault ? { block: "", fault: scanFault } : await inPieces(large, 4);
      expect([done > changesAfter, fault?.kind, wire(TEXT).startsWith(block)]).toEqual([
        true,
        "unavailable",
        true,
      ]);
      expect(block.length).toBe(changesAfter === 1 ? 0 : wire(TEXT.slice(0, 4 * PIECE)).length - 5);
    }
  },
);

test("a large file with another id is missing", async () => {
  const entry = entryOf(put(join(scratch(), "1"), article(2, {}, filler(MIB))));
  expect(await locate(entry).runScan(entry, false)).toMatchObject({ kind: "missing" });
});

test("a data block that is passed on ends where its own line ends say, however it arrives", () => {
  const blocks = ["", "A: b\r\n\r\nbare\n.\r\nmore\r\n.\n\n.\n..\r\n", "A: b\n\nLF only\n"];
  fc.assert(
    fc.property(fc.constantFrom(...blocks), fc.integer({ min: 1, max: 60 }), (block, step) => {
      const events = [""];
      const parser = new ReplyParser((code) => {
        if (code !== 220) return events.push(code);
        const receive = (piece) => {
          events[0] += piece;
        };
        return parser.expectBlock(100, () => events.push("end"), receive);
      });
      const stream = Buffer.from(`220 0\r\n${block}.\r\n205 bye\r\n`);
      for (let at = 0; at < stream.length; at += step) parser.push(stream.subarray(at, at + step));
      expect(events).toEqual([block, "end", 205]);
    }),
  );
});
