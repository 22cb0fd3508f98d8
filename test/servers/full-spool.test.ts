import { chmodSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { start } from "../support/cli.ts";
import { spoolOf } from "../support/files.ts";
import { innSite } from "../support/inn.ts";
import { describeWith } from "../support/needs.ts";

describeWith(["INN"], "real innd whose own spool is read-only for a while", () => {
  test("gets again what it could not store", async () => {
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
