import { join } from "node:path";
import { expect, test } from "vitest";
import { configure, newspump, send, start } from "../../support/cli.ts";
import { article, filler, put, range, scratch, spoolOf } from "../../support/files.ts";
import { innSite, offerStartTls, relayed } from "../../support/inn.ts";
import { describeWith, INN_ROOT } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { freePort, launch, listening, output } from "../../support/process.ts";
import { until } from "../../support/wait.ts";

const make = (number) =>
  article(
    number,
    { Newsgroups: ["misc.test", "alt.binaries.test", "misc.test,alt.binaries.test"][number % 3] },
    `.dot\n${filler(2000)}`,
  );

/** A site with articles, and nnrpd on a port of its own, with STARTTLS. */
async function readerSite(count) {
  const site = await innSite("cnfs", { READERS: "true" });
  const own = await offerStartTls(site);
  const spool = spoolOf(count, make);
  await send(await site.start(), spool.list);
  const port = await freePort();
  launch(site.command("nnrpd", "-D", "-f", "-b", "127.0.0.1", "-p", port));
  await listening(port);
  return { ...spool, site, own, reader: { url: `nntp://127.0.0.1:${port}` } };
}

describeWith(["INN", "openssl"], "real nnrpd", () => {
  test("a backfill to real innd, killed halfway and repeated, ends complete and verified", async () => {
    const { reader, expected } = await readerSite(900);
    const b = await (await innSite()).start();
    const args = [
      "send",
      "--json",
      "--to",
      b.url,
      reader.url,
      "--groups",
      "*",
      "--verify",
      "--state",
      join(scratch(), "state"),
    ];
    const first = start([...args, "--rate", "600kB/s"]);
    await until(async () => (await b.ids()).length > 400);
    await first.stop("SIGKILL");
    expect((await b.ids()).length).toBeLessThan(900);
    const { code, books } = await newspump(args);
    expect([code, books.pending, books.absent, books.verified >= 900]).toEqual([0, 0, 0, true]);
    expect(relayed(await b.articles())).toEqual(relayed(expected));
  });

  test("is read through innd's MODE READER, and only for what the peer wants", async () => {
    const { site } = await readerSite(30);
    const peer = await startPeer({
      command: (verb, id) => (verb === "CHECK" && !id.startsWith("<3") ? `438 ${id}` : undefined),
    });
    const { books, stderr } = await send(peer, site.url, "--groups", "misc.*", "--trace");
    expect([books.accepted, books.refused, stderr.match(/> ARTICLE/g).length]).toEqual([2, 18, 2]);
    expect(stderr).toContain("> MODE READER");
  });

  test("is read under STARTTLS and COMPRESS", async () => {
    const { reader, own, site } = await readerSite(90);
    const peer = await startPeer();
    const { code, stderr } = await send(
      peer,
      reader.url,
      "--groups",
      "*",
      "--from-starttls",
      "--from-tls-ca",
      own.cert,
      "--from-compress",
      "--trace",
    );
    expect([code, stderr]).toEqual([0, expect.stringMatching(/< 382 .*> CAPABILITIES.*< 206 .*> LIST/s)]);
    expect(peer.articles).toEqual(await site.articles());
  });

  test("is fed under STARTTLS and COMPRESS", async () => {
    const { reader, own, site, directory, add, expected } = await readerSite(0);
    const list = put(join(directory, "list"), range(20).map(add).join(""));
    const { books, stderr } = await send(reader, list, "--starttls", ...own.flags, "--compress", "--trace");
    expect([books.accepted, stderr]).toEqual([20, expect.stringMatching(/< 382 .*< 206 .*> IHAVE/s)]);
    expect(await site.ids()).toEqual([...expected.keys()].sort());
  });

  test("that takes passwords only under TLS gets none before it, and is fed and read after", async () => {
    const { reader, own, site, directory, add } = await readerSite(3);
    const users = put(
      join(directory, "users"),
      `feeder:${(await output(["openssl", "passwd", "-6", "sesame"])).trim()}\n`,
    );
    put(
      site.etc("readers.conf"),
      `auth a {\n auth: "${INN_ROOT}/usr/lib/news/bin/auth/passwd/ckpasswd -f ${users}"\n require_encryption: true\n}\naccess a {\n users: feeder\n newsgroups: *\n access: RPI\n}\n`,
    );
    const login = (prefix = "") => [
      `--${prefix}username`,
      "feeder",
      `--${prefix}password-file`,
      put(join(directory, "password"), "sesame"),
    ];
    const list = put(join(directory, "list"), add(4));
    const plain = await send(reader, list, ...login(), "--trace");
    expect([plain.code, plain.stderr]).toEqual([75, expect.stringContaining("the server wants TLS")]);
    expect(plain.stderr).not.toContain("AUTHINFO PASS");
    expect((await send(reader, list, ...login(), "--starttls", ...own.flags)).books.accepted).toBe(1);
    const secure = ["--from-starttls", "--from-tls-ca", own.cert, ...login("from-")];
    expect((await send(await startPeer(), reader.url, "--groups", "*", ...secure)).books.accepted).toBe(4);
  });

  test("as a configured source gives only what is new", async () => {
    const { reader, site, directory, add } = await readerSite(9);
    const peer = await startPeer();
    const config = configure(
      directory,
      { peer },
      `[[sources]]\ntype = "server"\nurl = "${reader.url}"\ngroups = "*.test"\n`,
    );
    const run = async () => (await newspump(["run", "--json", "-c", config])).books;
    expect([(await run()).accepted, (await run()).refused]).toEqual([9, 0]);
    await send(site, put(join(directory, "list"), add(10) + add(11)));
    expect(await run()).toMatchObject({ accepted: 2, refused: 0 });
  });

  test("is probed", async () => {
    const { reader, own, site } = await readerSite(1);
    site.add("motd.nnrpd", "Welcome\n");
    site.add("subscriptions", "misc.test\n");
    expect((await newspump(["probe", "--json", reader.url, "--starttls", ...own.flags])).json).toMatchObject({
      software: expect.stringMatching(/^INN 2/),
      tls: { subject: "CN=news.example.net", problem: null },
      clock_skew_seconds: expect.closeTo(0, -1),
      lists: {
        motd: { lines: ["Welcome"] },
        subscriptions: { lines: ["misc.test"] },
        xactive: { keyword: "ACTIVE", count: 5 },
      },
    });
  });
});
