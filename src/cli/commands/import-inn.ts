// `newspump import-inn`: writes feeds.toml from innfeed.conf or nntpsend.ctl, and queues their backlog.

import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { stringify } from "smol-toml";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { printable, toOctets } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { loadConfig } from "../../config/load.ts";
import { writeConfig } from "../../config/write-config.ts";
import type { Migration } from "../../inn/import/migration.ts";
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

export async function main(args: Arguments): Promise<ExitCode> {
  const inn = new InnSite(args.text("inn-conf"));
  const old = findOldFeeder(args.operands[0], args.has("nntpsend"), inn);
  const { file } = old;
  const output = args.text("output") ?? "feeds.toml";
  const load = (): Config | undefined => (output === "-" ? undefined : loadConfig(output, { offline: true }));
  const kept = args.has("backlog-only") ? load() : undefined;
  const migration = readMigration(old, inn, kept?.peers.map(({ name }) => name) ?? [], args.text("passwd"));
  const { log } = await Logger.open({ level: "info", format: "text", timestamps: false });
  const say = (line: string): unknown =>
    args.has("json") || (output === "-" ? process.stderr : process.stdout).write(`${printable(line)}\n`);

  if (!args.has("backlog-only")) {
    const text = render(file, migration, inn, args.text("state"));
    if (output === "-") process.stdout.write(text);
    else if (existsSync(output) && !args.has("force"))
      throw args.misuse(`${output} exists; --force replaces it, and --backlog-only keeps it`);
    else {
      writeConfig(output, text, inn.conf?.values.get("runasuser"));
      say(`Wrote ${output}, with ${plural(Object.keys(migration.peers).length, "peer")}.`);
    }
    if (migration.notes.length > 0) say("These settings have no equivalent:");
    for (const { place, setting, why } of migration.notes) say(`  ${place}: ${setting}: ${why}`);
  }

  const config = kept ?? load();
  const takes = config && !args.has("no-backlog") && migration.backlog.length > 0;
  const { taken, code } = takes ? await takeOver(migration, config, inn, log) : { taken: {}, code: EXIT.ok };
  for (const [peer, count] of Object.entries(taken))
    say(`Queued ${plural(count, "article")} from the backlog of ${peer}. Its files are untouched.`);
  if (migration.running)
    log.warn("innfeed is still running; once it has stopped, run this again with --backlog-only");
  if (args.has("json") && output !== "-")
    printJson({
      output,
      peers: Object.keys(migration.peers),
      no_equivalent: migration.notes,
      backlog: taken,
    });
  return code;
}

function render(
  file: string,
  { defaults, peers, sources, notes }: Migration,
  { conf }: InnSite,
  state: string | undefined,
): string {
  const comments = [
    `Made by newspump import-inn from ${file}.`,
    "newsfeeds still decides which peer gets what.",
  ];
  if (notes.length > 0)
    comments.push(
      "",
      "Not carried over:",
      ...notes.map(({ place, setting, why }) => `  ${place}: ${setting}: ${why}`),
    );
  const tables = stringify({
    queue: { path: state !== undefined ? resolve(state) : conf ? join(conf.spool, "newspump") : "state" },
    log: { innreport: true },
    ...(conf && { inn: { conf: conf.file } }),
    ...(sources.length > 0 && { sources }),
    ...(Object.keys(defaults).length > 0 && { defaults }),
    peers,
  });
  return `${comments.map((line) => `# ${printable(line)}`.trimEnd()).join("\n")}\n\n${tables.trimEnd()}\n`;
}

/** The files are only read, and their marks keep a second import from queueing them again. */
async function takeOver(
  migration: Migration,
  config: Config,
  inn: InnSite,
  log: Log,
): Promise<{ taken: Record<string, number>; code: ExitCode }> {
  const feeder = await Feeder.open({
    command: "import-inn",
    ...configuredState(config),
    log,
    continuous: false,
  });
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
