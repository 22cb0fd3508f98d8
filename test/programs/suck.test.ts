import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { put, scratch } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { output } from "../support/process.ts";
import { expectTrueArticles, upstream } from "../support/programs.ts";

describeWith(["INN", "suck"], "suck", () => {
  test("writes a stream, a directory, a list and a batch", async () => {
    const inn = await upstream();
    const suck = async (...flags) => {
      const cwd = scratch();
      put(join(cwd, "sucknewsrc"), "misc.test 0\nalt.binaries.test 0\n");
      mkdirSync(join(cwd, "Msgs"));
      const places = ["-dt", cwd, "-dd", cwd, "-dm", join(cwd, "Msgs")];
      return {
        cwd,
        stdout: await output(
          [tool("suck"), "127.0.0.1", "-N", inn.port, "-M", "-H", "-q", ...places, ...flags],
          { cwd },
        ),
      };
    };
    await expectTrueArticles(["-"], { input: (await suck()).stdout });
    await expectTrueArticles([(await suck("-m")).cwd]);
    for (const flag of ["-bi", "-br"])
      await expectTrueArticles([join((await suck(flag, "batch")).cwd, "batch")]);
  });
});
