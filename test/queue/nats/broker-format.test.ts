import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { headers } from "@nats-io/transport-node";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, SPOOL_SOURCE, status } from "../../support/cli.ts";
import { idOf, put, range, scratch, wire } from "../../support/files.ts";
import { storedArticle, storedArticles, unpackFixture } from "../../support/fixtures.ts";
import { administer, brokers } from "../../support/nats.ts";
import { instance } from "../../support/nats-instance.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { run } from "../../support/site.ts";

// Never made anew: they stand for what users have stored. test/fixtures/README.md says what is in them.
const fixture = (name) => gunzipSync(readFileSync(join("test/fixtures", name)));

async function restore(urls, dump) {
  const { streams, consumers, client } = await administer(urls);
  for (const stream of JSON.parse(dump)) {
    await streams.add(stream.config);
    for (const consumer of stream.consumers) await consumers.add(stream.config.name, consumer);
    for (const { subject, labels, copy, data } of stream.messages) {
      const fields = headers();
      if (labels) fields.set("Labels", labels);
      if (copy) fields.set("Copy", copy);
      await client.publish(subject, Buffer.from(data, "base64"), { headers: fields });
    }
  }
  return streams;
}

describeWith(["nats-server"], "the shared queue's format", () => {
  test("a version 1 queue opens whole, and stays version 1 until it is written to", async () => {
    const { urls, section } = await brokers(1);
    const streams = await restore(urls, fixture("brokers-v1.json.gz"));
    const description = async () => (await streams.info("newspump-books")).config.description;
    const [alpha, beta] = [await startPeer(), await startPeer()];
    const config = configure(scratch(), { '"news.alpha"': alpha, beta }, section);
    expect((await status(config)).peers).toMatchObject({
      "news.alpha": {
        entries: 8,
        accepted: 1,
        missing: 1,
        filtered: 1,
        failed: 1,
        pending: 4,
        paused: false,
      },
      beta: { entries: 7, pending: 7, paused: true },
    });
    expect(await description()).toBe("newspump queue, format 1");
    await newspump(["queue", "retry", "-c", config]);
    await newspump(["queue", "resume", "beta", "-c", config]);
    expect(await run(config)).toMatchObject({ code: 0, stderr: "" });
    const articles = (numbers) =>
      new Map(numbers.map((number) => [idOf(number), wire(`Message-ID: ${idOf(number)}\n\n.Hello\n`)]));
    expect([alpha.articles, beta.articles]).toEqual([articles(range(5, 3)), articles(range(7))]);
    expect(await description()).toBe("newspump queue, format 2");
  });

  test("a version 2 queue opens whole, and agrees with its local copies", async () => {
    const site = await unpackFixture("brokers-v2");
    const { urls, section } = await brokers(1);
    const streams = await restore(urls, readFileSync(join(site.directory, "brokers.json")));
    const [alpha, beta] = [await startPeer(), await startPeer()];
    site.configure({ '"news.alpha"': alpha, beta }, section + LIST_SOURCE + SPOOL_SOURCE);
    await site.expectSameAnswers();
    put(join(site.directory, "listed/9"), storedArticle(9));
    await site.command("queue", "resume", "beta");
    expect(await site.command("run")).toMatchObject({ code: 0, stderr: "" });
    expect([alpha.articles, beta.articles]).toEqual(
      [
        [8, 9],
        [1, 2, 3, ...range(5, 7)],
      ].map(storedArticles),
    );
    // An unread receipt would have passed for a loss, and an unread mark would have added entries.
    expect((await site.command("status")).json).toMatchObject({
      gaps: [],
      peers: { "news.alpha": { entries: 8, accepted: 5, pending: 0 }, beta: { entries: 8, accepted: 8 } },
    });
    expect((await streams.info("newspump_beta")).state.messages).toBe(0);
  });

  test("what a version 1 local queue had not relayed yet is relayed", async () => {
    const directory = scratch();
    put(join(directory, "queue.mdb"), fixture("queue-v1.mdb.gz"));
    const { urls } = await brokers(1);
    const intake = await instance(urls, { directory });
    await intake.queue.retry("alpha", true);
    await intake.queue.flush();
    const elsewhere = await instance(urls, { owner: false });
    expect([await elsewhere.listed("alpha"), await elsewhere.listed("beta")]).toEqual([
      range(5, 3),
      range(8),
    ]);
  });

  test("a newer format is refused, and left as it is", async () => {
    const { urls, section } = await brokers(1);
    const { streams } = await administer(urls);
    await streams.add({ name: "newspump-books", description: "newspump queue, format 3" });
    const { code, stderr } = await run(configure(scratch(), { peer: await startPeer() }, section));
    expect([code, stderr, await streams.names().next()]).toEqual([
      78,
      expect.stringMatching(/format version 3.*upgrade newspump/),
      ["newspump-books"],
    ]);
  });
});
