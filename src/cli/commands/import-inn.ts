// `newspump import-inn`: writes feeds.toml from innfeed.conf or nntpsend.ctl, and queues their backlog.

import { existsSync, rmSync, writeFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { stringify } from "smol-toml";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { printable, toOctets } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { loadConfig } from "../../config/load.ts";
import { fromInnfeed } from "../../inn/import/from-innfeed.ts";
import { type InnfeedChannel, innfeedChannels } from "../../inn/import/from-newsfeeds.ts";
import { fromNntpsend } from "../../inn/import/from-nntpsend.ts";
import { parseInnfeedConf, readText } from "../../inn/import/innfeed-conf.ts";
import type { Migration } from "../../inn/import/migration.ts";
import { InnSite } from "../../inn/local-site.ts";
import { parseNewsfeeds } from "../../inn/newsfeeds.ts";
import { Logger } from "../../observe/logger.ts";
import { printJson } from "../../observe/output.ts";
import { Feeder } from "../../runtime/feeder.ts";
import { unlessAborted } from "../../runtime/stop.ts";
import { ListFile } from "../../sources/list/list-file.ts";
import { requireSource } from "../../sources/operand/operand.ts";
import { CONFIGURED } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const inn = new InnSite(args.text("inn-conf"));
  const usual = (): string =>
    join(
      inn.require("import-inn without a file").etc,
      args.has("nntpsend") ? "nntpsend.ctl" : "innfeed.conf",
    );
  const file = resolve(args.operands[0] ?? usual());
  const output = args.text("output") ?? "feeds.toml";
  const load = (): Config | undefined => (output === "-" ? undefined : loadConfig(output, { offline: true }));
  const kept = args.has("backlog-only") ? load() : undefined;
  const migration = read(args, file, inn, kept?.peers.map(({ name }) => name) ?? []);
  const { log } = await Logger.open({ level: "info", format: "text", timestamps: false });
  const say = (line: string): unknown =>
    args.has("json") || (output === "-" ? process.stderr : process.stdout).write(`${printable(line)}\n`);

  if (!args.has("backlog-only")) {
    const text = render(file, migration, inn, args.text("state"));
    if (output === "-") process.stdout.write(text);
    else if (existsSync(output) && !args.has("force"))
      throw args.misuse(`${output} exists; --force replaces it, and --backlog-only keeps it`);
    else {
      rmSync(output, { force: true });
      writeFileSync(output, text, { mode: /^password =/m.test(text) ? 0o600 : 0o644 });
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

function read(args: Arguments, file: string, inn: InnSite, configured: string[]): Migration {
  requireSource(file);
  const text = readText(file);
  const beside = join(dirname(file), "passwd.nntp");
  const passwd = args.text("passwd") ?? (existsSync(beside) ? beside : undefined);
  const migration =
    args.has("nntpsend") || /nntpsend|\.ctl$/.test(basename(file))
      ? fromNntpsend(file, text, passwd === undefined ? "" : readText(passwd), inn.conf)
      : fromInnfeed(parseInnfeedConf(file, text), channelsOf(file, inn), inn.conf, configured);
  if (Object.keys(migration.peers).length + configured.length === 0)
    throw new UserError(EXIT.config, `${file} names no peer`);
  return migration;
}

/** From the newsfeeds beside innfeed.conf, or else from the site's own. */
function channelsOf(file: string, { conf }: InnSite): InnfeedChannel[] {
  const directories = [dirname(file), ...(conf ? [conf.etc] : [])];
  const newsfeeds = directories.map((directory) => join(directory, "newsfeeds")).find(existsSync);
  return newsfeeds ? innfeedChannels(parseNewsfeeds(newsfeeds, readText(newsfeeds)), file) : [];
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
  const { path: directory, broker } = config.queue;
  const feeder = await Feeder.open({ command: "import-inn", directory, broker, log, continuous: false });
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
