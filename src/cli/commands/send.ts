// `newspump send`: turns its flags and operands into a backfill (runtime/backfill.ts).

import { existsSync, mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { ARTICLE_FORMATS } from "../../article/encoding.ts";
import { digest } from "../../base/digest.ts";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { toOctets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { linkSettings } from "../../config/peer-keys.ts";
import type { PeerKeys } from "../../config/schema.ts";
import * as value from "../../config/values.ts";
import { BACKFILL_PATIENCE, type Patience } from "../../feed/completion.ts";
import { MODE_SETTINGS, type PeerSettings } from "../../feed/settings.ts";
import { InnSite } from "../../inn/local-site.ts";
import { withSiteRules } from "../../inn/site-rules.ts";
import { Selection } from "../../intake/selection.ts";
import type { LinkSettings } from "../../link/settings.ts";
import { formatUrl, parseAddress } from "../../nntp/address.ts";
import { Logger } from "../../observe/logger.ts";
import { backfill } from "../../runtime/backfill.ts";
import type { Feeder } from "../../runtime/feeder.ts";
import { hasQueue } from "../../runtime/state-directory.ts";
import { Stop } from "../../runtime/stop.ts";
import type { ListSettings } from "../../sources/list/list-intake.ts";
import { archiveProgress, goneArchive } from "../../sources/operand/file-source.ts";
import { namedSource, requireSource } from "../../sources/operand/operand.ts";
import { SOURCE_FORMATS } from "../../sources/operand/recognise.ts";
import type { Source } from "../../sources/source.ts";
import type { Arguments } from "../arguments.ts";
import {
  flagContext,
  linkKeys,
  loggerSettings,
  logsArticles,
  metricsConfig,
  namedConfig,
  namedPeer,
  warnOfConfiguredNames,
} from "../options.ts";
import { RULE_FLAGS, withFlagRules } from "../rule-flags.ts";
import { claimQueue, defaultStateDirectory } from "../send-state.ts";

/** How long a file must have rested. It is short, since the user has said that the input is complete. */
const SETTLE = SECOND / 5;
const SELECTING = ["groups", "since", "until", "limit"];
/** Switches that let in what a run without them has passed over. */
const WIDENING = ["repair", "ignore-newsfeeds"];

export async function main(args: Arguments): Promise<ExitCode> {
  const timeout = args.parsed("timeout", value.timeout);
  const stop = new Stop(timeout);
  const config = await namedConfig(args);
  const inn = new InnSite(args.text("inn-conf") ?? config?.inn.conf);
  const peers = peersOf(args, config);
  if (!config) await warnOfConfiguredNames(args, args.all("to"));
  const dryRun = args.has("dry-run");
  requireFittingFlags(args);

  // The marks are kept for each choice of peers and selection, so that another choice skips nothing.
  const job = JSON.stringify([
    peers.map(({ name }) => name).sort(),
    SELECTING.map((flag) => args.text(flag)),
    ...WIDENING.filter((flag) => args.has(flag)),
    ...RULE_FLAGS.filter((flag) => args.has(flag)).map((flag) => [flag, args.all(flag)]),
  ]);
  const scope = `s${digest(toOctets(job))}`;
  const operands = new Map<string, string>();
  for (const name of args.operands) if (!operands.has(identity(name))) operands.set(identity(name), name);
  const names = [...operands.keys()];
  const usual = resolve(args.text("state") ?? defaultStateDirectory(names, job));
  const others = args.has("state") ? join(usual, "stdin.") : `${usual}.`;
  const state = names.includes("-") && !dryRun ? await claimQueue(usual, others) : usual;
  const period = { since: args.parsed("since", value.moment), until: args.parsed("until", value.moment) };
  const settings = { ...listSettings(args, scope, inn), arrived: period };
  const format = args.parsed("format", value.oneOf(SOURCE_FORMATS)) ?? "auto";
  const groups = args.parsed("groups", value.wildmat);
  const mayResume = !dryRun && existsSync(state);
  let halfReadIsGone = false;
  const sources = [...operands.values()].map((name): Source | ((feeder: Feeder) => Promise<Source>) => {
    if (isUrl(name)) return serverSource(args, name, groups, scope, config);
    if (!mayResume || name === "-" || existsSync(name)) return namedSource(name, format, settings);
    // What was queued from an archive is sent even if the archive has gone since.
    return async (feeder) => {
      const progress = archiveProgress(name, settings, feeder.state.queue.marks);
      if (progress === undefined) return namedSource(name, format, settings);
      halfReadIsGone ||= progress === "half read";
      return goneArchive(name, progress);
    };
  });
  const selection = new Selection({
    // A server lists only the groups that are asked for, so headers need be read only for an @ pattern.
    groups: names.every(isUrl) && !groups?.includes("@") ? undefined : groups,
    ...period,
    limit: args.parsed("limit", value.wholeNumber(1)),
  });
  const logging = loggerSettings(args, "info", false);
  const patience = patienceOf(args, timeout);
  const metrics = metricsConfig(args);

  const logger = await Logger.open(logging);

  const code = await backfill({
    ...{ scope, selection, patience, stop, dryRun, metrics, logger },
    peers:
      inn.conf && !args.has("ignore-newsfeeds")
        ? withSiteRules(peers, inn.conf, config?.peers ?? [], logger.log)
        : peers,
    sources: (feeder) =>
      Promise.all(sources.map((source) => (typeof source === "function" ? source(feeder) : source))),
    directory: dryRun ? mkdtempSync(join(tmpdir(), "newspump-")) : state,
    temporary: dryRun,
    bars: process.stderr.isTTY === true && logging.level === "info" && logging.format === "text",
    json: args.has("json"),
    logArticles: logsArticles(args),
    piped: names.includes("-"),
    verify: args.has("verify-numbers") ? "numbers" : args.has("verify"),
    repair: args.has("repair"),
    listsGroups: args.has("lacking-groups"),
    stopsOnRejections:
      args.has("stop-on-rejections") || (process.stderr.isTTY === true && !args.has("keep-going")),
    report: args.text("report"),
    record:
      config && !dryRun && hasQueue(config.queue.path)
        ? { limits: config.outcomes, backfillOf: config.queue.path }
        : undefined,
  });
  return halfReadIsGone && code === EXIT.io ? EXIT.noSource : code;
}

function requireFittingFlags(args: Arguments): void {
  const both = (one: string, other: string): boolean => args.has(one) && args.has(other);
  if (args.text("report") === "-" && (args.has("json") || args.has("lacking-groups")))
    throw args.misuse("stdout cannot have the report too; name a file with --report");
  if (both("dry-run", "verify") || both("dry-run", "verify-numbers"))
    throw args.misuse("a dry run sends nothing that --verify could look for");
  if (args.has("lacking-groups") && !args.has("dry-run"))
    throw args.misuse("--lacking-groups needs --dry-run");
  if (both("lacking-groups", "json")) throw args.misuse("--json has lacking_groups without --lacking-groups");
  if (both("stop-on-rejections", "keep-going"))
    throw args.misuse("give --stop-on-rejections or --keep-going, not both");
  if (both("ordered", "connections") && args.text("connections") !== "1")
    throw args.misuse("--ordered uses one connection");
}

/** With a scheme, or as host:port. */
function isUrl(name: string): boolean {
  return /^[a-z]+:\/\/|^(?:[\w.-]+|\[[^\]]+\]):\d+$/i.test(name) && !existsSync(name);
}

function identity(name: string): string {
  return name === "-" || isUrl(name) ? name : resolve(name);
}

function peersOf(args: Arguments, config: Config | undefined): PeerSettings[] {
  if (!args.has("to")) throw args.misuse("name a peer with --to");
  const overrides: PeerKeys = {
    ...linkKeys(args),
    mode: args.parsed("mode", value.oneOf(MODE_SETTINGS)),
    maxConnections: args.parsed("connections", value.wholeNumber(1, 500)),
    rate: args.parsed("rate", value.rate),
    headersOnly: args.has("headers-only") || undefined,
    onlyCarriedGroups: args.has("only-carried-groups") || undefined,
    ordered: args.has("ordered") || undefined,
    ...(args.has("dry-run") && { mode: "check", delay: 0, rate: Infinity, ordered: false }),
  };
  const peers = args
    .all("to")
    .map((written) => withFlagRules(args, namedPeer(args, written, overrides, config)));
  // These limits are for a standing feed. A backfill is meant to be complete.
  return [
    ...new Map(
      peers.map((peer) => [peer.name, { ...peer, maxAge: Infinity, maxBacklog: Infinity }]),
    ).values(),
  ];
}

function listSettings(args: Arguments, scope: string, inn: InnSite): ListSettings {
  const spoolRoot = args.text("spool-root");
  if (spoolRoot !== undefined && !requireSource(spoolRoot).isDirectory())
    throw args.misuse("--spool-root must be a directory");
  return {
    ...{ scope, final: true, settle: SETTLE, single: args.text("format") === "article" || undefined },
    format: args.parsed("article-format", value.oneOf(ARTICLE_FORMATS)) ?? "auto",
    spoolRoot: spoolRoot && toOctets(resolve(spoolRoot)),
    ...inn.listSettings,
  };
}

function serverSource(
  args: Arguments,
  url: string,
  groups: string | undefined,
  scope: string,
  config: Config | undefined,
): (feeder: Feeder) => Promise<Source> {
  const address = args.read("the source", url, parseAddress);
  if (groups === undefined)
    throw args.misuse(`say which groups to take from ${url} with --groups ('*' for all)`);
  // A server that the configuration knows is logged in to as it says there.
  const known = [...(config?.sources ?? []), ...(config?.peers ?? [])]
    .flatMap((entry): LinkSettings[] => ("link" in entry ? [entry.link] : []))
    .find((link) => formatUrl(link.address) === formatUrl(address));
  const overridden = Object.keys(args.command.flags).some(
    (flag) => flag.startsWith("from-") && flag !== "from-proxy" && args.has(flag),
  );
  const own = linkSettings(address, linkKeys(args, "from-"), flagContext(args, "from-"));
  // No flag for the login takes the server out from behind its proxy.
  const link = { ...(known && !overridden ? known : own), proxy: own.proxy ?? known?.proxy };
  return async (feeder) => {
    const { ServerSource } = await import("../../sources/server/server-source.ts");
    return new ServerSource(await feeder.server(link), { scope, final: true, groups, start: "oldest" });
  };
}

function patienceOf(args: Arguments, timeout: number | undefined): Patience {
  const given = args.parsed("patience", value.duration);
  if (given !== undefined) return { ...BACKFILL_PATIENCE, unreached: given, down: given, stalled: given };
  // Whoever sets a timeout is prepared to wait for a peer to come up.
  return timeout === undefined
    ? BACKFILL_PATIENCE
    : { ...BACKFILL_PATIENCE, unreached: BACKFILL_PATIENCE.down };
}
