// `newspump import-inn`: writes feeds.toml from innfeed.conf or nntpsend.ctl, and queues their backlog.

import { join } from "node:path";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { toOctets } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import type { InnMigration } from "../../inn/import/inn-migration.ts";
import { findOldFeeder, readMigration } from "../../inn/import/read-migration.ts";
import { InnSite } from "../../inn/local-site.ts";
import { Logger } from "../../observe/logger.ts";
import { printJson } from "../../observe/output.ts";
import { Feeder } from "../../runtime/feeder.ts";
import { configuredState } from "../../runtime/state-directory.ts";
import { unlessAborted } from "../../runtime/stop.ts";
import { ListFile } from "../../sources/list/list-file.ts";
import { CONFIGURED } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";
import { readConfig } from "../options.ts";
import { linePrinter, outputOf, writeMigration } from "../write-migration.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const inn = new InnSite(args.text("inn-conf"));
  const old = findOldFeeder(args.operands[0], args.has("nntpsend"), inn);
  const { file } = old;
  const output = outputOf(args);
  if (output === "-" && args.has("backlog-only"))
    throw args.misuse("--backlog-only needs a feeds.toml to read");
  const load = (): Promise<Config> | undefined =>
    output === "-" ? undefined : readConfig(args, output, true);
  const kept = args.has("backlog-only") ? await load() : undefined;
  const migration = readMigration(old, inn, kept?.peers.map(({ name }) => name) ?? [], args.text("passwd"));
  const { log } = await Logger.open({ level: "info", format: "text", timestamps: false });
  const say = linePrinter(args);

  if (!args.has("backlog-only")) {
    const { conf } = inn;
    writeMigration(args, migration, {
      comments: [
        `Made by newspump import-inn from ${file}.`,
        "newsfeeds still decides which peer gets what.",
      ],
      queue: conf ? join(conf.spool, "newspump") : "state",
      tables: { log: { innreport: true }, ...(conf && { inn: { conf: conf.file } }) },
      user: conf?.values.get("runasuser"),
    });
  }

  const config = kept ?? (await load());
  const takes = config && !args.has("no-backlog") && migration.backlog.length > 0;
  const { taken, code } = takes ? await takeOver(migration, config, inn, log) : { taken: {}, code: EXIT.ok };
  for (const [peer, count] of Object.entries(taken))
    say(`Queued ${plural(count, "article")} from the backlog of ${peer}. Its files are untouched.`);
  if (kept && Object.keys(taken).length === 0)
    say(`There is no backlog in ${migration.directory} that has not been queued.`);
  if (migration.running)
    log.warn("innfeed is still running; once it has stopped, run this again with --backlog-only");
  const peers = Object.keys(migration.peers);
  if (args.has("json") && output !== "-")
    printJson({ output, peers, no_equivalent: migration.notes, backlog: taken });
  return code;
}

/** The files are only read, and their marks keep a second import from queueing them again. */
async function takeOver(
  migration: InnMigration,
  config: Config,
  inn: InnSite,
  log: Log,
): Promise<{ taken: Record<string, number>; code: ExitCode }> {
  const options = { command: "import-inn", log, continuous: false };
  const feeder = await Feeder.open({ ...options, ...configuredState(config) });
  const { engine, state } = feeder;
  const failed = new AbortController();
  engine.onChange = () => engine.queueError && failed.abort();
  await engine.configure(config.peers);
  const before = await state.local.accounts();
  const root = migration.spoolRoot ?? inn.conf?.articles;
  const settings = {
    scope: CONFIGURED,
    format: "auto",
    final: !migration.running,
    settle: 0,
    ...inn.listSettings,
    spoolRoot: root && toOctets(root),
  } as const;
  for (const { file, peer } of migration.backlog) {
    const list = new ListFile(toOctets(file), { ...settings, channel: peer === undefined });
    const scan = list.scan(engine.intake.forSource({ peers: peer === undefined ? undefined : [peer] }));
    if (!(await unlessAborted(scan, failed.signal))) throw engine.queueError;
  }
  const after = [...(await state.local.accounts())].map(
    ([peer, { entries }]) => [peer, entries - (before.get(peer)?.entries ?? 0)] as const,
  );
  await state.ask("wake");
  await feeder.close();
  return {
    taken: Object.fromEntries(after.filter(([, count]) => count > 0)),
    code: feeder.exitCode(0, true),
  };
}
