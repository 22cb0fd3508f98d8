// What every store must do (src/spool/stores/store.ts). Each is driven through the reader's own jobs.
import { readFileSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { compileKernel, createMemory } from "../../../src/article/kernel.ts";
import { sliceBlock } from "../../../src/article/wire.ts";
import { pack, pick } from "../../../src/base/packed-entries.ts";
import { MIB } from "../../../src/base/units.ts";
import { dialTcp } from "../../../src/link/dial.ts";
import { defaultLink } from "../../../src/link/settings.ts";
import { parseAddress } from "../../../src/nntp/address.ts";
import { LargeArticle } from "../../../src/spool/cache/large-article.ts";
import { foundReference } from "../../../src/spool/stores/files/found-store.ts";
import { inlineReference } from "../../../src/spool/stores/inline-store.ts";
import { RemoteSpoolReader } from "../../../src/spool/stores/remote/remote-reader.ts";
import { RemoteServer } from "../../../src/spool/stores/remote/remote-server.ts";
import { remoteReference } from "../../../src/spool/stores/remote/remote-store.ts";
import { STORES, storeOf } from "../../../src/spool/stores/table.ts";
import { createJobs } from "../../../src/spool/threads/create-jobs.ts";
import { WORKSPACE_BYTES } from "../../../src/spool/threads/workspace.ts";
import { storeArticle } from "../../support/diablo.ts";
import { article, idOf, put, scratch, wire } from "../../support/files.ts";
import { longBody } from "../../support/large.ts";
import { readerServer } from "../../support/reader-server.ts";

const ARENA = 16 * MIB;
const memory = createMemory(ARENA + WORKSPACE_BYTES);
const bytes = Buffer.from(memory.buffer);
const jobs = createJobs({ memory, kernel: compileKernel(), workspace: ARENA, sharedQueue: false });
const threads = { bytes, capacity: 2, run: async (name, job) => jobs[name](structuredClone(job)) };

const diablo = (kind) => (text, root) => {
  const [path, , ...fields] = storeArticle(root, "D.01/B.0", text, kind).trim().split(" ");
  const reference = `\0d${fields.join(" ")} ${path}`;
  return {
    reference,
    file: join(root, path),
    listed: join(root, path),
    remove: () => rmSync(join(root, path)),
  };
};

function plainFile(text, root, referenceOf) {
  const file = put(join(root, "a/1"), text);
  return { reference: referenceOf("a/1"), file, listed: file, remove: () => rmSync(file) };
}

/** Each stores a text under `root`. `listed` is how an export names it, and `file` what a move takes along. */
const KINDS = {
  path: (text, root) => plainFile(text, root, (path) => path),
  found: (text, root) => plainFile(text, root, (path) => foundReference(path, text.length)),
  inline: (text) => ({ reference: inlineReference(text) }),
  diablo: diablo("wire"),
  "gzipped diablo": diablo("text gzip"),
  token(text, root) {
    const reference = "@0200AABBCCDD000100000000000000000000@";
    const file = put(join(root, "time-00/bb/cc/0001-aadd"), wire(text));
    const innConf = put(join(root, "../inn.conf"), `pathnews: ${root}\npatharticles: ${root}\n`);
    put(join(root, "other"), "");
    return { reference, origin: { innConf }, listed: reference, remove: () => rmSync(file) };
  },
  async remote(text) {
    const source = await readerServer();
    source.post("misc.test", [1]);
    source.textOf = () => text;
    const log = { enabled: () => false, info: () => {} };
    const server = new RemoteServer(defaultLink(parseAddress(source.url)), dialTcp, log);
    const reader = new RemoteSpoolReader(threads, scratch());
    reader.servers.set(server.url, server);
    onTestFinished(() => server.close());
    const reference = remoteReference(text.length, { group: "misc.test", number: 1 });
    return { reference, reader, origin: { server: server.url }, remove: () => source.unlisted.add(1) };
  },
};

async function stored(kind, text, more = {}) {
  const root = join(scratch(), "spool");
  const entry = await KINDS[kind](text, root);
  return { reader: threads, ...entry, origin: { root, format: "auto", ...entry.origin, ...more } };
}

const jobOf = ({ reference, origin }) => ({
  origin: JSON.stringify(origin),
  entries: pack([idOf(1)], [reference]),
});

/** The data block that a peer would get for article 1, or the fault. */
async function sent(entry) {
  const { reader } = entry;
  const job = { ...jobOf(entry), start: 0, end: ARENA, headersOnly: false, longestWhole: MIB };
  const { ends, faults, large, doubledDots } = await reader.run("frame", job);
  if (faults.has(0)) return faults.get(0);
  if (large.has(0)) {
    const pieces = new LargeArticle(reader, large.get(0));
    onTestFinished(() => pieces.release());
    const result = (await pieces.runScan(jobOf(entry), false)) ?? (await pieces.read(0, 100, 100));
    return result.cause ? result : bytes.toString("latin1", 100, result.end);
  }
  const slices = [];
  sliceBlock(bytes, `TAKETHIS ${idOf(1)}\r\n`.length, ends[0], doubledDots.get(0), slices);
  return Buffer.concat(slices).toString("latin1");
}

const inspected = async (entry) =>
  (await entry.reader.run("inspect", { ...jobOf(entry), fields: "headers" }))[0];

const SIZES = [
  ["small", "A line\n.with a dot\n"],
  ["large", longBody(1_500_000)],
];

test("every store is tried", async () => {
  const entries = await Promise.all(Object.keys(KINDS).map((kind) => stored(kind, article(1))));
  const owners = entries.map(({ reference }) =>
    STORES.filter((store) => store.owns(reference, 0, reference.length)),
  );
  expect([owners.every(({ length }) => length === 1), new Set(owners.flat()).size]).toEqual([
    true,
    STORES.length,
  ]);
});

describe.each(Object.keys(KINDS))("the %s store", (kind) => {
  describe.each(SIZES)("with a %s article", (_, body) => {
    test("gives its bytes and its headers", async () => {
      const text = article(1, {}, body);
      const entry = await stored(kind, text);
      expect((await sent(entry)) === wire(text)).toBe(true);
      expect(await inspected(entry)).toMatchObject({
        id: idOf(1),
        headers: expect.stringContaining("Newsgroups: misc.test"),
      });
    });

    test("has it repaired, and leaves the body alone", async () => {
      const entry = await stored(kind, article(1, { Subject: undefined }, body), { repair: true });
      const block = await sent(entry);
      expect(block.slice(0, 1000)).toContain("\r\nSubject: (none)\r\n");
      expect(block.slice(block.indexOf("\r\n\r\n") + 4) === wire(body)).toBe(true);
      expect((await inspected(entry)).repairs).toEqual(["missing_subject"]);
    });

    test.each([{}, { repair: true }])("cannot pass off another article for it (%o)", async (more) => {
      const entry = await stored(kind, article(2, { Subject: undefined }, body), more);
      expect([await sent(entry), await inspected(entry)]).toMatchObject([
        { kind: "missing" },
        { kind: "missing" },
      ]);
    });
  });

  test("gives an article without a Message-ID only if it was asked for by its id", async () => {
    const text = article(1).replace("Message-ID:", "Message-ID: <1@test.example.net>\nX:");
    const bare = article(1, { "Message-ID": undefined });
    // Diablo's line takes the id from the text.
    const entry = await stored(kind, kind.includes("diablo") ? `A: b\n\n${text}` : bare);
    if (storeOf(entry.reference).medium !== "spool") expect(await sent(entry)).toBe(wire(bare));
    else expect((await sent(entry)).kind).toMatch(/invalid|missing/);
  });

  test("calls an article missing once it is gone", async () => {
    const entry = await stored(kind, article(1));
    entry.remove?.();
    expect((await sent(entry)).kind).toBe(
      storeOf(entry.reference).medium === "entry" ? undefined : "missing",
    );
  });

  test("finds a file again in a spool that has moved", async () => {
    const entry = await stored(kind, article(1));
    const { reference, origin } = entry;
    const hints = { paths: [], roots: [`${origin.root}.new`] };
    if (entry.file) renameSync(origin.root, hints.roots[0]);
    const places = storeOf(reference).elsewhere?.(reference, origin, hints) ?? [entry];
    expect(await sent({ ...entry, ...places[0] })).toBe(wire(article(1)));
  });

  test("exports a line or a file, or says why it cannot", async () => {
    const { reference, origin, listed } = await stored(kind, article(1));
    const store = storeOf(reference);
    const exported = store.export(reference, origin);
    if (store.medium === "spool") expect(exported.location).toBe(listed);
    else if (store.medium === "server") expect(exported.leftOut).toContain("another server");
    else {
      const copy = join(scratch(), "copy");
      exported.saveAs(copy);
      expect(readFileSync(copy, "latin1")).toBe(article(1));
    }
    expect(store.describe(reference, origin)).toContain(listed ?? origin.server ?? origin.root);
  });
});

test("a server's article without a Message-ID is repaired to the id that it is offered under", async () => {
  const entry = await stored("remote", article(1, { "Message-ID": undefined }), { repair: true });
  expect(await sent(entry)).toContain(`\r\nMessage-ID: ${idOf(1)}\r\n`);
});

test("a server's articles are framed in whatever order a job has them", async () => {
  const { reader, reference, origin } = await stored("remote", article(1));
  const ranges = [2, 0, 1].map((from) => ({ from, to: from + 1 }));
  const entries = pick(pack(new Array(3).fill(idOf(1)), new Array(3).fill(reference)), ranges);
  const job = { origin: JSON.stringify(origin), entries, start: 0, end: ARENA, longestWhole: MIB };
  const { ends, faults } = await reader.run("frame", job);
  expect([faults.size, bytes.toString("latin1", 0, ends[2])]).toEqual([
    0,
    `TAKETHIS ${idOf(1)}\r\n${wire(article(1))}`.repeat(3),
  ]);
});
