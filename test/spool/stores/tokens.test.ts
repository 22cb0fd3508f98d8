import { readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseCycbuffs } from "../../../src/spool/stores/inn/token-store.ts";
import { configure, newspump, send, start } from "../../support/cli.ts";
import { article, filler, idOf, put, range, scratch, spoolOf } from "../../support/files.ts";
import { innSite } from "../../support/inn.ts";
import { describeWith } from "../../support/needs.ts";
import { startPeer } from "../../support/peer.ts";
import { until } from "../../support/wait.ts";

async function sendTokens(site, lines) {
  const peer = await startPeer();
  return {
    peer,
    ...(await send(peer, put(join(scratch(), "list"), `${lines.join("\n")}\n`), "--inn-conf", site.conf)),
  };
}

const tokenOf = (line) => line.split(" ")[0];

describeWith(["INN"], "storage tokens", () => {
  test.each([
    ["tradspool", "true"],
    ["tradspool", "false"],
    ["timehash", "true"],
    ["timecaf", "true"],
    ["cnfs", "true"],
  ])(
    "of %s (wireformat: %s) read as sm -R does, and as missing once cancelled",
    async (method, WIREFORMAT) => {
      const site = await (await innSite(method, { WIREFORMAT })).start();
      const sizes = (number) => (number % 60 === 0 ? 1_500_000 : 37 * number);
      await send(
        site,
        spoolOf(130, (number) =>
          article(
            number,
            { Newsgroups: number % 2 ? "misc.test" : "alt.binaries.test,misc.test" },
            `.dot\n${filler(sizes(number))}.\n`,
          ),
        ).list,
      );
      const [lines, stored] = [await site.lines(), await site.articles()];
      expect(stored.size).toBe(130);
      expect((await sendTokens(site, lines)).peer.articles).toEqual(stored);
      expect((await sendTokens(site, lines.map(tokenOf).reverse())).peer.articles).toEqual(stored);

      // innd brings a buffer's bitfield up to date on disk when it stops.
      await site.run("ctlinnd", "cancel", idOf(7));
      await site.stop();
      stored.delete(idOf(7));
      const { code, books, peer } = await sendTokens(site, lines);
      expect([code, books.missing, peer.articles]).toEqual([0, 1, stored]);

      // Tokens with one digit changed may name nothing, but never yield another article.
      const change = fc.tuple(
        fc.nat(129),
        fc.integer({ min: 1, max: 36 }),
        fc.constantFrom(..."0123456789ABCDEF"),
      );
      const changed = fc
        .sample(change, 400)
        .map(([place, at, digit]) => lines[place].slice(0, at) + digit + lines[place].slice(at + 1));
      const fuzzed = await startPeer();
      await send(
        fuzzed,
        put(join(scratch(), "list"), changed.join("\n")),
        "--inn-conf",
        site.conf,
        "--patience",
        "0",
      );
      expect([...fuzzed.articles].filter(([id, block]) => stored.get(id) !== block)).toEqual([]);
    },
  );

  test("of a buffer that has wrapped are missing, never another article", async () => {
    const site = await (await innSite("cnfs", { CYCBUFF_KB: "2048" })).start();
    await send(site, spoolOf(1210, (number) => article(number, {}, filler(3000))).list, "--connections", 1);
    const lines = await site.lines();
    const { books, peer } = await sendTokens(site, lines);
    const newest = lines.slice(-books.accepted).map((line) => line.split(" ")[1]);
    expect([books.accepted > 450, books.missing > 690, books.accepted + books.missing]).toEqual([
      true,
      true,
      1210,
    ]);
    expect(peer.bodies.sort()).toEqual(newest.sort());
    for (const [id, block] of peer.articles) expect(block).toContain(`Message-ID: ${id}\r\n`);
    expect((await sendTokens(site, lines.slice(0, books.missing).map(tokenOf))).peer.bodies).toEqual([]);
  });

  test("from before a buffer wrapped can be read twice, as long headers are", async () => {
    const site = await (await innSite("cnfs", { CYCBUFF_KB: "2048" })).start();
    const headers = Object.fromEntries(range(12).map((number) => [`X-Long-${number}`, "x".repeat(900)]));
    await send(site, spoolOf(200, (number) => article(number, headers)).list, "--connections", 1);
    const lines = (await site.lines()).slice(100, 120);
    const { books } = await sendTokens(site, lines.map(tokenOf));
    expect([new Set(lines.map((line) => line.slice(29, 37))).size, books.accepted]).toEqual([1, 20]);
  });

  test.each(["tradspool", "timecaf", "cnfs"])(
    "of %s are found in new groups and growing files",
    async (method) => {
      const site = await (await innSite(method)).start();
      const peer = await startPeer();
      const source = `[inn]\nconf = "${site.conf}"\n[[sources]]\ntype = "batch"\npath = "${site.directory}/outgoing/batch"\n`;
      start(["daemon", "-c", configure(scratch(), { peer }, source)]);
      for (const number of range(3)) {
        await site.run("ctlinnd", "newgroup", `new.group${number}`);
        await send(
          site,
          put(join(scratch(), "article"), article(number, { Newsgroups: `new.group${number}` })),
        );
        await site.lines();
        await until(() => peer.articles.size === number);
      }
      expect(peer.articles).toEqual(await site.articles());
    },
  );

  test("a relative path starts at patharticles", async () => {
    const site = await (await innSite()).start();
    await send(site, spoolOf(1).list);
    expect((await sendTokens(site, [`misc/test/1 ${idOf(1)}`])).peer.articles).toEqual(await site.articles());
  });

  test("a buffer that cannot be read makes nothing missing", async () => {
    const site = await (await innSite("cnfs")).start();
    await send(site, spoolOf(3).list);
    const list = put(join(scratch(), "list"), (await site.lines()).join("\n"));
    rmSync(join(site.directory, "one"));
    const { code, books } = await send(await startPeer(), list, "--inn-conf", site.conf, "--patience", "0");
    expect([code, books.missing, books.pending]).toEqual([75, 0, 3]);
  });

  test("of tradspool are read in the layout of a 32-bit INN too", async () => {
    const site = await (await innSite()).start();
    await send(site, spoolOf(5).list);
    const moved = (await site.lines()).map((line) => line.replace(/^(@.{12})(0{8})(.{8})/, "$1$3$2"));
    expect(moved[4]).toMatch(/^@05.{10}00000005/);
    expect((await sendTokens(site, moved)).peer.articles).toEqual(await site.articles());
  });

  test("of a CNFS buffer of version 3 are read", async () => {
    const site = await innSite("cnfs");
    const buffer = join(site.directory, "one");
    // innd makes only version 4, but goes on writing to an older buffer: these are its length, free, updated and cycle.
    const numbers = [statSync(buffer).size, 32_768, 0, 1].map((number) =>
      number.toString(16).padStart(16, "0"),
    );
    const header =
      "CBuf3".padEnd(8, "\0") + "ONE".padEnd(16, "\0") + buffer.padEnd(64, "\0") + numbers.join("");
    writeFileSync(buffer, header, { flag: "r+" });
    await send(await site.start(), spoolOf(50, (number) => article(number, {}, filler(97 * number))).list);
    const [lines, stored] = [await site.lines(), await site.articles()];
    await site.stop();
    expect([readFileSync(buffer, "latin1").slice(0, 5), stored.size]).toEqual(["CBuf3", 50]);
    expect((await sendTokens(site, lines)).peer.articles).toEqual(stored);
  });

  test("an imported nntpsend.ctl renames and flushes as nntpsend does", async () => {
    const site = await (await innSite("timehash")).start();
    const [peer, batch] = [await startPeer(), join(site.directory, "outgoing/batch")];
    const config = join(scratch(), "feeds.toml");
    put(site.etc("nntpsend.ctl"), `batch:127.0.0.1::-P ${peer.port}\n`);
    const { directory, add } = spoolOf(0);
    // The lab's programs need its libraries, which an installed INN's find by themselves.
    const env = { INNCONF: site.conf, LD_LIBRARY_PATH: site.libraries };
    expect((await newspump(["import-inn", "--nntpsend", "-o", config], { env })).code).toBe(0);
    for (const count of [5, 10]) {
      writeFileSync(join(directory, "list"), range(count).map(add).join(""));
      await send(site, join(directory, "list"));
      expect(await newspump(["run", "-c", config], { env })).toMatchObject({ code: 0, stderr: "" });
      expect([peer.count("CHECK"), peer.articles.size, statSync(batch).size]).toEqual([count, count, 0]);
    }
  });
});

test.each([
  ["", 25],
  ["cycbuffupdate:0\n", 25],
  ["cycbuffupdate:7\n", 7],
])("cycbuff.conf with %j has the interval that INN takes from it", (text, interval) => {
  expect(parseCycbuffs(put(join(scratch(), "cycbuff.conf"), text)).updateInterval).toBe(interval);
});
