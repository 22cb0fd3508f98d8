import { join } from "node:path";
import { test } from "vitest";
import { put, scratch } from "../support/files.ts";
import { describeWith, tool } from "../support/needs.ts";
import { output } from "../support/process.ts";
import { expectTrueArticles, upstream } from "../support/programs.ts";

describeWith(["INN", "slrnpull"], "slrnpull", () => {
  test("has a spool, of which the articles are sent and not its files", async () => {
    const [inn, root] = [await upstream(), scratch()];
    put(join(root, "slrnpull.conf"), "misc.test 100 14\nalt.binaries.test 100 14\n");
    const command = [
      tool("slrnpull"),
      "-d",
      root,
      "-h",
      `127.0.0.1:${inn.port}`,
      "--logfile",
      join(root, "log"),
    ];
    await output([...command, "--new-groups"]);
    await expectTrueArticles([root]);
  });
});
