// `newspump import-diablo`: writes feeds.toml from Diablo's configuration. The backlog needs no import, since
// the source reads it where it is.

import { join, resolve } from "node:path";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { usualConfig } from "../../diablo/diablo-config.ts";
import { fromDiablo } from "../../diablo/from-diablo.ts";
import { printJson } from "../../observe/output.ts";
import { requireSource } from "../../sources/operand/operand.ts";
import type { Arguments } from "../arguments.ts";
import { outputOf, writeMigration } from "../write-migration.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const file = resolve(args.operands[0] ?? usualConfig());
  requireSource(file);
  const migration = fromDiablo(file);
  if (Object.keys(migration.peers).length === 0)
    throw new UserError(EXIT.config, `${migration.feedsFile} names no label with a host`);
  writeMigration(args, migration, {
    comments: [
      `Made by newspump import-diablo from ${file} and ${migration.feedsFile}.`,
      "dnewsfeeds still decides which peer gets what.",
    ],
    queue: join(migration.home, "newspump"),
  });
  const output = outputOf(args);
  if (args.has("json") && output !== "-")
    printJson({ output, peers: Object.keys(migration.peers), no_equivalent: migration.notes });
  return EXIT.ok;
}
