import { renameSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { LIST_SOURCE } from "../support/cli.ts";
import { idOf, put, spoolOf } from "../support/files.ts";
import { sourceSite } from "../support/source-site.ts";

test("paths that were guessed wrongly while the spool was away are found when it is back", async () => {
  const { directory, spool, list } = spoolOf(3);
  put(list, `spool/1 ${idOf(1)}\nspool/2 1234 ${idOf(2)}\nspool/3\n`);
  const articles = join(put(join(directory, "articles/other"), ""), "..");
  const INNCONF = put(join(directory, "inn.conf"), `pathnews: ${directory}\npatharticles: ${articles}\n`);
  const { run } = await sourceSite(directory, LIST_SOURCE, { INNCONF });
  renameSync(spool, `${spool}.away`);
  expect((await run()).offers).toEqual([]);
  renameSync(`${spool}.away`, spool);
  expect(await run()).toMatchObject({ code: 0, offers: [1, 2, 3] });
});
