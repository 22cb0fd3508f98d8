import {
  appendFileSync,
  chmodSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, SPOOL_SOURCE, send, start, status } from "../support/cli.ts";
import { article, filler, idOf, put, range, scratch, spoolOf, wire } from "../support/files.ts";
import { absentPeer, firstTimes, startPeer } from "../support/peer.ts";
import { freePort, output, UNPRIVILEGED } from "../support/process.ts";
import { sleep, until } from "../support/wait.ts";

const limit = ({ child }, setting) => output(["prlimit", "--pid", child.pid, setting]);

describe("no room for the queue", () => {
  test("ends a send with the cause, and it resumes", async () => {
    const { directory, list, expected } = spoolOf(5000);
    const peer = await startPeer();
    const args = ["send", "--to", peer.url, "--state", join(directory, "state"), list];
    const { code, stderr } = await newspump(args, { under: ["prlimit", "--fsize=100000"] });
    expect([code, stderr]).toEqual([74, expect.stringMatching(/cannot write the queue .*queue.mdb/)]);
    expect([(await newspump(args)).code, peer.articles]).toEqual([0, expected]);
  });

  test("makes a daemon unhealthy until there is room again", async () => {
    const { directory, list, add, expected } = spoolOf(1);
    const [peer, port] = [await startPeer(), await freePort()];
    const daemon = start([
      "daemon",
      "-c",
      configure(directory, { peer }, `[metrics]\nlisten = ${port}\n${LIST_SOURCE}`),
    ]);
    const health = async () => (await fetch(`http://127.0.0.1:${port}/healthz`)).status;
    await until(() => peer.articles.size === 1);
    await limit(daemon, `--fsize=${statSync(join(directory, "state/queue.mdb")).size}:`);
    appendFileSync(list, range(3000, 2).map(add).join(""));
    await daemon.says(/cannot write the queue/);
    expect(await health()).toBe(503);
    await limit(daemon, "--fsize=unlimited:");
    await until(() => peer.articles.size === 3001);
    expect([peer.articles, await health(), (await daemon.stop()).code]).toEqual([expected, 200, 0]);
  });
});

describe("a spool file", () => {
  /** `change` happens between the scan and the sending. */
  async function feed(change, ...flags) {
    const { directory, spool, expected } = spoolOf(3);
    const once = firstTimes();
    const peer = await startPeer({
      command: (verb) => void (verb === "CHECK" && once() && change(join(spool, "2"), spool)),
    });
    const args = ["send", "--json", "--to", peer.url, "--state", join(directory, "state"), spool];
    const again = () => newspump(args, { under: UNPRIVILEGED });
    return {
      peer,
      spool,
      expected,
      again,
      ...(await newspump([...args, ...flags], { under: UNPRIVILEGED })),
    };
  }

  test("that vanishes is missing", async () => {
    expect(await feed((file) => rmSync(file))).toMatchObject({ code: 0, books: { accepted: 2, missing: 1 } });
  });

  test("that becomes another article is not sent under the old id", async () => {
    expect((await feed((file) => put(file, article(9)))).books).toMatchObject({ accepted: 2, missing: 1 });
  });

  test("that grows is sent once it has rested", async () => {
    const { peer } = await feed((file) => {
      appendFileSync(file, "more");
      setTimeout(() => appendFileSync(file, " and more\n"), 500);
    });
    expect(peer.articles.get(idOf(2))).toBe(wire(`${article(2)}more and more\n`));
  });

  test("that cannot be read is failed and kept, not missing", async () => {
    const { code, books, stderr, spool, again, peer, expected } = await feed((file) => chmodSync(file, 0));
    expect([code, books.failed, books.missing, stderr]).toEqual([
      65,
      1,
      0,
      expect.stringContaining(`${spool}/2): permission denied`),
    ]);
    chmodSync(join(spool, "2"), 0o644);
    expect([(await again()).code, peer.articles]).toEqual([0, expected]);
  });

  test("on a spool that has been unmounted stays pending", async () => {
    const unmount = (_, spool) => renameSync(spool, `${spool}.away`) ?? mkdirSync(spool);
    expect(await feed(unmount, "--patience", "0")).toMatchObject({
      code: 75,
      books: { missing: 0, pending: 3 },
    });
  });
});

test("too few file descriptors lose nothing", async () => {
  const { directory, add, expected } = spoolOf(1);
  const peer = await startPeer();
  const config = configure(directory, { peer }, `${SPOOL_SOURCE}interval = "500ms"`);
  const daemon = start(["daemon", "-c", config]);
  await until(() => peer.articles.size === 1);
  await limit(daemon, "--nofile=3:");
  peer.sessions[0].hangUp();
  range(600, 2).forEach(add);
  await daemon.says(/too many open files/);
  await sleep(1000);
  await limit(daemon, "--nofile=1024:");
  await until(() => peer.articles.size === 601);
  expect(peer.articles).toEqual(expected);
});

test.each([20, 24, 28, 32, 36, 40])(
  "a start with %i file descriptors ends in success or a clear error",
  async (count) => {
    const { list, expected } = spoolOf(50);
    const peer = await startPeer();
    const { code, stderr } = await newspump(["send", "--to", peer.url, "--patience", "0", list], {
      under: ["prlimit", `--nofile=${count}`],
    });
    if (code === 0) expect(peer.articles).toEqual(expected);
    else expect(stderr).toMatch(/too many open files/i);
  },
);

test("a reader thread that crashes is replaced", async () => {
  const { spool, directory, expected } = spoolOf(1500);
  const peer = await startPeer();
  const env = {
    NODE_OPTIONS: "--require ./test/support/crashing-worker.cjs",
    CRASHES: put(join(directory, "crashes"), "xx"),
  };
  const { code } = await newspump(["send", "--to", peer.url, spool], { env });
  expect([code, statSync(env.CRASHES).size]).toEqual([0, 0]);
  expect(peer.articles).toEqual(expected);
});

test("a daemon whose readers have all died while idle scans again", async () => {
  const { directory, spool, expected } = spoolOf(600);
  renameSync(spool, `${spool}.new`);
  mkdirSync(spool);
  const peer = await startPeer();
  const env = { NODE_OPTIONS: "--require ./test/support/crashing-worker.cjs" };
  const daemon = start(["daemon", "-c", configure(directory, { peer }, `${SPOOL_SOURCE}interval = "2s"`)], {
    env,
  });
  await daemon.says(/connected/);
  await sleep(1000);
  renameSync(spool, `${spool}.old`);
  renameSync(`${spool}.new`, spool);
  await until(() => peer.articles.size === 600 || daemon.child.exitCode !== null);
  expect(peer.articles).toEqual(expected);
});

test.each([-1, 1])("a clock that jumps a year (%i) expires nothing and stalls nothing", async (direction) => {
  const { directory, list, add, expected } = spoolOf(5);
  const defers = firstTimes();
  const peer = await absentPeer({
    command: (verb, id) => (verb === "CHECK" && defers(id) ? `431 ${id}` : undefined),
  });
  const config = configure(directory, { peer: [peer, 'max_age = "1d"\nmax_backoff = "1s"'] }, LIST_SOURCE);
  const env = {
    NODE_OPTIONS: "--require ./test/support/jumping-clock.cjs",
    CLOCK: put(join(directory, "clock"), "0"),
  };
  start(["daemon", "-c", config], { env });
  await until(async () => (await status(config)).peers.peer.pending === 5);
  writeFileSync(env.CLOCK, String(direction * 365 * 86_400_000));
  appendFileSync(list, add(6));
  await sleep(3500);
  await peer.up();
  await until(() => peer.count("CHECK") >= 6);
  writeFileSync(env.CLOCK, "0");
  await until(() => peer.articles.size === 6);
  expect(peer.articles).toEqual(expected);
});

describe("what is over a limit is refused under a cap on the heap", () => {
  async function capped(source, ...flags) {
    const peer = await startPeer();
    return {
      peer,
      ...(await newspump(["send", "--json", "--to", peer.url, source, ...flags], {
        env: { NODE_OPTIONS: "--max-old-space-size=200" },
      })),
    };
  }
  const sparse = (file, start) => truncateSync(put(file, start), 1 << 30) ?? file;

  test("an article, and a header section", async () => {
    const { spool, expected } = spoolOf(1, (number) => article(number, {}, filler(60e6)));
    sparse(join(spool, "huge"), article(2));
    put(join(spool, "headers"), article(3, { X: "x".repeat(2e6) }));
    const { code, stderr, peer } = await capped(spool);
    expect([code, peer.articles.get(idOf(1)) === expected.get(idOf(1)), peer.articles.size]).toEqual([
      65,
      true,
      1,
    ]);
    expect(stderr).toContain("huge is invalid: it is larger than 67108864 bytes");
    expect(stderr).toContain("headers is invalid: its header section is longer than 1048576 bytes");
  });

  test("a line of a list", async () => {
    const { directory, lines } = spoolOf(2);
    const list = sparse(join(directory, "list"), lines[0]);
    appendFileSync(list, `\n${lines[1]}`);
    expect(await capped(list)).toMatchObject({
      code: 65,
      books: { accepted: 2 },
      stderr: expect.stringContaining("list:2 is invalid: the line is longer"),
    });
  });

  test.each(["#! rnews 99999999999\n", "From -1234567\nPath: x\n"])(
    "an archive that expands without end: %j",
    async (start) => {
      const zeros = gzipSync(Buffer.alloc(10e6));
      const bomb = put(
        join(scratch(), "bomb.gz"),
        Buffer.concat([gzipSync(start), ...range(1000).map(() => zeros)]),
      );
      expect(await capped(bomb)).toMatchObject({
        code: 65,
        stderr: expect.stringContaining("without an article"),
      });
    },
  );

  test("a multi-line reply", async () => {
    const peer = await startPeer({ command: () => `101 list\r\n${"MORE\r\n".repeat(20_000)}` });
    expect((await send(peer, spoolOf(1).list, "--patience", "0")).stderr).toContain(
      "a multi-line reply is longer than 65536 bytes",
    );
  });
});

test("with 64 descriptors, 60 peers take turns, and each gets everything", async () => {
  const { directory, expected } = spoolOf(20);
  const peers = {};
  for (const number of range(60)) peers[`p${number}`] = await startPeer();
  const config = configure(directory, peers, LIST_SOURCE);
  const { code, stderr } = await newspump(["run", "-c", config], { under: ["prlimit", "--nofile=64"] });
  expect([code, stderr]).toEqual([0, ""]);
  for (const { articles } of Object.values(peers)) expect(articles).toEqual(expected);
});
