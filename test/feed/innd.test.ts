import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, LIST_SOURCE, newspump, send, start } from "../support/cli.ts";
import { article, filler, put, spoolOf } from "../support/files.ts";
import { innSite, relayed } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";
import { startPeer } from "../support/peer.ts";
import { certificate, stunnel } from "../support/tls.ts";
import { until } from "../support/wait.ts";

describeWith(["INN"], "into real innd", () => {
  test.each([
    [true, "streaming"],
    [false, "IHAVE"],
  ])("with streaming: %s, all arrives, and is refused when sent again", async (streaming, method) => {
    const { spool, expected } = spoolOf(400, (number) =>
      number % 100 ? article(number) : article(number, {}, filler(900_000)),
    );
    const site = await innSite();
    site.edit("incoming.conf", "streaming: true", `streaming: ${streaming}`);
    const first = await send(await site.start(), spool, "--verify");
    expect([first.code, first.books.accepted, first.books.verified]).toEqual([0, 400, 400]);
    expect(first.stderr).toContain(`, ${method}`);
    expect(relayed(await site.articles())).toEqual(relayed(expected));
    expect((await send(site, spool)).books).toMatchObject({ accepted: 0, refused: 400, bytes: 0 });
  });

  test.each(["pause", "throttle"])("nothing is lost to ctlinnd %s", async (command) => {
    const { directory, lines, expected } = spoolOf(600, (number) => article(number, {}, filler(1000)));
    const site = await (await innSite()).start();
    // A paused innd only defers a CHECK, but hangs up on a TAKETHIS.
    const running = start(["send", "--to", site.url, "--mode", "take", "-"], { input: null, cwd: directory });
    running.child.stdin.write(lines.slice(0, 300).join(""));
    await until(async () => (await site.ids()).length > 0);
    await site.run("ctlinnd", command, "test");
    running.child.stdin.end(lines.slice(300).join(""));
    await running.says(/reconnecting|turned us away|not taking work/);
    await site.run("ctlinnd", "go", "test");
    expect([(await running.ended).code, await site.ids()]).toEqual([0, [...expected.keys()].sort()]);
  });

  test("a password is needed, checked, and harmless where none is wanted", async () => {
    const { directory, list } = spoolOf(3);
    const [open, closed] = [await innSite(), await innSite()];
    closed.edit("incoming.conf", "}", 'password: "sesame"\n}');
    await Promise.all([open.start(), closed.start()]);
    const login = (password) => [
      "--username",
      "feeder",
      "--password-file",
      put(join(directory, "password"), `${password}\n`),
    ];
    expect(await send(closed, list)).toMatchObject({ code: 77, books: { pending: 3 } });
    expect(await send(closed, list, ...login("wrong"))).toMatchObject({ code: 77, books: { pending: 3 } });
    for (const site of [closed, open]) {
      expect(await send(site, list, ...login("sesame"))).toMatchObject({
        code: 0,
        books: { accepted: 3 },
        stderr: expect.stringContaining("streaming"),
      });
    }
    const passwordOnly = (site) => send(site, list, ...login("sesame").slice(2), "--trace");
    expect((await passwordOnly(closed)).stderr).toContain("wants a user name too");
    expect((await passwordOnly(open)).stderr).not.toContain("> AUTHINFO");
    const probe = async (site, ...flags) => (await newspump(["probe", "--json", site.url, ...flags])).json;
    expect(await probe(closed, ...login("sesame"))).toMatchObject({
      credentials: "accepted",
      method: "streaming",
      software: expect.stringMatching(/^INN 2/),
    });
    expect([(await probe(closed)).credentials, (await probe(open, ...login("x"))).credentials]).toEqual([
      "required",
      "not needed",
    ]);
  });

  test("the reason for its bare 439s is found through IHAVE", async () => {
    const { list } = spoolOf(1000, (number) => article(number, { Date: "5 Apr 1993 21:02 GMT" }));
    const site = await innSite();
    site.edit("inn.conf", "artcutoff: 0", "artcutoff: 10");
    const { code, books } = await send(await site.start(), list);
    expect([code, books.rejected, Object.keys(books.rejections)]).toEqual([
      0,
      1000,
      expect.arrayContaining([expect.stringMatching(/^437 Too old/)]),
    ]);
  });

  test("hashfeed picks what its Q flag picks", async () => {
    const shares = { a: "1-3/10", b: "1/2_4", c: "5/7_12" };
    const { directory, list } = spoolOf(300);
    const site = await innSite();
    const peers = {};
    for (const [name, share] of Object.entries(shares)) {
      site.add("newsfeeds", `${name}:*:Tf,Wnm,Q${share}:\n`);
      peers[name] = [await startPeer(), `hashfeed = "${share}"`];
    }
    await send(await site.start(), list);
    await newspump(["run", "-c", configure(directory, peers, LIST_SOURCE)]);
    for (const [name, [peer]] of Object.entries(peers)) {
      expect(peer.bodies.length).toBeGreaterThan(20);
      expect(peer.bodies.sort()).toEqual(await site.ids(name));
    }
  });

  test("only_carried_groups goes by its active file", async () => {
    const { list } = spoolOf(4, (number) =>
      article(number, { Newsgroups: number % 2 ? "misc.test" : "not.carried" }),
    );
    expect((await send(await (await innSite()).start(), list, "--only-carried-groups")).books).toMatchObject({
      accepted: 2,
      filtered: 2,
    });
  });
});

describeWith(["INN", "stunnel4", "openssl"], "into real innd through stunnel", () => {
  test("the certificate must be trusted, and for this host", async () => {
    const { list, expected } = spoolOf(200);
    const site = await (await innSite()).start();
    const own = await certificate("DNS:news.example.net");
    const peer = await stunnel(site, own);
    expect(await send(peer, list)).toMatchObject({
      code: 75,
      stderr: expect.stringContaining("self-signed certificate"),
    });
    expect(await send(peer, list, ...own.flags)).toMatchObject({
      code: 75,
      stderr: expect.stringContaining("tls_server_name"),
    });
    expect(await site.ids()).toEqual([]);
    expect((await send(peer, list, ...own.flags, "--tls-server-name", "news.example.net")).code).toBe(0);
    expect(relayed(await site.articles())).toEqual(relayed(expected));
    expect((await send(peer, list, "--no-tls-verify")).books.refused).toBe(200);
    expect((await newspump(["probe", "--json", peer.url])).json.tls).toMatchObject({
      names: "DNS:news.example.net",
      problem: "DEPTH_ZERO_SELF_SIGNED_CERT",
    });
  });

  test("a client certificate is shown", async () => {
    const { list } = spoolOf(3);
    const [own, client] = [await certificate(), await certificate()];
    const peer = await stunnel(
      await (await innSite()).start(),
      own,
      `verifyPeer = yes\nCAfile = ${client.cert}\n`,
    );
    expect(await send(peer, list, ...own.flags, "--patience", "1s")).toMatchObject({
      code: 75,
      stderr: expect.stringContaining("TLS failed"),
    });
    expect(
      (await send(peer, list, ...own.flags, "--tls-cert", client.cert, "--tls-key", client.key)).books
        .accepted,
    ).toBe(3);
  });
});
