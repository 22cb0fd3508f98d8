// A one-off feed from start to summary, for send and demo.

import { EXIT, type ExitCode } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { plural } from "../base/units.ts";
import type { MetricsConfig } from "../config/config.ts";
import { feedToEnd, type Patience } from "../feed/completion.ts";
import type { ArticleEvent } from "../intake/article-event.ts";
import type { Selection } from "../intake/selection.ts";
import type { Logger } from "../observe/logger.ts";
import { showProgress } from "../observe/progress.ts";
import { logArticle, Report } from "../observe/report.ts";
import { formatSummary, summarise } from "../observe/summary.ts";
import type { Source } from "../sources/source.ts";
import type { AuditedJob } from "./backfill-audit.ts";
import { BackfillAudit } from "./backfill-audit.ts";
import { Feeder } from "./feeder.ts";
import {
  metricValuesOf,
  printLackingGroups,
  printSummary,
  publish,
  publishes,
  totalPending,
  warnOfMissing,
} from "./results.ts";
import type { StateOptions } from "./state-directory.ts";

/** Bounds the marks that one transaction removes. */
const MARKS_AT_A_TIME = 10_000;

export interface Backfill extends AuditedJob {
  sources(feeder: Feeder): Promise<Source[]>;
  directory: string;

  /** Whether the queue goes at the end, even with work left. */
  temporary: boolean;
  selection: Selection;
  patience: Patience;
  logger: Logger;
  bars: boolean;
  json: boolean;
  logArticles?: boolean;
  /** Whether some of the input cannot be read a second time. */
  piped?: boolean;
  repair?: boolean;
  verify?: boolean | "numbers";
  /** Whether stdout gets only the groups that a dry run finds lacking, and stderr the summary. */
  listsGroups?: boolean;
  report?: string;
  metrics?: MetricsConfig;
  record?: StateOptions["record"];
}

export async function backfill(job: Backfill): Promise<ExitCode> {
  const { stop, logger, scope, selection } = job;
  const audit = new BackfillAudit(job);
  const { log } = logger;
  let report: Report | undefined;
  const onArticle = (event: ArticleEvent): void => {
    report?.add(event);
    if (job.logArticles) logArticle(log, event);
  };
  const feeder = await Feeder.open({
    command: "send",
    directory: job.directory,
    record: job.record,
    log,
    continuous: false,
    scope,
    audit: audit.ofPeer,
    samplesRejections: true,
    onArticle: job.report !== undefined || job.logArticles ? onArticle : undefined,
    backfill: { selection, limitMark: selection.limit < Infinity ? `${scope}limit` : undefined },
  });
  const { engine, state } = feeder;
  await feeder.own();
  let remove = job.temporary;
  try {
    const before = await state.queue.accounts();
    const left = job.peers.reduce(
      (sum, { name }) => sum + (before.get(name)?.pending ?? 0) + (before.get(name)?.failed ?? 0),
      0,
    );
    const resumed = left > 0 || state.queue.marks.count(scope) > 0;
    if (job.report !== undefined) report = new Report(job.report, resumed);
    if (resumed) log.info(`resuming, with ${plural(left, "entry", "entries")} in the queue`);
    for (const { name } of job.peers) if (before.get(name)?.failed) await state.queue.retry(name, true);
    state.local.keepAnswered = Boolean(job.verify);
    await audit.start(feeder);

    const sources = await job.sources(feeder);
    await engine.configure(job.peers);
    await engine.start(true);
    let unread = sources.length;
    // One after the other, so that --limit takes the first articles of the first.
    const scan = async (): Promise<void> => {
      const intake = engine.intake.forSource({ final: true, repair: job.repair });
      for (; unread > 0 && !intake.signal.aborted; unread--)
        await sources[sources.length - unread]?.scan(intake);
    };
    const hideProgress = await showProgress(
      feeder,
      logger,
      job.bars,
      () => unread > 0 && !engine.intake.signal.aborted,
    );
    const completion = await feedToEnd(engine, [scan], job.patience, stop.soft).finally(hideProgress);
    if (stop.reason === "signal") log.info("finishing what is in flight; interrupt again to stop at once");
    const verified = await audit.conclude(job.verify ?? false);
    await Promise.all([feeder.finish(stop, completion.sourcesStopped), audit.close()]);
    report?.close();

    const summary = await summarise(engine, audit);
    const pending = totalPending(summary);
    let code = feeder.exitCode(
      pending,
      completion.scanned && verified && engine.intake.problems.unfinished === 0,
    );
    if (code === EXIT.ok && [...audit.verifications.values()].some(({ complete }) => !complete))
      code = EXIT.badData;
    for (const error of [report?.error, engine.queueError]) if (error) log.error(error.message);
    if (report?.error) code = EXIT.io;

    const failed = Object.values(summary.peers).reduce((sum, peer) => sum + peer.failed, 0);
    const finished =
      failed === 0 &&
      (code === EXIT.ok ||
        code === EXIT.badData ||
        (code === EXIT.noSource &&
          pending === 0 &&
          completion.scanned &&
          engine.intake.exitCodes.size === 1));
    if (job.report === "-") process.stderr.write(formatSummary(summary));
    else if (!job.listsGroups) printSummary(summary, job.json);
    else if (!printLackingGroups(summary) && code === EXIT.ok) code = EXIT.workRemains;
    if (!job.temporary) warnOfMissing(log, summary, "run the same command again for any that come back");
    if (!finished && !job.temporary) adviseResuming(job, pending, failed, completion.scanned);
    if (job.metrics && publishes(job.metrics))
      await publish(
        engine,
        { ...(await metricValuesOf(feeder)), exitCode: code },
        job.metrics,
        stop.timeLeft,
      );
    if (finished && !remove) remove = await forgetJob(feeder, scope);
    return code;
  } catch (error) {
    // A job that failed before it queued anything leaves nothing behind.
    remove ||= state.queue.marks.count("") === 0 && (await state.queue.accounts()).size === 0;
    await feeder.finish(stop, Promise.resolve());
    throw error;
  } finally {
    await feeder.close(remove);
  }
}

function adviseResuming(
  { logger, directory, piped }: Backfill,
  pending: number,
  failed: number,
  scanned: boolean,
): void {
  const { log } = logger;
  if (failed > 0)
    log.warn(
      `${plural(failed, "entry", "entries")} failed; see: newspump queue list --failed --state ${directory}`,
    );
  const left = pending > 0 ? `${plural(pending, "entry", "entries")} still to send` : "not finished";
  const again = piped && !scanned ? ", with the same input," : "";
  log.warn(`${left}; run the same command again${again} to resume (the queue is in ${directory})`);
}

/** Returns whether the queue holds nothing else. If it does, only this job's marks are removed. */
async function forgetJob(feeder: Feeder, scope: Octets): Promise<boolean> {
  const { queue } = feeder.state;
  const { marks } = queue;
  const settled = [...(await queue.accounts()).values()].every(
    ({ pending, failed }) => pending + failed === 0,
  );
  // Marks that start with a tilde are notes about the queue as a whole, and no source's.
  if (settled && marks.count("") === marks.count(scope) + marks.count("~")) return true;
  for (
    let page = marks.list(scope, MARKS_AT_A_TIME);
    page.length > 0;
    page = marks.list(scope, MARKS_AT_A_TIME)
  ) {
    await feeder.saveMarks(page.map(([key]) => [key, undefined]));
  }
  return false;
}
