// A daemon's status page, metrics listener, textfile, Pushgateway and innreport lines. They follow reloads of the
// configuration.

import { isDeepStrictEqual } from "node:util";
import { cause } from "../base/errors.ts";
import { SECOND } from "../base/units.ts";
import type { Config } from "../config/config.ts";
import type { Listen } from "../config/values.ts";
import type { Engine } from "../feed/engine.ts";
import type { HttpServer } from "../observe/http-server.ts";
import type { InnreportCheckpoints } from "../observe/innreport.ts";
import type { MetricValues } from "../observe/metrics.ts";
import { RecordDirectory } from "../outcomes/record-directory.ts";
import { lastDay, readTotals } from "../outcomes/totals-files.ts";
import type { Feeder } from "./feeder.ts";
import { metricValuesOf, publish, publishes } from "./results.ts";

/** How often the textfile is written and the Pushgateway is sent to. */
const PUBLISH_INTERVAL = 15 * SECOND;

export class ServiceMetrics {
  private config: Config | undefined;
  private server: HttpServer | undefined;
  private checkpoints: InnreportCheckpoints | undefined;
  private timers: NodeJS.Timeout[] = [];

  private readonly engine: Engine;

  constructor(private readonly feeder: Feeder) {
    this.engine = feeder.engine;
  }

  /** Throws, and changes nothing, if it cannot listen. */
  async configure(config: Config): Promise<void> {
    const { log } = this.engine.environment;
    const { listen } = config.metrics;
    if (!isDeepStrictEqual(listen, this.config?.metrics.listen)) {
      const server = listen && (await this.serve(listen));
      this.server?.close();
      this.server = server;
      if (server) log.info(`metrics are at ${server.url}`);
    }
    this.config = config;
    for (const timer of this.timers.splice(0)) clearInterval(timer);
    if (publishes(config.metrics)) this.timers.push(setInterval(() => void this.publish(), PUBLISH_INTERVAL));
    void this.publish();
    if (config.innreport) {
      this.checkpoints ??= new (await import("../observe/innreport.ts")).InnreportCheckpoints(log);
      this.timers.push(setInterval(() => void this.checkpoint(), config.innreport.interval));
    }
  }

  async close(): Promise<void> {
    for (const timer of this.timers) clearInterval(timer);
    this.server?.close();
    await Promise.all([this.publish(), this.checkpoint()]);
  }

  private async serve(listen: Listen): Promise<HttpServer> {
    const { engine } = this;
    const { HttpServer } = await import("../observe/http-server.ts");
    const { renderMetrics } = await import("../observe/metrics.ts");
    const { History, overviewPage, peerPage } = await import("../observe/page/status-page.ts");
    return HttpServer.listen(listen, {
      page: async (name) => {
        const [status, now] = [await this.feeder.status(), Date.now()];
        const history = new History(lastDay(now));
        const record = new RecordDirectory(this.feeder.state.directory);
        await readTotals(record, history.period, status.slots ?? [], (line) => {
          if (name === undefined || line.peer === name) history.add(line);
        }).catch((error) => {
          history.error = cause(error);
        });
        if (name === undefined) return overviewPage(status, history, now);
        const peer = status.peers.find((each) => each.name === name);
        return peer && peerPage(peer, history, now);
      },
      metrics: async () => renderMetrics(await this.values(), true),
      trouble: () => engine.queueError?.message,
    });
  }

  private async publish(): Promise<void> {
    const metrics = this.config?.metrics;
    if (metrics && publishes(metrics)) await publish(this.engine, await this.values(), metrics);
  }

  private async values(): Promise<MetricValues> {
    return { ...(await metricValuesOf(this.feeder)), reload: this.feeder.reload()?.state ?? "none" };
  }

  private async checkpoint(): Promise<void> {
    if (this.config?.innreport)
      await this.checkpoints?.write(await this.feeder.live.peers(), this.config.innreport);
  }
}
