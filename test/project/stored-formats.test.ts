// What the release of commit 2c59f5e stored opens whole. The queue on brokers is in queue/nats/broker-format.test.ts.
import { appendFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { journalsIn } from "../support/channel.ts";
import { LIST_SOURCE, SPOOL_SOURCE } from "../support/cli.ts";
import { idOf, put, range } from "../support/files.ts";
import { HERE, storedArticle, storedArticles, unpackFixture } from "../support/fixtures.ts";
import { startPeer } from "../support/peer.ts";
import { readerServer } from "../support/reader-server.ts";
import { takeOffers } from "../support/source-site.ts";

/** With CHECK first and an empty peer, each entry shows as one CHECK and one TAKETHIS. */
const CHECKED = 'mode = "check"';
const offeredOnce = (numbers) => numbers.flatMap((number) => [number, number]);

async function storedSite() {
  const site = await unpackFixture("site-v2");
  const [alpha, beta, server] = [await startPeer(), await startPeer(), await readerServer()];
  server.textOf = storedArticle;
  server.post("misc.test", [14, 15]);
  site.configure(
    { alpha: [alpha, `${CHECKED}\ngroups = "misc.*"`], beta: [beta, CHECKED] },
    `${SPOOL_SOURCE}${LIST_SOURCE}
    [[sources]]\ntype = "diablo"\npath = "dqueue"\nspool_root = "diablo"
    [[sources]]\ntype = "server"\nurl = "${server.url}"\ngroups = "misc.*"\n`,
  );
  return { ...site, alpha, beta, server };
}

test("a version 2 queue and a version 1 record give the answers that they gave", async () => {
  await (await storedSite()).expectSameAnswers();
});

test("a version 2 queue delivers all it holds, and its sources go on from their marks", async () => {
  const { directory, command, alpha, beta, server } = await storedSite();
  // The missing article is back, and three sources have a new one.
  for (const path of ["listed/9", "spool/misc/test/16", "listed/17"])
    put(join(directory, path), storedArticle(Number(path.split("/").at(-1))));
  appendFileSync(join(directory, "list"), `listed/17 ${idOf(17)}\n`);
  server.post("misc.test", [18]);

  expect(await command("run")).toMatchObject({ code: 0, stderr: "" });
  const [forAlpha, forBeta] = [[8, 9, 16, 17, 18], range(18)];
  expect([alpha.articles, beta.articles]).toEqual([forAlpha, forBeta].map(storedArticles));
  expect([alpha, beta].map(takeOffers)).toEqual([forAlpha, forBeta].map(offeredOnce));
  expect((await command("status")).json).toMatchObject({
    gaps: [],
    peers: {
      alpha: { entries: 18, accepted: 15, refused: 1, rejected: 1, filtered: 1, missing: 0, pending: 0 },
      beta: { entries: 18, accepted: 18 },
    },
  });
  expect(readdirSync(join(directory, "state/queue.articles"))).toEqual([]);
});

test("resend finds the articles of a version 1 record", async () => {
  const { command, alpha } = await storedSite();
  await command("resend", "--to", "alpha", "--since", "5d");
  expect((await command("run")).code).toBe(0);
  // 6 was a file of the queue, 9 is missing, and 10 was filtered.
  expect(alpha.articles).toEqual(storedArticles(range(15).filter((number) => ![6, 9, 10].includes(number))));
});

test("an unfinished send is resumed by the same command", async () => {
  const { directory, configure, command } = await unpackFixture("send-v2");
  const alpha = await startPeer();
  configure({ alpha: [alpha, CHECKED] });
  put(join(directory, "listed/9"), storedArticle(9));
  const sources = ["spool", "news.mbox.gz", "list"].map((name) => `${HERE}/${name}`);
  const { code, stderr } = await command("send", "--to", "alpha", "--groups", "misc.*", ...sources);
  expect([code, stderr]).toEqual([0, expect.stringContaining("resuming, with 4 entries")]);
  const unsent = [2, 5, 6, 8, 9];
  expect([alpha.articles, takeOffers(alpha)]).toEqual([storedArticles(unsent), offeredOnce(unsent)]);
  expect(readdirSync(join(directory, "home/newspump"))).toEqual([]);
});

test("a channel takes in the journals that earlier ones left, from where the queue ends", async () => {
  const { directory, configure, command, expectSameAnswers } = await unpackFixture("journal-v1");
  const [alpha, beta] = [await startPeer(), await startPeer()];
  configure({ alpha: [alpha, CHECKED], beta: [beta, CHECKED] });
  await expectSameAnswers();
  expect([(await command("channel")).code, journalsIn(directory)]).toEqual([0, []]);
  // A channel sends for only two seconds after the end of its input.
  await command("run");
  const [forAlpha, forBeta] = [
    [3, 4, 5, 7],
    [1, 3, 5, 7],
  ];
  expect([alpha.articles, beta.articles]).toEqual([forAlpha, forBeta].map(storedArticles));
  expect((await command("status")).json).toMatchObject({
    peers: { alpha: { entries: 6, pending: 0 }, beta: { entries: 4, pending: 0 } },
    gaps: [{ cause: expect.stringContaining("was killed") }],
  });
});
