// INN's own programs that write articles out.
import { join } from "node:path";
import { test } from "vitest";
import { put, scratch } from "../support/files.ts";
import { describeWith, INN_ROOT } from "../support/needs.ts";
import { output } from "../support/process.ts";
import { expectRefusal, expectTrueArticles, upstream } from "../support/programs.ts";

describeWith(["INN", "bzip2"], "INN's tools", () => {
  test("sm, batcher with each encoder, and archive", async () => {
    const site = await upstream("cnfs");
    const input = (await site.lines()).map((line) => `${line.split(" ")[0]}\n`).join("");
    const run = (...words) => output(site.command(...words), { input, encoding: "latin1" });
    const fileOf = (text) => put(join(scratch(), "out"), text);
    await expectTrueArticles([fileOf(await run("sm", "-R"))]);
    await expectRefusal(fileOf(await run("sm")), /holds several articles/);

    const batch = (encoder) => run("batcher", "-b", "0", "-p", `(${encoder})`, "site").then(fileOf);
    const encode = `${INN_ROOT}/usr/lib/news/bin/rnews.libexec/encode`;
    for (const encoder of [
      "cat",
      "echo '#! cunbatch'; gzip",
      "echo '#! gunbatch'; gzip",
      "echo '#! bunbatch'; bzip2",
    ])
      await expectTrueArticles([await batch(encoder)]);
    await expectRefusal(await batch(`echo '#! c7unbatch'; gzip | ${encode}`), /c7unbatch/);

    for (const [name, ...flags] of [
      ["tree", "-i", "INDEX"],
      ["flat", "-f"],
      ["joined", "-c"],
    ]) {
      const directory = join(site.directory, "tmp", name);
      await output(["install", "-d", "-o", "news", directory]);
      await run(
        "archive",
        "-a",
        directory,
        ...flags.map((flag) => flag.replace("INDEX", join(directory, "INDEX"))),
      );
      if (name === "joined") await expectRefusal(directory, /holds several articles/);
      else await expectTrueArticles([directory]);
    }
  }, 120_000);
});
