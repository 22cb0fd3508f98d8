// `newspump innxmit`: innxmit's command line. A queue is made beside the batch, and what is left in it at
// the end is written back to the batch. The queue stays only if it has entries that the batch no longer
// lists.

import { appendFileSync, existsSync, statSync, unlinkSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { digest } from "../../base/digest.ts";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { giveAway } from "../../base/file-owner.ts";
import { toOctets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { replaceFile } from "../../base/replace-file.ts";
import { plural, SECOND } from "../../base/units.ts";
import { peerUrl } from "../../config/migration.ts";
import { peerSettings } from "../../config/peer-keys.ts";
import type { PeerKeys } from "../../config/schema.ts";
import { readText } from "../../config/text-file.ts";
import * as value from "../../config/values.ts";
import { CRON_PATIENCE, feedToEnd } from "../../feed/completion.ts";
import type { Counters } from "../../feed/counters.ts";
import { INVALID } from "../../feed/outcome-recorder.ts";
import type { PeerSettings } from "../../feed/settings.ts";
import { inOrder } from "../../feed/settings.ts";
import { lockBatch } from "../../inn/batch-lock.ts";
import { credentialsFor } from "../../inn/import/from-nntpsend.ts";
import { InnSite } from "../../inn/local-site.ts";
import type { ArticleEvent } from "../../intake/article-event.ts";
import { parseAddress } from "../../nntp/address.ts";
import { listLine } from "../../observe/export.ts";
import { formatCounters, innCounters } from "../../observe/innreport.ts";
import { Logger } from "../../observe/logger.ts";
import { summarise } from "../../observe/summary.ts";
import { syslog } from "../../observe/syslog.ts";
import { plainId } from "../../queue/bundle.ts";
import { Feeder } from "../../runtime/feeder.ts";
import { warnOfMissing } from "../../runtime/results.ts";
import { hasQueue } from "../../runtime/state-directory.ts";
import { Stop } from "../../runtime/stop.ts";
import { ListFile } from "../../sources/list/list-file.ts";
import { requireSource } from "../../sources/operand/operand.ts";
import { isFault } from "../../spool/fault.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import type { Arguments } from "../arguments.ts";
import { flagContext } from "../options.ts";

/** innxmit offers a deferred article five more times at once, and then leaves it for its next run. */
const PATIENCE = { ...CRON_PATIENCE, stalled: 2 * SECOND };

export async function main(args: Arguments): Promise<ExitCode | 1> {
  const [host = "", file = ""] = args.operands;
  const stop = new Stop(args.parsed("timeout", seconds));
  const inn = new InnSite(args.text("inn-conf"));
  const peer = inOrder(peerOf(args, host, inn.conf), "source");
  const batch = resolve(inn.conf?.outgoing ?? ".", file);
  const directory = join(dirname(batch), `.${basename(batch)}.newspump`);
  // An earlier run has removed the batch, and kept its missing entries.
  if (hasQueue(directory) && !existsSync(batch)) {
    appendFileSync(batch, "");
    giveAway(batch);
  }
  const { mode } = requireSource(batch);
  const { log } = await Logger.open({
    level: args.has("trace") ? "trace" : "warn",
    format: "text",
    timestamps: false,
  });
  const notices: string[] = [];
  const onArticle = ({ outcome, id, place, reason }: ArticleEvent): void => {
    if (outcome === "rejected" && notices.length < 100_000)
      notices.push(`${host} rejected ${id} (${place}) ${reason}`);
  };

  const feeder = await Feeder.open({
    command: "innxmit",
    directory,
    log,
    continuous: false,
    onArticle: args.has("log-rejects") ? onArticle : undefined,
  });
  const { engine, state } = feeder;
  await feeder.own();
  const { queue } = state;
  // After a kill, or a run that sent nothing, the queue and its place in the batch still hold.
  let keepsQueue = (await queue.accounts()).size > 0;
  try {
    if (!(await lockBatch(batch, stop.soft, log))) {
      if (stop.soft.aborted)
        throw new UserError(EXIT.workRemains, `another program still has the lock on ${batch}`);
      // Entries that the queue has left wait for the next run.
      return EXIT.ok;
    }
    const { innArticles, ...rest } = inn.listSettings;
    const list = new ListFile(toOctets(batch), {
      scope: `x${digest(toOctets(host))}`,
      format: "auto",
      final: true,
      settle: 0,
      ...rest,
      spoolRoot: innArticles,
    });
    await engine.configure([peer]);
    const purging = args.has("purge");
    if (!purging) await engine.start(false);
    const completion = await feedToEnd(
      engine,
      [() => list.scan(engine.intake.forSource())],
      PATIENCE,
      stop.soft,
    );
    await feeder.finish(stop, completion.sourcesStopped);
    if (engine.queueError) throw engine.queueError;

    const counters = engine.counters(host);
    const failed =
      stop.reason !== "done" ||
      engine.snapshot(host)?.outage !== undefined ||
      engine.intake.problems.unreadable > 0;
    if (!failed || args.has("rewrite") || Object.values(counters.articles).some(Boolean)) {
      await replaceFile(batch, (write) => writeLeftovers(feeder, host, list, purging, write), {
        mode,
      });
      if (statSync(batch).size === 0) unlinkSync(batch);
      keepsQueue = !purging && (await queue.kept(host, "missing")) !== undefined;
      if (keepsQueue) await keepOnlyMissing(feeder, host, list);
      warnOfMissing(log, await summarise(engine), "later runs on this batch send any that come back");
    }
    if (!purging) await logStatistics(host, counters, notices, args.has("stats"));
    return failed ? 1 : EXIT.ok;
  } finally {
    await feeder.close(!keepsQueue);
  }
}

/**
 * Empties the queue but for its missing entries. The others are back in the batch, which the next run reads
 * from its start.
 */
async function keepOnlyMissing(feeder: Feeder, host: string, list: ListFile): Promise<void> {
  const { queue } = feeder.state;
  await feeder.saveMarks([[list.mark, undefined]]);
  await queue.purge(host, true);
  await queue.trim(host, { before: 0, keep: 0 });
}

/** To innxmit, 0 means no limit. */
function seconds(text: string): number | undefined {
  return text === "0" ? undefined : value.timeout(text);
}

function peerOf(args: Arguments, host: string, inn: InnConf | undefined): PeerSettings {
  const passwd = inn && join(inn.etc, "passwd.nntp");
  const keys: PeerKeys = {
    ...credentialsFor(host, passwd && existsSync(passwd) ? readText(passwd) : ""),
    mode: args.has("no-streaming") ? "ihave" : args.has("no-check") ? "take" : "adaptive",
    headersOnly: args.has("headers-only"),
    connectTimeout: args.parsed("connect-timeout", seconds),
  };
  return peerSettings(
    host,
    args.read("the host", peerUrl(host, args.text("port")), parseAddress),
    keys,
    flagContext(args),
  );
}

async function writeLeftovers(
  feeder: Feeder,
  host: string,
  list: ListFile,
  purging: boolean,
  write: (bytes: Buffer) => void,
): Promise<void> {
  const { queue, spoolReader, log } = feeder.engine.environment;
  let dropped = 0;
  for await (const page of queue.list(host)) {
    const job = {
      origin: page[0]?.origin ?? "",
      entries: pack(
        page.map(({ id }) => plainId(id)),
        page.map(({ reference }) => reference),
      ),
    };
    const results = purging ? await spoolReader.run("inspect", { ...job, fields: false }) : [];
    const kept = page.filter(({ reason }, index) => {
      const result = results[index];
      return !reason.startsWith(INVALID) && !(result && isFault(result) && result.kind === "missing");
    });
    dropped += results.filter((result) => isFault(result) && result.kind === "missing").length;
    write(Buffer.from(kept.map(({ reference, id }) => listLine(reference, id)).join(""), "latin1"));
  }
  if (dropped > 0)
    log.warn(`${plural(dropped, "line")} dropped for good, since the articles are not in the spool`);
  await list.copyUntaken(queue.marks, write);
}

async function logStatistics(
  host: string,
  counters: Counters,
  notices: string[],
  print: boolean,
): Promise<void> {
  const { user, system } = process.cpuUsage();
  const stats = `${host} stats ${formatCounters(innCounters(counters))}`;
  const times = `${host} times user ${(user / 1e6).toFixed(3)} system ${(system / 1e6).toFixed(3)} elapsed ${process.uptime().toFixed(3)}`;
  if (print) process.stdout.write(`${stats}\n${times}\n`);
  // Like syslog(3), this says nothing if there is no syslog.
  await syslog("innxmit", [...notices, stats, times]);
}
