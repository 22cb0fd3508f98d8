// The rules by type and by header, and `queue filter` and `drop`, from the command line.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { addressed } from "../support/channel.ts";
import {
  configure,
  LIST_SOURCE,
  newspump,
  SPOOL_SOURCE,
  send,
  start,
  status,
  withConfig,
} from "../support/cli.ts";
import { idOf, put, range, rnews, scratch, spoolOf } from "../support/files.ts";
import { brokers } from "../support/nats.ts";
import { describeWith } from "../support/needs.ts";
import { absentPeer, startPeer } from "../support/peer.ts";
import { readerServer } from "../support/reader-server.ts";
import { expectBooks, run, unmount } from "../support/site.ts";
import { KEPT_BY_STRICT_RULES, mixedArticle, STRICT_RULES } from "../support/typed-articles.ts";
import { until } from "../support/wait.ts";

const idsAt = ({ articles }) => [...articles.keys()].sort();
const FLAGS = [
  ...["--exclude-types", "binary,html", "--exclude-types", "cancel", "--exclude-path", "*.farm.example.net"],
  ...["--exclude-header", "From: *@spam.example.net*", "--require-header", "Subject: article *"],
];

function withQueue(section) {
  test.each(["run", "daemon", "channel"])("%s gives each peer what it asked for", async (command) => {
    const { directory, lines, expected } = spoolOf(7, mixedArticle);
    const [peer, other] = [await startPeer(), await startPeer()];
    const source = { run: SPOOL_SOURCE, daemon: LIST_SOURCE, channel: "" }[command];
    const config = configure(directory, { peer: [peer, STRICT_RULES], other }, (await section()) + source);
    const running = start([command, "--json", "-c", config], { input: null, cwd: directory });
    running.child.stdin.write(addressed(lines, "peer other"));
    await until(() => peer.articles.size > 0 && other.articles.size === 7);
    const { books } = await (command === "run" ? running.ended : running.stop());
    expect([idsAt(peer), other.articles, books.filtered_by]).toEqual([
      [idOf(1)],
      expected,
      KEPT_BY_STRICT_RULES,
    ]);
    expect((await newspump(["lookup", "-c", config, idOf(6)])).stdout).toMatch(
      /peer +filtered .* by exclude_headers.From/,
    );
  });

  test("a new rule and a list of ids reach the backlog of a running daemon", async () => {
    const { directory, expected } = spoolOf(21, mixedArticle);
    const [peer, other] = [await absentPeer(), await absentPeer()];
    const rest = (await section()) + LIST_SOURCE;
    const config = configure(directory, { peer, other }, rest);
    const daemon = start(["daemon", "-c", config]);
    await until(async () => (await status(config)).peers.peer.pending === 21);
    configure(directory, { peer: [peer, STRICT_RULES], other }, rest);

    const counted = await withConfig(config, "queue", "filter", "peer", "--dry-run");
    await expectBooks(config, { pending: 21 });
    const filtered = await withConfig(config, "queue", "filter", "--all");
    expect(filtered.books).toMatchObject({
      filtered: 18,
      filtered_by: { "exclude_types.binary": 6 },
      unread: 0,
    });
    expect([filtered.code, counted.books]).toEqual([0, filtered.books]);
    const input = `${idOf(8)}\n\n${idOf(2).slice(1, -1)}\r\n`;
    const dropped = await newspump(["queue", "drop", "peer", "-", "--json", "-c", config], { input });
    expect(dropped.json).toEqual({ peers: { peer: { dropped: 1 } }, not_queued: [idOf(2)] });
    await expectBooks(config, { pending: 2, filtered: 19 });
    expect((await newspump(["lookup", "-c", config, idOf(8)])).stdout).toMatch(
      /peer +filtered .* by queue drop/,
    );

    await Promise.all([peer.up(), other.up()]);
    await withConfig(config, "queue", "retry");
    await until(async () =>
      Object.values((await status(config)).peers).every(({ pending }) => pending === 0),
    );
    expect((await daemon.stop()).stderr).not.toMatch(/gap/);
    expect([idsAt(peer), other.articles]).toEqual([[idOf(15), idOf(1)], expected]);
  });
}

describe("with the local queue", () => withQueue(async () => ""));
describeWith(["nats-server"], "with a shared queue", () => withQueue(async () => (await brokers(1)).section));

test("the flags of send hold for a directory, an archive and a server", async () => {
  const { directory, spool } = spoolOf(7, mixedArticle);
  const server = await readerServer();
  server.textOf = mixedArticle;
  server.post("misc.test", range(7));
  const archive = put(join(directory, "batch"), rnews(range(7).map(mixedArticle)));
  for (const source of [[spool], [archive], [server.url, "--groups", "*"]]) {
    const peer = await startPeer();
    const { code, books } = await send(peer, ...FLAGS, ...source);
    expect([code, idsAt(peer), books.filtered_by]).toEqual([0, [idOf(1)], KEPT_BY_STRICT_RULES]);
  }
});

test("a flag adds to a configured peer's rules, and the summary names each", async () => {
  const { directory, spool } = spoolOf(7, mixedArticle);
  const config = configure(directory, { peer: [await startPeer(), 'exclude_types = "html"'] });
  const { stdout } = await newspump([
    "send",
    "-c",
    config,
    "--to",
    "peer",
    "--exclude-types",
    "binary",
    spool,
  ]);
  expect(stdout).toMatch(/Kept from peer:\n +2 {2}by exclude_types.binary\n +1 {2}by exclude_types.html\n/);
});

test("rules hold for an article that could not be read at first, and for a resend", async () => {
  const { directory, spool } = spoolOf(7, mixedArticle);
  const [peer, lax] = [await startPeer(), await startPeer()];
  const textfile = `[metrics]\ntextfile = "metrics"\n${LIST_SOURCE}`;
  const config = configure(directory, { peer: [peer, STRICT_RULES], lax }, textfile);
  const mount = unmount(spool);
  await newspump(["run", "-c", config, "--timeout", "1s"]);
  mount();
  expect([(await run(config)).books.filtered_by, idsAt(peer)]).toEqual([KEPT_BY_STRICT_RULES, [idOf(1)]]);

  lax.articles.clear();
  configure(directory, { peer: [peer, STRICT_RULES], lax: [lax, STRICT_RULES] }, textfile);
  await withConfig(config, "resend", "--to", "lax", "--since", "1h");
  await run(config);
  expect(idsAt(lax)).toEqual([idOf(1)]);
  expect(readFileSync(join(directory, "metrics"), "utf8")).toContain(
    'newspump_filtered_articles_total{peer="peer",rule="exclude_types.binary"} 2\n',
  );
});

test("queue filter keeps what it cannot read, and says so", async () => {
  const { directory, spool } = spoolOf(7, mixedArticle);
  const peer = await absentPeer();
  const config = configure(directory, { peer }, SPOOL_SOURCE);
  await run(config);
  configure(directory, { peer: [peer, STRICT_RULES] }, SPOOL_SOURCE);
  unmount(spool);
  const { code, books, stderr } = await withConfig(config, "queue", "filter", "peer");
  expect([code, books.filtered, books.unread]).toEqual([75, 0, 7]);
  expect(stderr).toMatch(/run this again when its articles can be read/);
});

test("queue filter reads what waits on a source server", async () => {
  const [server, peer, directory] = [await readerServer(), await absentPeer(), scratch()];
  server.textOf = mixedArticle;
  server.post("misc.test", range(7));
  const source = `[[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "*"\n`;
  await run(configure(directory, { peer }, source));
  const config = configure(directory, { peer: [peer, STRICT_RULES] }, source);
  expect((await withConfig(config, "queue", "filter", "peer")).books.filtered_by).toEqual(
    KEPT_BY_STRICT_RULES,
  );
});

test("queue drop reaches the lines that innd has saved for a channel", async () => {
  const { directory, lines } = spoolOf(3);
  put(join(directory, "spill"), addressed(lines, "peer other"));
  const [peer, other] = [await startPeer(), await startPeer()];
  const config = configure(directory, { peer, other }, '[inn]\nspill = "spill"\n');
  expect((await withConfig(config, "queue", "drop", "peer", idOf(2))).books).toEqual({ dropped: 1 });
  const channel = start(["channel", "-c", config], { input: null, cwd: directory });
  await until(() => peer.articles.size === 2 && other.articles.size === 3);
  await channel.stop();
  expect(idsAt(peer)).toEqual([1, 3].map(idOf));
});

test.each([
  ['exclude_types = ["binaries"]', /exclude_types: "binaries" is not one of binary, html, control, cancel/],
  ['exclude_headers = "From: x"', /exclude_headers: it must be a table/],
  ['exclude_headers = { "From:" = "x" }', /"From:" is not a header's name/],
  ["require_headers = { Approved = [] }", /Approved has no pattern/],
  ['exclude_headers = { Subject = "[ad*" }', /has a \[ without a \]/],
])("%s is refused with its line", async (key, message) => {
  const config = configure(scratch(), { peer: [{ url: "news.example.net" }, key] });
  const { code, stderr } = await newspump(["check", config]);
  expect([code, stderr]).toEqual([78, expect.stringMatching(message)]);
  expect(stderr).toContain("feeds.toml:4: ");
});
