// `newspump run`: scans the configured sources once, feeds until all is sent or no peer makes progress, and
// exits.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { SECOND } from "../../base/units.ts";
import { timeout } from "../../config/values.ts";
import { CRON_PATIENCE, feedToEnd } from "../../feed/completion.ts";
import { InnSite } from "../../inn/local-site.ts";
import { withEarlierRuns } from "../../observe/earlier-runs.ts";
import { Logger } from "../../observe/logger.ts";
import { logArticle } from "../../observe/report.ts";
import { summarise } from "../../observe/summary.ts";
import { absenceOf, configuredSources, sourceName, spoolRoots } from "../../runtime/configured-sources.ts";
import { Feeder } from "../../runtime/feeder.ts";
import {
  metricValuesOf,
  printSummary,
  publish,
  publishes,
  totalPending,
  warnOfMissing,
  warnOfRejecting,
  warnOfUnconfigured,
} from "../../runtime/results.ts";
import { configuredState } from "../../runtime/state-directory.ts";
import { Stop, unlessAborted } from "../../runtime/stop.ts";
import type { Arguments } from "../arguments.ts";
import { configFile, loggerSettings, logsArticles, metricsConfig, readConfig } from "../options.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const stop = new Stop(args.parsed("timeout", timeout));
  const config = await readConfig(args, configFile(args));
  const metrics = metricsConfig(args, config.metrics);
  const { log } = await Logger.open(loggerSettings(args, "warn", false, config.log));
  for (const warning of config.warnings) log.warn(warning);
  const inn = new InnSite(config.inn.conf);
  const feeder = await Feeder.open({
    ...{ command: "run", log, continuous: false, samplesRejections: true },
    ...configuredState(config),
    verboseLevel: "info",
    onArticle: logsArticles(args, config.log) ? (event) => logArticle(log, event) : undefined,
  });
  const { engine, state } = feeder;
  await feeder.own();
  try {
    // A source that is away does not hold back the others, or the backlog.
    const absences = config.sources.map(absenceOf);
    for (const [position, source] of config.sources.entries()) {
      const absence = absences[position];
      if (!absence) continue;
      log.error(absence);
      engine.intake.sources.add(sourceName(source)).failed(absence);
    }
    const sources = await configuredSources(
      { ...config, sources: config.sources.filter((_, position) => !absences[position]) },
      feeder,
      inn,
    );
    engine.setUplink(config.uplink.rate);
    engine.setRoots(spoolRoots(config, inn));
    await engine.configure(config.peers);
    await engine.start(false);
    const scans = sources.map(
      ({ source, ...settings }) =>
        () =>
          source.scan(engine.intake.forSource(settings)),
    );
    const completion = await feedToEnd(engine, scans, CRON_PATIENCE, stop.soft);
    await feeder.finish(stop, completion.sourcesStopped);
    const unwell = AbortSignal.any([stop.hard, ...(engine.queueError ? [AbortSignal.abort()] : [])]);
    await unlessAborted(engine.trim(), unwell, SECOND);

    const summary = await summarise(engine);
    warnOfMissing(log, summary, "later runs send any that come back");
    await warnOfUnconfigured(feeder);
    await warnOfRejecting(feeder);
    if (engine.queueError) log.error(engine.queueError.message);
    const code = absences.some(Boolean)
      ? EXIT.noSource
      : feeder.exitCode(totalPending(summary), completion.scanned);
    if (args.has("json") || args.has("verbose")) printSummary(summary, args.has("json"));
    const own = await metricValuesOf(feeder);
    if (config.innreport)
      await new (await import("../../observe/innreport.ts")).InnreportCheckpoints(log).write(
        own.peers,
        config.innreport,
      );
    if (publishes(metrics)) {
      const { values, mark } = withEarlierRuns({ ...own, exitCode: code }, state.queue.marks);
      await unlessAborted(feeder.saveMarks([mark]), unwell, SECOND);
      await publish(engine, values, metrics, stop.timeLeft);
    }
    return code;
  } finally {
    await feeder.close();
  }
}
