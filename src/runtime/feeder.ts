// Sets an engine up on a state directory, with reader threads and TCP, and ends it: drains, commits and
// picks the exit code. It also answers what `status` and `queue` ask a running instance.

import { hostname } from "node:os";
import { EXIT, type ExitCode, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import type { Octets } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import type { Environment } from "../feed/context.ts";
import { answered } from "../feed/counters.ts";
import { Engine } from "../feed/engine.ts";
import { readGaps } from "../intake/gaps.ts";
import type { Selection } from "../intake/selection.ts";
import { dialTcp } from "../link/dial.ts";
import { NoFeed } from "../link/link-error.ts";
import type { LinkSettings } from "../link/settings.ts";
import { LiveStatus } from "../observe/live-status.ts";
import { lastKnownMark } from "../observe/peer-status.ts";
import type { Reload, Status } from "../observe/status.ts";
import { freeDescriptors } from "../os/descriptors.ts";
import { describeSystemCalls } from "../os/libc.ts";
import type { OwnerRequest } from "../queue/local/owner.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import { type MarkChange, marksOnly } from "../queue/queue.ts";
import { CONFIGURED } from "../sources/source.ts";
import { RemoteSpoolReader } from "../spool/stores/remote/remote-reader.ts";
import type { RemoteServer } from "../spool/stores/remote/remote-server.ts";
import { ThreadPool } from "../spool/threads/thread-pool.ts";
import type { StateOptions } from "./state-directory.ts";
import { StateDirectory } from "./state-directory.ts";
import { type Stop, unlessAborted } from "./stop.ts";

/** After a hard stop, the last commit still gets this long. */
const LAST_COMMIT = 2 * SECOND;

const GRAVEST_FIRST = [
  EXIT.software,
  EXIT.config,
  EXIT.noSource,
  EXIT.credentials,
  EXIT.io,
  EXIT.workRemains,
  EXIT.badData,
];

export interface FeederOptions
  extends Pick<Environment, "continuous" | "scope" | "onArticle" | "audit" | "samplesRejections">,
    StateOptions {
  command: string;
  directory: string;
  broker?: BrokerSettings;
  log: Log;
  /** The level that --verbose turns on, if that is not debug. */
  verboseLevel?: "info";
  backfill?: { selection: Selection; limitMark?: Octets };
}

export class Feeder {
  readonly engine: Engine;
  readonly live: LiveStatus;
  /** Set by a command that can reload. */
  reload: () => Reload | undefined = () => undefined;
  private readonly spoolReader: RemoteSpoolReader;

  private constructor(
    readonly state: StateDirectory,
    private readonly threads: ThreadPool,
    private readonly options: FeederOptions,
  ) {
    const { backfill, ...environment } = options;
    this.spoolReader = new RemoteSpoolReader(threads, state.directory);
    this.engine = new Engine(
      {
        scope: CONFIGURED,
        ...environment,
        queue: state.queue,
        clock: state.clock,
        spoolReader: this.spoolReader,
        dial: dialTcp,
        watchLoad,
        tally: state.record,
        connectionSlots: connectionSlots(),
      },
      backfill,
    );
    this.live = new LiveStatus(this.engine);
    state.answer((request) => this.answer(request));
    state.record?.start(() =>
      this.engine.settings.map(({ name }) => [name, this.engine.counters(name).bytes]),
    );
  }

  static async open(options: FeederOptions): Promise<Feeder> {
    const threads = new ThreadPool(options.broker !== undefined);
    const { verboseLevel: level = "debug" } = options;
    if (options.log.enabled(level)) options.log[level](describeSystemCalls());
    const warn = (message: string): void => options.log.warn(message);
    return new Feeder(
      await StateDirectory.open(options.directory, options.broker, { ...options, warn }),
      threads,
      options,
    );
  }

  /** Locks the queue, or throws if another instance has it. */
  async own(): Promise<void> {
    if (await this.state.own()) return;
    const [other] = await this.state.ask<Status>("status").catch(() => []);
    const [instance] = this.state.broker ? [] : (other?.instances ?? []);
    const who = `another instance${instance ? ` (newspump ${instance.command}, pid ${instance.pid})` : ""}`;
    throw new UserError(EXIT.workRemains, `${who} holds the queue in ${this.state.directory}`);
  }

  /** Lets remote entries from this server be read. */
  async server(link: LinkSettings): Promise<RemoteServer> {
    const { RemoteServer } = await import("../spool/stores/remote/remote-server.ts");
    const server = new RemoteServer(link, dialTcp, this.options.log);
    void this.spoolReader.servers.get(server.url)?.close();
    this.spoolReader.servers.set(server.url, server);
    return server;
  }

  /** Ends the feeding: finishes what is in flight unless `stop` forbids, and commits. */
  async finish(stop: Stop, intake: Promise<unknown>): Promise<void> {
    const { engine } = this;
    stop.request("done");
    const drained = engine.drain();
    if (engine.queueError || !(await unlessAborted(drained, stop.hard))) engine.abort();
    await unlessAborted(drained, stop.hard, SECOND / 10);
    const committed = async (): Promise<void> => {
      await intake;
      await this.remember(true);
      await this.state.queue.flush();
    };
    const failed = new AbortController();
    engine.onChange = () => engine.queueError && failed.abort();
    engine.onChange();
    await unlessAborted(committed(), AbortSignal.any([stop.hard, failed.signal]), LAST_COMMIT);
    if (!this.options.continuous) this.reportFruitlessServers();
  }

  /** One missing article is no fault. But a server that lists articles and gives none is hardly the one meant. */
  private reportFruitlessServers(): void {
    const { intake } = this.engine;
    const all = this.engine.snapshots();
    if (
      all.some((peer) => answered(peer.counters) > 0) ||
      !all.some(({ counters }) => counters.articles.missing > 0)
    )
      return;
    for (const { url, given, lacking } of new Set(this.spoolReader.servers.values()))
      if (given === 0 && lacking > 0)
        intake.unreadable(url, "it gave none of the articles that it listed", EXIT.badData);
  }

  /** Keeps how the peers and sources stand in the queue, for `status` to show when nothing runs. */
  async remember(last: boolean): Promise<void> {
    const { engine, state } = this;
    const { marks } = state.queue;
    const changes = [
      ...(await this.live.peers()).filter(({ name }) => engine.snapshot(name)).map(lastKnownMark),
      ...engine.intake.sources.markChanges(last),
    ];
    const changed = changes.filter(([key, value]) => marks.get(key) !== value);
    if (changed.length > 0) await this.saveMarks(changed);
  }

  async status(): Promise<Status> {
    const { engine, state } = this;
    const instance = {
      command: this.options.command,
      host: hostname(),
      pid: process.pid,
      started: performance.timeOrigin,
      trouble: engine.queueError?.message,
      reload: this.reload(),
    };
    const peers = await this.live.peers();
    return {
      instances: [instance],
      peers,
      sources: engine.intake.sources.all(),
      gaps: readGaps(state.queue.marks),
      slots: state.record?.slots(),
    };
  }

  saveMarks(marks: MarkChange[]): Promise<void> {
    return this.state.queue.append(marksOnly(marks));
  }

  async close(remove: boolean = false): Promise<void> {
    this.threads.close();
    await Promise.all([
      this.state.close(remove),
      ...[...this.spoolReader.servers.values()].map((server) => server.close()),
    ]);
  }

  /** The exit code of a command that was meant to finish its work. The gravest cause wins. */
  exitCode(pending: number, complete: boolean): ExitCode {
    const { queueError, intake } = this.engine;
    const codes = new Set(intake.exitCodes);
    if (queueError) codes.add(queueError instanceof UserError ? queueError.exitCode : EXIT.io);
    for (const { outage, counters } of this.engine.snapshots()) {
      if (outage?.kind === "credentials" || outage instanceof NoFeed) codes.add(EXIT.credentials);
      if (counters.articles.failed > 0) codes.add(EXIT.badData);
    }
    if (pending > 0 || !complete) codes.add(EXIT.workRemains);
    if (intake.problems.invalid > 0) codes.add(EXIT.badData);
    return GRAVEST_FIRST.find((code) => codes.has(code)) ?? EXIT.ok;
  }

  private async answer(request: OwnerRequest): Promise<Status | object> {
    const { engine } = this;
    // Also for status: whoever asks has just opened the queue, which can hide a commit for a moment.
    if (request === "wake" || request === "status") this.state.queue.recheck();
    else await engine.refresh(request === "retry");
    return request === "status" ? this.status() : {};
  }
}

function watchLoad(): () => number {
  const start = performance.eventLoopUtilization();
  return () => performance.eventLoopUtilization(start).utilization;
}

/** Reader threads, sources and `status` need descriptors too: half of them, but no more than this many. */
const SPARED_DESCRIPTORS = 384;

function connectionSlots(): number {
  const free = freeDescriptors();
  return Math.max(1, Math.floor(free / 2) - 4, free - SPARED_DESCRIPTORS);
}
