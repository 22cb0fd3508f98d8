// What daemon and channel share: an engine that follows its sources until it is stopped, and reloads.

import { isDeepStrictEqual } from "node:util";
import { cause, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { plural, SECOND } from "../base/units.ts";
import type { Config, LogConfig } from "../config/config.ts";
import { ConfigFiles } from "../config/config-files.ts";
import type { Engine } from "../feed/engine.ts";
import { InnSite } from "../inn/local-site.ts";
import type { LoggerSettings } from "../observe/logger.ts";
import { Logger } from "../observe/logger.ts";
import { logArticle } from "../observe/report.ts";
import type { Reload } from "../observe/status.ts";
import { summarise } from "../observe/summary.ts";
import { sliceQueue } from "../spool/threads/run-in-slices.ts";
import { type ConfiguredSource, configuredSources, spoolRoots } from "./configured-sources.ts";
import { Feeder } from "./feeder.ts";
import { lastGood, saveLastGood, type Whereabouts } from "./last-good.ts";
import { printSummary, warnOfUnconfigured } from "./results.ts";
import { ServiceMetrics } from "./service-metrics.ts";
import { configuredState } from "./state-directory.ts";
import { Stop } from "./stop.ts";

export const ROLES = ["both", "ingest", "feed"] as const;
type Role = (typeof ROLES)[number];

/** How often the state of the peers and sources is stored, for `status` to show after a crash. */
const REMEMBER_INTERVAL = 5 * SECOND;

/** What the command line decides. Its flags override the configuration, at every reload too. */
export interface ServiceOptions {
  command: string;
  role: Role;
  timeout: number | undefined;
  /** Whether to print a summary at the end. */
  json: boolean;
  where: Whereabouts;
  /** With this it starts even on a broken configuration, by a copy of the last good one in one of these directories. */
  fallback?: string[];
  readConfig(files: ConfigFiles): Promise<Config>;
  loggerSettings(config: LogConfig): LoggerSettings;
  logsArticles(config: LogConfig): boolean;
}

/** A configuration that could not be used. */
interface Refused {
  files: ConfigFiles;
  errors: string[];
  /** Whether the service started on it. It is then read again as soon as it changes. */
  atStart: boolean;
}

export class Service {
  readonly role: Role;
  readonly engine: Engine;
  readonly log: Log;
  /** Sources that the command adds to the configured ones. */
  moreSources: () => ConfiguredSource[] = () => [];
  /** What ended it, if that was no signal. */
  failure: { error: unknown } | undefined;

  private readonly metrics: ServiceMetrics;
  private following: { stopper: AbortController; done: Promise<unknown> } | undefined;
  /** Starting and reloading go one at a time. */
  private changes: Promise<void> = Promise.resolve();
  private started = false;
  private refused: Refused | undefined;

  private constructor(
    private readonly options: ServiceOptions,
    readonly stop: Stop,
    private readonly logger: Logger,
    readonly feeder: Feeder,
    public config: Config,
    public inn: InnSite,
  ) {
    this.role = options.role;
    this.engine = feeder.engine;
    this.log = logger.log;
    this.metrics = new ServiceMetrics(feeder);
    feeder.reload = () => this.reloadState();
  }

  /** Ready to take entries in. It feeds only after `start`. */
  static async open(options: ServiceOptions): Promise<Service> {
    const stop = new Stop(options.timeout, ["SIGINT", "SIGTERM", "SIGQUIT"]);
    let service: Service | undefined;
    process.on("SIGHUP", () => service?.hangUp());
    const files = new ConfigFiles(options.where.file);
    let refused: Refused | undefined;
    const config = await options.readConfig(files).catch(async (error) => {
      const copy = options.fallback && lastGood(options.where);
      if (!copy) throw error;
      refused = { files, errors: linesOf(error), atStart: true };
      return options.readConfig(copy).catch(() => Promise.reject(error));
    });
    const inn = new InnSite(config.inn.conf);
    const logger = await Logger.open(options.loggerSettings(config.log));

    const feeder = await Feeder.open({
      command: options.command,
      ...configuredState(config),
      log: logger.log,
      continuous: true,
    });
    service = new Service(options, stop, logger, feeder, config, inn);
    if (refused) service.refuse(refused);
    else service.adopt();
    await service.configureEngine();
    return service;
  }

  /** `listens` says whether it is an error not to be able to serve metrics. */
  start(listens: "must" | "may"): Promise<void> {
    return this.change(async () => {
      const { engine, role, config } = this;
      await this.metrics.configure(config).catch((error) => {
        if (listens === "must") throw error;
        this.log.error(cause(error));
      });
      this.started = true;
      this.follow(await configuredSources(config, this.feeder, this.inn));
      if (role !== "ingest") await engine.start(true);
      void warnOfUnconfigured(this.feeder).catch(() => {});
      // This loads p-queue now: later there may be no descriptor to spare, or an upgrade may have replaced
      // its files.
      sliceQueue(engine.environment.spoolReader);
      setInterval(() => {
        void this.feeder.remember(false).catch(() => {});
        if (this.refused?.atStart && this.refused.files.changed()) this.hangUp();
      }, REMEMBER_INTERVAL);
      this.log.info(
        `${role === "ingest" ? "taking in for" : "feeding"} ${plural(config.peers.length, "peer")}`,
      );
    });
  }

  /** Reloads, as SIGHUP asks. */
  hangUp(): void {
    void this.change(() => this.reload());
  }

  /** Ends the service with this error. */
  fail(error: unknown): void {
    this.failure ??= { error };
    this.stop.request("done");
  }

  /** Drains, commits and says QUIT. `intake` is whatever else is still adding entries. */
  async finish(intake: Promise<unknown> = Promise.resolve()): Promise<void> {
    this.stop.request("done");
    this.following?.stopper.abort();
    await this.feeder.finish(this.stop, Promise.all([intake, this.following?.done]));
    await this.metrics.close();
    if (this.options.json) printSummary(await summarise(this.engine), true);
    await this.feeder.close();
    if (this.failure) throw this.failure.error;
    this.log.info("stopped");
  }

  private change(work: () => Promise<void>): Promise<void> {
    this.changes = this.changes
      .then(() => (this.stop.soft.aborted ? undefined : work()))
      .catch((error) => this.fail(error));
    return this.changes;
  }

  private reloadState(): Reload | undefined {
    const { refused, config } = this;
    if (refused && !refused.files.changed()) return { state: "failed", errors: refused.errors };
    return config.files.changed() ? { state: "needed", errors: [] } : undefined;
  }

  private adopt(): void {
    const { config, options, log } = this;
    this.refused = undefined;
    for (const warning of config.warnings) log.warn(warning);
    for (const directories of [[config.queue.path], options.fallback ?? []])
      saveLastGood(config.files, directories);
  }

  private refuse(refused: Refused): void {
    this.refused = refused;
    for (const line of refused.errors) this.log.error(line);
    this.log.error(
      refused.atStart
        ? "the configuration has a mistake; feeding by its last good settings until it is mended"
        : "the configuration was not reloaded; the old one stays in force",
    );
  }

  private async configureEngine(): Promise<void> {
    const { options, config, log } = this;
    this.engine.listen(options.logsArticles(config.log) ? (event) => logArticle(log, event) : undefined);
    this.engine.setUplink(config.uplink.rate);
    this.engine.setRoots(spoolRoots(config, this.inn));
    if (this.feeder.state.record) this.feeder.state.record.limits = config.outcomes;
    await this.engine.configure(config.peers);
  }

  private follow(configured: ConfiguredSource[]): void {
    const stopper = new AbortController();
    const sources = this.role === "feed" ? [] : [...configured, ...this.moreSources()];
    this.engine.intake.sources.clear();
    const followed = sources.map(({ source, ...settings }) =>
      source
        .follow(this.engine.intake.forSource({ signal: stopper.signal, ...settings }))
        .catch((error) => this.fail(error)),
    );
    this.following = { stopper, done: Promise.all(followed) };
  }

  private async reload(): Promise<void> {
    const { options, log, config: old } = this;
    const files = new ConfigFiles(old.file);
    let config: Config;
    let inn: InnSite;
    let sources: ConfiguredSource[] | undefined;
    try {
      // The log is opened anew whatever becomes of the rest, since this is how it is rotated.
      await this.logger.configure(options.loggerSettings(old.log));
      config = await options.readConfig(files);
      inn = new InnSite(config.inn.conf);
      const same = isDeepStrictEqual([config.sources, config.inn], [old.sources, old.inn]);
      if (this.started && !same) sources = await configuredSources(config, this.feeder, inn);
      await this.logger.configure(options.loggerSettings(config.log));
      if (this.started) await this.metrics.configure(config);
    } catch (error) {
      return this.refuse({ files, errors: linesOf(error), atStart: this.refused?.atStart ?? false });
    }
    if (!isDeepStrictEqual(config.queue, old.queue))
      log.warn("a change under [queue] takes effect at the next start");
    this.config = { ...config, queue: old.queue };
    this.inn = inn;
    this.adopt();
    if (sources) {
      this.following?.stopper.abort();
      await this.following?.done;
    }
    await this.configureEngine();
    if (sources) this.follow(sources);
    void warnOfUnconfigured(this.feeder).catch(() => {});
    log.info(`reloaded, with ${plural(config.peers.length, "peer")}`);
  }
}

function linesOf(error: unknown): string[] {
  return error instanceof UserError ? error.lines : [cause(error)];
}
