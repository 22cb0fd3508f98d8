import {
  appendFileSync,
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { newspump, send, start } from "../../support/cli.ts";
import {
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
} from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

const arrived = (texts) => new Map(texts.map((text) => [/Message-ID: (\S+)/.exec(text)[1], wire(text)]));
const three = range(3).map((number) => article(number));
/** Runs a command with a file as its standard input. */
const redirected = (file) => ["sh", "-c", 'exec "$@" < "$0"', file];

describe("what is still being written is left, and a second send has it whole", () => {
  test.each([
    ["an mbox that stops at a line end", mbox(three), -"The end\n\n".length],
    ["a gzipped batch", gzipSync(rnews(three)).toString("latin1"), -12],
  ])("%s", async (_, content, cut) => {
    const directory = scratch();
    const file = join(directory, "archive");
    const peer = await startPeer();
    const fd = openSync(file, "w");
    writeSync(fd, content.slice(0, cut), null, "latin1");
    const first = await send(peer, file, "--state", join(directory, "state"));
    expect([first.code, first.json.invalid, peer.articles.has(idOf(3))]).toEqual([75, 0, false]);
    expect(first.stderr).toContain(`${file} is still being written`);
    writeSync(fd, content.slice(cut), null, "latin1");
    closeSync(fd);
    const second = await send(peer, file, "--state", join(directory, "state"));
    expect([second.code, second.books.refused, peer.articles]).toEqual([0, 0, arrived(three)]);
  });

  test.each([
    ["an article file", false],
    ["an article file on standard input", true],
  ])("%s", async (_, stdin) => {
    const file = join(scratch(), "article");
    const peer = await startPeer();
    const run = () =>
      newspump(["send", "--to", peer.url, stdin ? "-" : file], { under: stdin ? redirected(file) : [] });
    const fd = openSync(file, "w");
    writeSync(fd, article(1).slice(0, -"The end\n".length));
    expect([(await run()).code, peer.articles.size]).toEqual([75, 0]);
    writeSync(fd, "The end\n");
    closeSync(fd);
    expect([(await run()).code, peer.articles]).toEqual([0, arrived([article(1)])]);
  });

  test("an mbox in a directory", async () => {
    const directory = scratch();
    const peer = await startPeer();
    const fd = openSync(join(directory, "archive"), "w");
    writeSync(fd, mbox(three).slice(0, -9));
    expect([(await send(peer, directory)).code, peer.articles.has(idOf(3))]).toEqual([75, false]);
    writeSync(fd, mbox(three).slice(-9));
    closeSync(fd);
    expect([(await send(peer, directory)).code, peer.articles]).toEqual([0, arrived(three)]);
  });

  test("the last line of a list on standard input", async () => {
    const { directory, list } = spoolOf(12);
    const peer = await startPeer();
    const fd = openSync(list, "w");
    writeSync(fd, "spool/2\nspool/1");
    const run = () => newspump(["send", "--to", peer.url, "-"], { under: redirected(list), cwd: directory });
    expect([(await run()).code, peer.bodies]).toEqual([75, [idOf(2)]]);
    writeSync(fd, "2");
    closeSync(fd);
    expect([(await run()).code, [...peer.articles.keys()]]).toEqual([0, [idOf(2), idOf(12)]]);
  });
});

test.each([
  ["an mbox without its last empty line is sent", mbox(three).slice(0, -1), 0, 3],
  ["a batch that is cut short is invalid", rnews(three).slice(0, -20), 65, 2],
  ["a gzip file that is cut short is invalid", gzipSync(rnews(three)).toString("latin1").slice(0, -8), 65, 3],
])("once its writer has closed it and left it alone, %s", async (_, content, code, accepted) => {
  const file = join(scratch(), "archive");
  writeFileSync(file, content, "latin1");
  expect(await send(await startPeer(), file)).toMatchObject({ code, books: { accepted } });
});

test("a pipe that ends inside a path is warned of", async () => {
  const peer = await startPeer();
  const { stderr } = await newspump(["send", "--to", peer.url, "-"], {
    input: "spool/1",
    cwd: spoolOf(1).directory,
  });
  expect([stderr, peer.bodies]).toEqual([expect.stringContaining("may be cut short"), [idOf(1)]]);
});

describe("an archive that is gone when a send resumes", () => {
  test("has its queued articles sent, if it had been read", async () => {
    const directory = scratch();
    const peer = await absentPeer();
    const args = [put(join(directory, "batch"), rnews(three)), "--state", join(directory, "state")];
    expect((await send(peer, ...args, "--patience", "0")).books.pending).toBe(3);
    renameSync(args[0], `${args[0]}.away`);
    await peer.up();
    expect((await send(peer, ...args, join(directory, "mistyped"))).code).toBe(66);
    expect([(await send(peer, ...args)).code, peer.articles]).toEqual([0, arrived(three)]);
  });

  test("is a gap if it was half read, and goes on when it is back", async () => {
    const directory = scratch();
    const file = join(directory, "batch");
    const peer = await startPeer();
    const args = [file, "--state", join(directory, "state")];
    const fd = openSync(file, "w");
    writeSync(fd, rnews(three).slice(0, -10));
    expect((await send(peer, ...args)).code).toBe(75);
    closeSync(fd);
    renameSync(file, `${file}.away`);
    expect(await send(peer, ...args)).toMatchObject({
      code: 66,
      stderr: expect.stringContaining(`gap in ${file}`),
    });
    appendFileSync(`${file}.away`, rnews(three).slice(-10));
    renameSync(`${file}.away`, file);
    expect([(await send(peer, ...args)).code, peer.count("CHECK"), peer.articles]).toEqual([
      0,
      3,
      arrived(three),
    ]);
  });
});

describe("large articles", () => {
  const large = (number, headers) => article(number, headers, `.dot\nFrom me\n${filler(2.5e6)}`);

  test("wait in files that export copies, and are routed, verified and reported by their archive's name", async () => {
    const directory = scratch();
    const [state, report, copies] = ["state", "report", "copies"].map((name) => join(directory, name));
    const wanted = [article(1), large(2), article(4)];
    const file = put(
      join(directory, "mbox"),
      mbox(wanted.toSpliced(2, 0, large(3, { Newsgroups: "alt.other" }))),
    );
    const peer = await absentPeer();
    const args = [file, "--state", state, "--groups", "misc.*"];
    expect((await send(peer, ...args, "--patience", "0")).books).toMatchObject({ pending: 3, filtered: 1 });
    expect(readdirSync(join(state, "queue.articles"))).toHaveLength(1);

    const exported = ["queue", "export", "--state", state, `127.0.0.1:${peer.port}`];
    expect(await newspump(exported)).toMatchObject({
      code: 65,
      stdout: "",
      stderr: expect.stringContaining("3 entries left out"),
    });
    const { stdout } = await newspump([...exported, "--articles", copies]);

    await peer.up();
    const { code, books } = await send(peer, ...args, "--verify", "--report", report);
    expect([code, books.verified, peer.articles]).toEqual([0, 3, arrived(wanted)]);
    expect(readFileSync(report, "utf8")).toContain(`accepted\t127.0.0.1:${peer.port}\t${idOf(2)}\t${file}\t`);
    const paths = stdout
      .trim()
      .split("\n")
      .map((line) => line.split(" ")[0]);
    expect(arrived(paths.map((path) => readFileSync(path, "latin1")))).toEqual(arrived(wanted));
  });

  test("from a pipe outlive a kill", async () => {
    const state = join(scratch(), "state");
    const peer = await absentPeer();
    const args = ["send", "--to", peer.url, "--state", state, "-"];
    const running = start(args, { input: wire(large(1)) });
    await until(async () => (await newspump(["queue", "list", "--state", state])).stdout.includes("stdin"));
    await running.stop("SIGKILL");
    await peer.up();
    expect([(await newspump(args)).code, peer.articles]).toEqual([0, arrived([large(1)])]);
  });
});
