import { appendFileSync, mkdirSync, readFileSync, renameSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, start, status } from "../../support/cli.ts";
import { article, idOf, put, range, rnews, scratch, spoolOf } from "../../support/files.ts";
import { administer, brokers } from "../../support/nats.ts";
import { operator } from "../../support/nats-operator.ts";
import { describeWith } from "../../support/needs.ts";
import { numberOf } from "../../support/nntp-server.ts";
import { absentPeer, startPeer } from "../../support/peer.ts";
import { expectBooks, run } from "../../support/site.ts";
import { certificate } from "../../support/tls.ts";
import { until } from "../../support/wait.ts";

const daemon = (config, role) => start(["daemon", "-c", config, "--role", role, "--state", scratch()]);

describeWith(["nats-server", "openssl"], "a queue on real brokers", () => {
  test("three feeders offer 200,000 articles while a feeder and a broker are killed", async ({
    annotate,
  }) => {
    const count = 200_000;
    // The peer wants one in a hundred, so only those need files.
    const wanted = (number) => number % 100 === 0;
    const { directory, list, add, expected } = spoolOf(0);
    put(
      list,
      range(count)
        .map((number) => (wanted(number) ? add(number) : `spool/${number} ${idOf(number)}\n`))
        .join(""),
    );
    const { servers, section } = await brokers(3);
    const offered = new Set();
    let killed = false;
    let checks = 0;
    const peer = await startPeer({
      command(verb, id) {
        if (verb !== "CHECK") return undefined;
        // So that the kill comes in the middle, however fast the machine is.
        if (!killed && offered.size >= count / 4) return `431 ${id}`;
        offered.add(id);
        checks++;
        return wanted(numberOf(id)) ? undefined : `438 ${id}`;
      },
    });
    const config = configure(directory, { peer: [peer, 'mode = "check"'] }, section + LIST_SOURCE);
    const feeders = range(3).map(() => daemon(config, "feed"));
    daemon(config, "ingest");
    await until(() => offered.size >= count / 4 && peer.sessions.length >= 3, 90_000);
    await Promise.all([feeders[0].stop("SIGKILL"), servers[0].kill()]);
    killed = true;
    await until(() => offered.size === count && peer.articles.size === expected.size, 120_000);
    await until(async () => (await status(config)).peers.peer.pending === 0);
    const repeated = checks - count;
    await annotate(`${repeated} offers were repeated`);
    expect([repeated < count / 5, peer.articles]).toEqual([true, expected]);
    expect((await status(config)).gaps).toEqual([]);
  }, 240_000);

  test("an outage loses nothing, and status and queue work on the brokers", async () => {
    const { directory, list, add, expected } = spoolOf(5);
    const { servers, section } = await brokers(1);
    const peer = await startPeer();
    const config = configure(
      directory,
      { peer },
      `${section}[metrics]\ntextfile = "feed.prom"\n${LIST_SOURCE}`,
    );
    const first = daemon(config, "ingest");
    await until(async () => (await status(config)).peers.peer.pending === 5);
    await first.stop();
    expect(readFileSync(join(directory, "feed.prom"), "utf8")).toContain(
      'newspump_backlog_articles{peer="peer"} 5\n',
    );
    put(list, "");
    const intake = daemon(config, "ingest");
    await intake.says(/taking in/);
    expect((await newspump(["queue", "list", "-c", config])).stdout).toContain(idOf(5));
    await servers[0].kill();
    appendFileSync(list, add(6));
    await intake.says(/cannot use the broker/);
    expect(await newspump(["status", "-c", config])).toMatchObject({
      code: 75,
      stderr: expect.stringContaining("cannot use the broker"),
    });
    const channel = ["channel", "-c", config, "--role", "ingest"];
    await newspump(channel, { input: add(7), cwd: directory });
    daemon(config, "feed");
    await servers[0].start();
    start(channel, { input: null });
    await until(() => peer.articles.size === 7);
    expect(peer.articles).toEqual(expected);
    await until(async () => (await status(config)).peers.peer.accepted === 7);
  });

  test("a feeder without its spool settles nothing as missing", async () => {
    const { directory, spool, lines, expected } = spoolOf(40);
    put(join(spool, "list"), lines.join("").replaceAll("spool/", ""));
    const peer = await startPeer();
    const config = configure(
      directory,
      { peer },
      `${(await brokers(1)).section}[[sources]]\ntype = "batch"\npath = "spool/list"\n`,
    );
    const intake = daemon(config, "ingest");
    await until(async () => (await status(config)).peers.peer.pending === 40);
    await intake.stop();
    renameSync(spool, `${spool}.away`);
    mkdirSync(spool);
    const blind = daemon(config, "feed");
    await blind.says(/is the spool mounted/);
    await blind.stop();
    expect((await status(config)).peers.peer).toMatchObject({ missing: 0, failed: 0, pending: 40 });
    rmdirSync(spool);
    renameSync(`${spool}.away`, spool);
    daemon(config, "feed");
    await until(() => peer.articles.size === 40);
    expect(peer.articles).toEqual(expected);
  });

  test("articles whose group expiry has emptied are missing, and hold nothing up", async () => {
    const directory = scratch();
    const add = (group, number) =>
      `${put(join(directory, "spool", group, String(number)), article(number))} ${idOf(number)}\n`;
    const lines = range(100).map((number) => add("misc/old", number));
    put(join(directory, "list"), [...lines, add("misc/new", 101)].join(""));
    const peer = await absentPeer();
    const config = configure(directory, { peer }, (await brokers(1)).section + LIST_SOURCE);
    expect((await run(config)).books.pending).toBe(101);
    for (const number of range(100)) rmSync(join(directory, "spool/misc/old", String(number)));
    await peer.up();
    const result = await run(config);
    expect(result).toMatchObject({ code: 0, books: { missing: 100, accepted: 1, pending: 0 } });
    expect(result.stderr).not.toContain("mounted");
    add("misc/old", 7);
    expect(await run(config)).toMatchObject({ code: 0, books: { accepted: 1 } });
    await expectBooks(config, { entries: 101, accepted: 2, missing: 99 });
  });

  test("a changed takeover reaches the consumers that exist", async () => {
    const { directory, list, add } = spoolOf(1);
    const { section, urls } = await brokers(1);
    const peer = await startPeer();
    await run(configure(directory, { peer }, section + LIST_SOURCE));
    appendFileSync(list, add(2));
    const config = configure(directory, { peer }, section.replace('"3s"', '"7s"') + LIST_SOURCE);
    expect(await run(config)).toMatchObject({ code: 0, stderr: "", books: { accepted: 1 } });
    const { consumers } = await administer(urls);
    expect((await consumers.info("newspump_peer", "backlog")).config.ack_wait).toBe(7e9);
  });

  test("run works on brokers that want TLS and a password", async () => {
    const { cert, key } = await certificate("IP:127.0.0.1,DNS:localhost");
    const { section } = await brokers(1, [
      "--user",
      "u",
      "--pass",
      "pw",
      "--tls",
      "--tlscert",
      cert,
      "--tlskey",
      key,
    ]);
    const directory = scratch();
    put(join(directory, "spool/batch"), rnews(range(20).map((number) => article(number))));
    const peer = await startPeer();
    const runWith = (password) =>
      newspump([
        "run",
        "-c",
        configure(
          directory,
          { peer },
          `${section}username = "u"\npassword = "${password}"\ntls_ca = "${cert}"\n[[sources]]\ntype = "spool"\npath = "spool"\n`,
        ),
      ]);
    expect((await runWith("wrong")).code).toBe(77);
    expect([await runWith("pw"), peer.articles.size]).toMatchObject([{ code: 0, stderr: "" }, 20]);
  });

  test("run works on brokers that want a credentials file", async () => {
    const { flags, member, stranger } = operator();
    const { section } = await brokers(1, flags);
    const { directory } = spoolOf(20);
    const peer = await startPeer();
    const runWith = (file) =>
      newspump([
        "run",
        "-c",
        configure(directory, { peer }, `${section}credentials_file = "${file}"\n${LIST_SOURCE}`),
      ]);
    expect((await runWith(stranger)).code).toBe(77);
    expect([await runWith(member), peer.articles.size]).toMatchObject([{ code: 0, stderr: "" }, 20]);
    const edited = readFileSync(member, "latin1").trim().replaceAll("\n", " \r\n");
    expect((await runWith(put(join(directory, "edited.creds"), edited))).code).toBe(0);
  });
});
