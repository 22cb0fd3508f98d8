// Articles that the queue itself must hold, and that are too large for a bundle, are files beside it.
// Each is written before its bundle is committed, and removed after that bundle has gone.

import { existsSync, readdirSync } from "node:fs";
import { rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { KEY } from "./records.ts";
import { type Table, under } from "./table.ts";
import { readFiles } from "./transaction.ts";

export function articleDirectoryOf(table: Table): string {
  return join(dirname(table.path), "queue.articles");
}

/** One that cannot be removed costs only space, and is tried again as an orphan. */
export async function removeArticleFiles(table: Table, names: readonly string[]): Promise<void> {
  for (const name of names) await rm(join(articleDirectoryOf(table), name), { force: true }).catch(() => {});
}

/** Removes what a crash left on either side of a commit. Only for the queue's owner, before it takes anything in. */
export async function removeOrphans(table: Table): Promise<void> {
  const directory = articleDirectoryOf(table);
  if (!existsSync(directory)) return;
  const used = new Set([...table.keys(under(KEY.files))].flatMap((key) => readFiles(table, key)));
  await removeArticleFiles(
    table,
    readdirSync(directory).filter((name) => !used.has(name)),
  );
}
