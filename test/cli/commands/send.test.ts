import { execFileSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { configure, NEWSPUMP, newspump, send, start } from "../../support/cli.ts";
import { article, filler, idOf, put, range, scratch, spoolOf, wire } from "../../support/files.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { freePort, launch, UNPRIVILEGED } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

test("--json is the documented object, and a finished send leaves no state", async () => {
  const { spool, expected } = spoolOf(50);
  const [one, two] = [await startPeer(), await startPeer()];
  const home = scratch();
  const { code, json } = await newspump(
    ["send", "--json", "--to", one.url, "--to", `127.0.0.1:${two.port}`, spool],
    { env: { XDG_STATE_HOME: home } },
  );
  const books = {
    accepted: 50,
    refused: 0,
    rejected: 0,
    missing: 0,
    filtered: 0,
    expired: 0,
    failed: 0,
    pending: 0,
    bytes: [...expected.values()].join("").length,
  };
  expect(json).toEqual({
    peers: { [`127.0.0.1:${one.port}`]: books, [`127.0.0.1:${two.port}`]: books },
    invalid: 0,
    seconds: expect.any(Number),
  });
  expect([code, one.articles, two.articles]).toEqual([0, expected, expected]);
  expect(readdirSync(join(home, "newspump"))).toEqual([]);
  expect((await newspump(["send", "--to", one.url, spool])).stdout).toMatch(
    /^peer +accepted +refused.*\n127\S+ +0 +50 /,
  );
});

describe("article files", () => {
  const text = article(1, {}, `.first\n\xff\0 binary \r in a line\n${filler(9000)}..two\n.\nlast\n`);
  test.each([
    ["LF", text],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["mixed", text.replace("\n", "\r\n")],
    ["wire format", wire(text)],
    ["with a BOM", `\xef\xbb\xbf${text}`],
    ["without a last newline", text.slice(0, -1)],
  ])("%s arrive byte-exact", async (_, stored) => {
    const peer = await startPeer();
    await send(peer, put(join(scratch(), "article"), stored));
    expect(peer.articles).toEqual(new Map([[idOf(1), wire(text)]]));
  });

  test("--article-format text overrides the guess", async () => {
    const peer = await startPeer();
    await send(peer, put(join(scratch(), "article"), wire(text)), "--article-format", "text");
    expect(peer.articles.get(idOf(1))).toBe(wire(wire(text)));
  });

  test("--article-format wire cannot make an article's text a command", async () => {
    const peer = await startPeer();
    const file = put(join(scratch(), "article"), `${wire(article(1))}CHECK <smuggled@example.net>\r\n.\r\n`);
    await send(peer, file, "--article-format", "wire");
    expect(peer.commands).toEqual(["CAPABILITIES", `CHECK ${idOf(1)}`, `TAKETHIS ${idOf(1)}`, "QUIT"]);
  });

  test("of every size from nothing to megabytes arrive together", async () => {
    const { list, expected } = spoolOf(200, (number) => {
      const stored = article(
        number,
        {},
        filler(number % 40 === 0 ? 3e6 : number % 7 === 0 ? 70_000 : number - 1),
      );
      return number % 3 === 0 ? stored.replaceAll("\n", "\r\n") : stored;
    });
    const peer = await startPeer();
    await send(peer, list);
    expect(peer.articles).toEqual(expected);
  });
});

describe("a directory", () => {
  test("has its dotfiles skipped, and a crosspost offered once", async () => {
    const spool = scratch();
    const crosspost = put(join(spool, "a/b/1"), article(1, { Newsgroups: "a.b,c,d,e" }));
    put(join(spool, "c/7"), readFileSync(crosspost));
    linkSync(crosspost, join(spool, "c/8"));
    symlinkSync(crosspost, join(spool, "c/9"));
    for (const name of [".overview", ".hidden/2"]) put(join(spool, name), article(2));
    const peer = await startPeer();
    const { code } = await send(peer, spool);
    expect([code, peer.count("CHECK"), peer.bodies]).toEqual([0, 1, [idOf(1)]]);
  });

  test("has what is no article named, and the rest sent", async () => {
    const { spool, expected } = spoolOf(3);
    put(join(spool, "empty"), "");
    put(join(spool, "anonymous"), article(9, { "Message-ID": undefined }));
    put(join(spool, "odd\n\x1b[2Jname"), "words\n");
    execFileSync("mkfifo", [join(spool, "fifo")]);
    symlinkSync("/dev/zero", join(spool, "device"));
    symlinkSync(spool, join(spool, "loop"));
    put(join(spool, "d/".repeat(101), "deep"), article(10));
    const peer = await startPeer();
    const { code, json, stderr } = await send(peer, spool);
    expect([code, json.invalid, peer.articles]).toEqual([65, 6, expected]);
    for (const line of [
      "empty is invalid: it is empty",
      "anonymous is invalid: it has no Message-ID",
      "fifo is invalid: it is not a regular file",
      "device is invalid",
      "odd\\x0a\\x1b[2Jname is invalid",
      "more than 100 directories deep",
    ]) {
      expect(stderr).toContain(line);
    }
  });
});

describe("a list", () => {
  const utf16 = (text) => Buffer.from(`\ufeff${text}`, "utf16le");
  test.each([
    ["with a BOM and CRLF", (text) => `\xef\xbb\xbf${text.replaceAll("\n", "\r\n")}`],
    ["in UTF-16", utf16],
    ["in big-endian UTF-16", (text) => utf16(text).swap16()],
    ["with tabs, comments and blank lines", (text) => `# made by hand\n\n${text.replaceAll(" ", "\t")}\n\n`],
    ["without a last newline", (text) => text.trimEnd()],
    ["without ids", (text) => text.replace(/ <.*/g, "")],
    ["with more fields", (text) => text.replaceAll("\n", " 1234 feed\n")],
  ])("%s gives the same, from a file or stdin", async (_, save) => {
    const { directory, lines, expected } = spoolOf(5);
    const list = put(join(directory, "list"), save(lines.join("")));
    const [one, two] = [await startPeer(), await startPeer()];
    const results = await Promise.all([
      send(one, list),
      newspump(["send", "--to", two.url, "-"], { input: readFileSync(list), cwd: directory }),
    ]);
    expect([results.map(({ code }) => code), one.articles, two.articles]).toEqual([
      [0, 0],
      expected,
      expected,
    ]);
  });

  test("may name paths with spaces or bytes that are not UTF-8, under --spool-root", async () => {
    const { spool, expected } = spoolOf(2);
    renameSync(join(spool, "1"), join(spool, "with space"));
    renameSync(join(spool, "2"), Buffer.from(`${spool}/caf\xe9`, "latin1"));
    const peer = await startPeer();
    await send(peer, put(join(scratch(), "list"), `with space\ncaf\xe9 ${idOf(2)}\n`), "--spool-root", spool);
    expect(peer.articles).toEqual(expected);
  });

  test("has a bad line named by its number, and a file that is gone counted missing", async () => {
    const { directory, spool, lines } = spoolOf(3);
    rmSync(join(spool, "2"));
    const list = put(join(directory, "list"), `${lines.join("")}spool/1 <no end\n`);
    const { code, json, books, stderr } = await send(await startPeer(), list);
    expect([code, json.invalid, books.accepted, books.missing]).toEqual([65, 1, 2, 1]);
    expect(stderr).toContain(`${list}:4 is invalid: the message-id <no`);
  });

  test("is sent from before it has ended", async () => {
    const { directory, lines } = spoolOf(2);
    const peer = await startPeer();
    const running = start(["send", "--to", peer.url, "-"], { input: null, cwd: directory });
    running.child.stdin.write(lines[0]);
    await until(() => peer.articles.size === 1);
    running.child.stdin.end(lines[1]);
    expect([(await running.ended).code, peer.articles.size]).toEqual([0, 2]);
  });

  test("has no file opened that the peer does not want", async () => {
    const { spool, list } = spoolOf(3);
    rmSync(spool, { recursive: true });
    const peer = await startPeer({ command: (verb, id) => (verb === "CHECK" ? `438 ${id}` : undefined) });
    expect((await send(peer, list)).books).toMatchObject({ refused: 3, missing: 0 });
  });
});

describe("an unfinished send", () => {
  test("ends on Ctrl-C with QUIT and advice, and is resumed with nothing offered twice", async () => {
    const { list, expected } = spoolOf(300, (number) => article(number, {}, filler(2000)));
    const peer = await startPeer();
    const options = { env: { XDG_STATE_HOME: scratch() } };
    const args = ["send", "--json", "--to", peer.url, list];
    const running = start([...args, "--rate", "200kB/s"], options);
    await until(() => peer.articles.size > 0);
    const first = await running.stop("SIGINT");
    expect([first.code, first.books.accepted, peer.commands.at(-1)]).toEqual([
      75,
      peer.articles.size,
      "QUIT",
    ]);
    expect(first.stderr).toContain("run the same command again");
    const second = await newspump(args, options);
    expect([second.code, second.books.accepted, second.books.refused]).toEqual([0, first.books.pending, 0]);
    expect(peer.articles).toEqual(expected);
  });

  test("serves the living peer, ends at its timeout, and later serves only the other", async () => {
    const { directory, spool, expected } = spoolOf(30);
    const [dead, alive] = [await absentPeer(), await startPeer()];
    const args = [spool, "--to", alive.url, "--state", join(directory, "state")];
    const first = await send(dead, ...args, "--timeout", "4s");
    expect([first.code, first.books.pending, alive.articles]).toEqual([75, 30, expected]);
    expect(first.stderr.match(/cannot connect to 127\S+: connection refused/g)).toHaveLength(1);
    await dead.up();
    expect([(await send(dead, ...args)).code, dead.articles, alive.count("CHECK")]).toEqual([
      0,
      expected,
      30,
    ]);
    expect(existsSync(join(directory, "state"))).toBe(false);
  });

  test("keeps a second instance out", async () => {
    const { directory, spool } = spoolOf(1);
    const peer = await startPeer({ greet: () => false });
    const args = ["send", "--to", peer.url, "--state", join(directory, "state"), spool];
    const { child } = start(args);
    await until(() => peer.sessions.length > 0);
    expect(await newspump(args)).toMatchObject({
      code: 75,
      stderr: expect.stringContaining(`pid ${child.pid}`),
    });
  });
});

test("a state directory that cannot be removed is left empty", async () => {
  const { spool } = spoolOf(1);
  const [peer, parent] = [await startPeer(), scratch()];
  mkdirSync(join(parent, "state"));
  chmodSync(parent, 0o555);
  const { code } = await newspump(["send", "--to", peer.url, "--state", join(parent, "state"), spool], {
    under: UNPRIVILEGED,
  });
  chmodSync(parent, 0o755);
  expect([code, readdirSync(join(parent, "state"))]).toEqual([0, []]);
});

test("a listed file that stays cut off is sent after a warning", async () => {
  const { list, spool } = spoolOf(1);
  const cut = article(1).slice(0, -3);
  put(join(spool, "1"), cut);
  const peer = await startPeer();
  const running = start(["send", "--to", peer.url, list]);
  // Until it has been looked at, it is never quiet for two seconds, however long the start takes.
  const touch = () => utimesSync(join(spool, "1"), new Date(), new Date());
  touch();
  const timer = setInterval(touch, 1000);
  await running.says(/still being written/).finally(() => clearInterval(timer));
  const { code, stderr } = await running.ended;
  expect([code, peer.articles.get(idOf(1))]).toEqual([0, wire(`${cut}\n`)]);
  expect(stderr).toContain("has been cut off, and if it stays so it will be sent as it is");
});

test("--to takes a configured peer, with its rules", async () => {
  const { directory, spool } = spoolOf(4, (number) =>
    article(number, { Newsgroups: number === 1 ? "comp.a" : "misc.b" }),
  );
  const config = configure(directory, { alpha: [await startPeer(), 'groups = "comp.*"'] });
  const { json } = await newspump(["send", "--json", "--to", "alpha", "-c", config, spool]);
  expect(json.peers.alpha).toMatchObject({ accepted: 1, filtered: 3 });
});

test("--rate bounds the bytes a second", async () => {
  const { list } = spoolOf(10, (number) => article(number, {}, filler(20_000)));
  const { json, books } = await send(await startPeer(), list, "--rate", "100kB/s");
  expect(books.bytes / json.seconds).toBeLessThan(100_000);
});

test.each([
  [["send", "--to", "127.0.0.1:1", "/nonexistent"], 66, "no such source: /nonexistent"],
  [["send", "."], 64, "name a peer with --to"],
  [["send", "--to", "http://x", "."], 64, "must start with nntp://"],
  [["send", "--to", "127.0.0.1:1", "--tiemout", "1", "."], 64, "did you mean --timeout?"],
  [["send", "--to", "127.0.0.1:1", "--mode", "fast", "."], 64, "one of adaptive, check, take, ihave"],
  [["sned"], 64, "did you mean send?"],
  [["run", "-c", "/nonexistent"], 78, "/nonexistent: cannot read it"],
  [
    ["send", "--to", "127.0.0.1:1", "--state", "/dev/null/x", "."],
    74,
    "cannot open the queue in /dev/null/x",
  ],
])("%j gets one line and exit %i", async (args, code, text) => {
  const result = await newspump(args);
  expect([result.code, result.stderr.split("\n")]).toEqual([code, [expect.stringContaining(text), ""]]);
});

test("a wrong host is named", async () => {
  const env = { NODE_OPTIONS: "--require ./test/support/two-addresses.cjs" };
  const { code, stderr } = await newspump(
    ["send", "--to", "wrong.example.net", "--patience", "0", spoolOf(1).list],
    { env },
  );
  expect([code, stderr]).toEqual([
    75,
    expect.stringContaining("cannot connect to wrong.example.net:119: no such host"),
  ]);
});

test("a terminal shows each peer's rate, mode and time left", async () => {
  const { list } = spoolOf(100, (number) => article(number, {}, filler(2000)));
  const command = [...NEWSPUMP, "send", "--to", (await startPeer()).url, "--rate", "100kB/s", list].join(" ");
  const { stdout } = await launch(["script", "-qec", command, "/dev/null"], {
    input: null,
    env: { XDG_STATE_HOME: scratch() },
  }).ended;
  expect(stdout).toMatch(/\d+\/100 \d+\/s [\d.]+ kB\/s check-first [\d.]+s left/);
});

test("the progress says why a peer that defers everything is waited for", async () => {
  const peer = await startPeer({
    command: (verb, id) => (verb === "CHECK" ? `431 ${id} paused` : undefined),
  });
  const running = start(["send", "--to", peer.url, "--reply-timeout", "5s", spoolOf(3).list]);
  expect((await running.says(/0\/3 waiting: .*/))[0]).toContain("it keeps deferring articles: 431 paused");
});

test("the demo feeds both sinks", async () => {
  const { code, json } = await newspump(["demo", "--json", "--articles", 300]);
  const { accepted, refused } = json.peers["ihave-only"];
  expect([code, json.peers.streaming.accepted, accepted + refused, refused > 0]).toEqual([0, 300, 300, true]);
});

test("the sink stores what it wants", async () => {
  const { directory, spool } = spoolOf(100);
  const [port, store] = [await freePort(), join(directory, "store")];
  const sink = start(["sink", "--json", "--port", port, "--want", 50, "--delay", "5ms", "--store", store]);
  await sink.says(/listens on nntp:\/\/127.0.0.1/);
  const { books } = await send({ url: `127.0.0.1:${port}` }, spool);
  const stored = readdirSync(store).map((name) => readFileSync(join(store, name), "latin1"));
  expect(range(100).map((number) => article(number))).toEqual(expect.arrayContaining(stored));
  expect([books.accepted, books.refused > 25, (await sink.stop()).json.accepted]).toEqual([
    stored.length,
    true,
    stored.length,
  ]);
});
