import { dirname, join } from "node:path";
import { test } from "vitest";
import { put, range, rnews, scratch } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { output } from "../support/process.ts";
import { expectRefusal, expectTakesNoFeed, expectTrueArticles, inetd, TEXTS } from "../support/programs.ts";

describeWith(["snstore"], "sn", () => {
  test("is a source, sncat writes a file, and its own spool is named as that", async () => {
    const root = scratch();
    const env = { SNROOT: root, PATH: `${dirname(tool("snstore"))}:${process.env.PATH}` };
    await output(["snprimedb", "-i"], { env });
    for (const group of ["misc.test", "alt.binaries.test"]) await output(["snnewgroup", group], { env });
    await output(["snstore", "-r"], { env, input: rnews(TEXTS) });
    const server = await inetd([tool("snntpd.bin")], env);
    await expectTrueArticles([server.url, "--groups", "*"]);
    const all = await output(["sncat", ...range(12, 10).map((number) => `misc.test:${number}`)], { env });
    await expectTrueArticles([put(join(scratch(), "out"), all)]);
    await expectRefusal(root, /sn's spool/);
    await expectTakesNoFeed(server);
  });
});
