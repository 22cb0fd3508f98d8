// Articles that go out in pieces.
import { appendFileSync, closeSync, openSync, renameSync, truncateSync, writeSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { configure, send, start } from "../../support/cli.ts";
import { article, idOf, put, range, scratch, spoolOf, wire } from "../../support/files.ts";
import { BEYOND_BUFFERS, digests, longBody } from "../../support/large.ts";
import { ihaveOnly, numberOf } from "../../support/nntp-server.ts";
import { firstTimes, startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

const mixed = (number) => article(number, {}, longBody(number % 3 === 2 ? 1_500_000 * number : 100));
const HUGE = article(2, {}, longBody(BEYOND_BUFFERS));
const aroundHuge = () => spoolOf(3, (number) => (number === 2 ? HUGE : article(number)));

describe.each([
  ["TAKETHIS", undefined],
  ["IHAVE", ihaveOnly],
])("by %s", (verb, command) => {
  /** Calls `action` when the peer has heard of the first attempt at article 2, and has read none of it. */
  function peerThat(action) {
    const first = firstTimes();
    return startPeer({
      command(heard, id, session) {
        if (heard !== verb || id !== idOf(2) || !first(id)) return command?.(heard);
        if (verb === "TAKETHIS") return action(session);
        session.socket.once("data", () => action(session));
        return undefined;
      },
    });
  }

  test("large articles arrive among small ones, from LF, CRLF and wire-format files", async () => {
    const { spool, list, expected } = spoolOf(9, mixed);
    put(join(spool, "2"), mixed(2).replaceAll("\n", "\r\n"));
    put(join(spool, "5"), wire(mixed(5)));
    const peer = await startPeer({ command });
    const { code, books } = await send(peer, list);
    expect([code, digests(peer.articles)]).toEqual([0, digests(expected)]);
    expect(books.bytes).toBe([...expected.values()].join("").length);
  });

  test.each([
    ["is cut short", (path) => truncateSync(path, HUGE.length - 50_009), HUGE.slice(0, -50_009)],
    [
      "is replaced by another article",
      (path) => renameSync(put(`${path}.new`, HUGE.replace("<2@", "<7@")), path),
    ],
  ])(
    "a file that %s while it is being sent is left unfinished, and nobody is blamed",
    async (_, change, now) => {
      const { spool, list, expected } = aroundHuge();
      const peer = await peerThat(() => {
        change(join(spool, "2"));
        if (now) put(join(spool, "2"), now);
      });
      const { code, books, stderr } = await send(peer, list, "-v");
      if (now) expected.set(idOf(2), wire(now));
      else expected.delete(idOf(2));
      expect([code, books.missing, digests(peer.articles)]).toEqual([0, now ? 0 : 1, digests(expected)]);
      expect(peer.sessions[0].incoming.id).toBe(idOf(2));
      expect([/changed or was removed/.test(stderr), /reconnecting/.test(stderr)]).toEqual([true, false]);
    },
  );

  test("an article that is turned down early is still finished before the next command", async () => {
    const { list } = spoolOf(2, (number) => (number === 2 ? HUGE : article(number)));
    const peer = await peerThat((session) => {
      if (verb === "TAKETHIS") return `439 ${idOf(2)} too large`;
      session.incoming.answered = true;
      return session.send("437 too large");
    });
    const { books } = await send(peer, list, "--connections", 1);
    expect([books.rejected, peer.bodies, peer.commands.at(-1)]).toEqual([1, [1, 2].map(idOf), "QUIT"]);
  });
});

test("a large file that is still open for writing waits", async () => {
  const { spool, list } = spoolOf(0);
  const text = article(1, {}, longBody(3_000_000));
  const fd = openSync(join(spool, "1"), "w");
  writeSync(fd, text.slice(0, -50_009));
  put(list, `spool/1 ${idOf(1)}\n`);
  const peer = await startPeer();
  const sending = start(["send", "--to", peer.url, list]);
  await sending.says(/still being written/);
  writeSync(fd, text.slice(-50_009));
  closeSync(fd);
  expect([(await sending.ended).code, digests(peer.articles)]).toEqual([0, digests([[idOf(1), wire(text)]])]);
});

test("a header-only feed counts a large article's bytes, and keeps only a control message's body", async () => {
  const long = Object.fromEntries(range(150).map((number) => [`X-Long-${number}`, "x".repeat(900)]));
  const headers = [{}, long, { Control: "checkgroups" }, { Bytes: "7" }];
  const { list, expected } = spoolOf(4, (number) =>
    article(number, headers[number - 1], longBody(2_000_000)),
  );
  const peer = await startPeer({ command: (_, rest) => (rest === "HEADFEED" ? "250 go on" : undefined) });
  const { code, books } = await send(peer, list, "--headers-only");
  for (const [id, block] of expected) {
    const gap = block.indexOf("\r\n\r\n") + 2;
    const added = id === idOf(4) ? "" : `Bytes: ${block.length + 14}\r\n`;
    expected.set(id, block.slice(0, gap) + added + (id === idOf(3) ? block.slice(gap) : "\r\n.\r\n"));
  }
  expect([code, digests(peer.articles)]).toEqual([0, digests(expected)]);
  expect(books.bytes).toBe([...expected.values()].join("").length);
});

test("a dry run measures large articles", async () => {
  const { list, expected } = spoolOf(5, mixed);
  const peer = await startPeer();
  const { books } = await send(peer, list, "--dry-run");
  expect([books.would_take_bytes, peer.bodies]).toEqual([[...expected.values()].join("").length, []]);
});

test("while five peers are each in the middle of a 60 MB article, a sixth gets text", async () => {
  const directory = scratch();
  const body = longBody(60_000_000);
  const peers = {};
  for (const number of range(6))
    peers[`p${number}`] = [
      await startPeer(),
      `groups = "g.${number}"\n${number < 6 ? 'rate = "100kB/s"' : ""}`,
    ];
  const add = (number, text) => {
    put(join(directory, String(number)), article(number, { Newsgroups: `g.${number}` }, text));
    appendFileSync(join(directory, "list"), `${number} ${idOf(number)}\n`);
  };
  for (const number of range(5)) add(number, body);
  start(["daemon", "-c", configure(directory, peers, '[[sources]]\ntype = "batch"\npath = "list"\n')]);
  const servers = Object.values(peers).map(([server]) => server);
  const receiving = () =>
    servers.flatMap(({ sessions }) =>
      sessions.filter(({ incoming }) => incoming?.block).map(({ incoming }) => numberOf(incoming.id)),
    );
  await until(() => receiving().length === 5);
  add(6, "text\n");
  await until(() => servers[5].articles.size === 1);
  expect(receiving()).toEqual(range(5));
});
