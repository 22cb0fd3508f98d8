// A new file is read for its id and its frame at once.
import { execFileSync } from "node:child_process";
import { linkSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, newspump, SPOOL_SOURCE, send, start, status } from "../../support/cli.ts";
import { article, filler, idOf, put, range, spoolOf, wire } from "../../support/files.ts";
import { digests } from "../../support/large.ts";
import { firstTimes, startPeer } from "../../support/peer.ts";
import { systemCalls } from "../../support/system-calls.ts";
import { until } from "../../support/wait.ts";

const SHAPES = [
  (number) => article(number),
  (number) => wire(article(number)),
  (number) => article(number, {}, `${filler(9000)}.dot\n${filler(9000)}`).replaceAll("\n", "\r\n"),
  (number) => article(number, { "Message-ID": `\n ${idOf(number)}` }),
  (number) => article(number, { Newsgroups: "misc.test,misc.misc" }),
  (number) => article(number, {}, filler(number % 50 === 5 ? 70_000 : 20_000)),
  (number) => `\xef\xbb\xbf${article(number)}`,
];

test.each([
  ["koffi", {}, /using posix_fadvise/],
  ["the portable path", { NEWSPUMP_PORTABLE: "1" }, /portable path/],
])("by %s, articles of every shape arrive once and whole", async (_name, more, said) => {
  const make = (number) => SHAPES[number % SHAPES.length](number);
  const { directory, spool, expected } = spoolOf(1500, make);
  for (const number of range(1500)) {
    const text = make(number).replace("\xef\xbb\xbf", "");
    expected.set(idOf(number), number % SHAPES.length === 1 ? text : wire(text));
    if (number % SHAPES.length === 4 && number % 2)
      linkSync(join(spool, `${number}`), join(spool, `${number + 2000}`));
  }
  const [a, b] = [await startPeer(), await startPeer()];
  const config = configure(directory, { a, b: [b, 'groups = "misc.misc"'] }, SPOOL_SOURCE);
  const run = (env) => newspump(["run", "-v", "--json", "-c", config], { env });
  const { code, books, stderr } = await run(systemCalls(more).env);
  expect([code, books]).toMatchObject([0, { accepted: 1500, refused: 0 }]);
  expect(stderr).toMatch(said);
  expect(digests(a.articles)).toEqual(digests(expected));
  expect(b.articles.size).toBe(214);
  // The other path finds the same stamps.
  await run({ NEWSPUMP_PORTABLE: more.NEWSPUMP_PORTABLE ? "0" : "1" });
  expect((await status(config)).peers.a.entries).toBe(1500);
});

test("a file is opened once while the peer keeps up", async () => {
  const calls = systemCalls();
  const { spool, expected } = spoolOf(6000);
  const peer = await startPeer();
  await newspump(["send", "--to", peer.url, spool], { env: calls.env });
  expect(peer.articles).toEqual(expected);
  // The first are read before the peer has greeted, and a busy machine may keep it from others.
  expect(calls.count("pread")).toBeLessThan(11_000);
});

test("with too few descriptors to open many files at once, they are all sent", async () => {
  const { spool, expected } = spoolOf(600, (number) =>
    article(number, {}, filler(number % 7 ? 100 : 20_000)),
  );
  const peer = await startPeer();
  const { code } = await newspump(["send", "--to", peer.url, spool], { under: ["prlimit", "--nofile=80"] });
  expect([code, digests(peer.articles)]).toEqual([0, digests(expected)]);
});

test("a queue inside the spool keeps its locks", async () => {
  const { directory, spool } = spoolOf(10);
  const config = configure(
    directory,
    { peer: await startPeer() },
    `[queue]\npath = "spool/state"\n${SPOOL_SOURCE}`,
  );
  const daemon = start(["daemon", "-c", config]);
  await daemon.says(/control-.* is not a regular file/);
  const { ino } = statSync(join(spool, "state/queue.mdb-lock"));
  expect(readFileSync("/proc/locks", "utf8")).toMatch(new RegExp(`POSIX .*:${ino} `));
});

test("an article that is cancelled while the peer defers it is not sent from memory later", async () => {
  const { spool } = spoolOf(4000);
  const first = firstTimes(2);
  const peer = await startPeer({
    command: (verb, id) => (verb === "CHECK" && id === idOf(4000) && first(id) ? `431 ${id}` : undefined),
  });
  const sending = send(peer, "--mode", "check", spool);
  await until(() => peer.commands.includes(`CHECK ${idOf(4000)}`));
  rmSync(join(spool, "4000"));
  expect((await sending).books).toMatchObject({ accepted: 3999, missing: 1 });
});

test("the kernel is told what is coming from a cold spool, and not from a warm one", async () => {
  // Not in /tmp, which may be in memory.
  const spool = execFileSync("mktemp", ["-d", "-p", "/var/tmp"], { encoding: "utf8" }).trim();
  const files = range(1000).map((number) => put(join(spool, `${number}`), article(number)));
  const advised = async () => {
    const [calls, peer] = [systemCalls(), await startPeer()];
    await newspump(["send", "--to", peer.url, spool], { env: calls.env });
    expect(peer.articles.size).toBe(1000);
    return calls.count("posix_fadvise");
  };
  try {
    execFileSync("sync", files);
    execFileSync("sh", ["-c", 'for f; do dd if="$f" iflag=nocache count=0 status=none; done', "-", ...files]);
    expect(await advised()).toBeGreaterThan(800);
    expect(await advised()).toBeLessThan(400);
  } finally {
    rmSync(spool, { recursive: true });
  }
});
