import { chmodSync, closeSync, openSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { start } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";

describeWith(["INN"], "real innd", () => {
  test("with resendid: false, gets an article that it was promised a moment before", async () => {
    const { list, spool, expected } = spoolOf(1);
    const site = await innSite();
    site.edit("incoming.conf", "}", "resendid: false\n}");
    const fd = openSync(join(spool, "1"), "a");
    utimesSync(join(spool, "1"), new Date(), new Date());
    const running = start(["send", "--json", "--to", (await site.start()).url, list]);
    await running.says(/still being written/);
    closeSync(fd);
    expect([(await running.ended).books.accepted, await site.ids()]).toEqual([1, [...expected.keys()]]);
  });

  test("whose own spool was read-only gets again what it could not store", async () => {
    const { list, expected } = spoolOf(200);
    const site = await (await innSite()).start();
    const articles = join(site.directory, "articles");
    chmodSync(articles, 0o555);
    const running = start(["send", "--json", "--to", site.url, list]);
    await running.says(/turned us away: 400/);
    chmodSync(articles, 0o755);
    await site.run("ctlinnd", "go", "");
    expect(await running.ended).toMatchObject({ code: 0, books: { accepted: 200, rejected: 0 } });
    expect(await site.ids()).toEqual([...expected.keys()].sort());
  });
});
