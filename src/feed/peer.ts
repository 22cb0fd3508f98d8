// One peer: holds its backlog and its connections, and knows whether it is up. connection-pool.ts opens and
// closes the connections, control/ has the policies, and session/ speaks NNTP.

import { MINUTE, plural } from "../base/units.ts";
import { compileRules, fieldsFor } from "../intake/rules.ts";
import { UNSELECTED } from "../intake/selection.ts";
import { Allowance } from "../link/allowance.ts";
import { type LinkError, NoFeed } from "../link/link-error.ts";
import type { Login } from "../link/login.ts";
import { historyOf } from "../link/server-history.ts";
import type { ArticleCache } from "../spool/cache/article-cache.ts";
import { type Fault, isFault } from "../spool/fault.ts";
import { Backlog, type LateFilter } from "./backlog.ts";
import { ConnectionPool } from "./connection-pool.ts";
import type { AuditedPeer, FeedContext, PeerAudit } from "./context.ts";
import { NEAR } from "./control/connection-scaler.ts";
import { Fallback, type Method } from "./control/fallback.ts";
import { FlowMeter } from "./control/flow-meter.ts";
import { nextOpening } from "./control/hours.ts";
import { ModeController } from "./control/mode-controller.ts";
import { RejectionSampler } from "./control/rejection-sampler.ts";
import { RejectionWatch } from "./control/rejection-watch.ts";
import { RetryPolicy } from "./control/retry-policy.ts";
import type { Counters } from "./counters.ts";
import { Dialler } from "./dialler.ts";
import { Listings } from "./listings.ts";
import { type Offer, packOffers } from "./offer.ts";
import { PeerLog } from "./peer-log.ts";
import type { ActiveMode, PeerSnapshot, PeerState } from "./peer-snapshot.ts";
import { RateMeter } from "./rate-meter.ts";
import { IhaveSession } from "./session/ihave-session.ts";
import { isForReaders, negotiate } from "./session/negotiate.ts";
import type { Session, SessionHost } from "./session/session.ts";
import { StreamingSession } from "./session/streaming-session.ts";
import type { PeerSettings } from "./settings.ts";
import type { Waiting } from "./waiting.ts";
import { waitingOf } from "./waiting.ts";

export class Peer implements SessionHost, AuditedPeer {
  readonly backlog: Backlog;
  readonly cache: ArticleCache;
  readonly mode: ModeController;
  readonly fallback = new Fallback();
  readonly flow = new FlowMeter();
  readonly audit: PeerAudit | undefined;
  readsFirst = false;

  // peer-snapshot.ts says what these four mean.
  private reached = false;
  private outage: LinkError | undefined;
  private lastError: PeerSnapshot["lastError"];
  private opensAt: number | undefined;

  private readonly meter: RateMeter;
  private readonly allowance: Allowance;
  private readonly listings: Listings;
  private readonly pool: ConnectionPool;
  private readonly log: PeerLog;
  private readonly dialler: Dialler;
  private readonly retries: RetryPolicy;
  private readonly sampler = new RejectionSampler();
  /** Of the latest connection. */
  private method: Method | undefined;
  /** Of a further connection. It is logged once the other calls have ended, when the limit is known. */
  private refusal: LinkError | undefined;
  private paused = false;
  /** On the connections that have ended. */
  private writtenBefore = 0;
  private onStopped: (() => void) | undefined;

  constructor(
    private readonly context: FeedContext,
    readonly settings: PeerSettings,
    readonly counters: Counters,
  ) {
    this.cache = context.cache;
    this.log = new PeerLog(context.log, settings);
    this.retries = new RetryPolicy(settings.maxBackoff);
    this.dialler = new Dialler(settings.link, context.dial, this.log, {
      prepare: (login) => this.prepare(login),
      connected: (login, method) => this.connected(login, method),
      failed: (error) => this.loginFailed(error),
      called: (connected) => {
        if (this.refusal && this.dialler.calls === 0) {
          if (this.sessions.size > 0) this.log.failed(this.refusal, this.sessions.size);
          this.refusal = undefined;
        }
        if (!connected) context.slots.release();
        this.changed();
      },
      waited: () => this.review(),
    });
    this.meter = new RateMeter(counters);
    this.allowance = new Allowance(settings.rate, context.uplink, settings.weight);
    this.mode = new ModeController(settings.mode, () => {
      counters.modeSwitches++;
      this.log.say("debug", `now ${this.activeMode}`);
    });
    this.pool = new ConnectionPool(context, {
      settings,
      dialler: this.dialler,
      flow: this.flow,
      backlog: () => (this.resting ? 0 : this.backlog.length),
      streams: () => this.method !== "ihave",
      meanSize: () => this.mode.largerMeanSize,
      throttled: () => this.allowance.limit,
      review: () => this.review(),
    });
    const rules = compileRules(settings.rules);
    this.listings = new Listings(context, settings);
    const lateFilter: LateFilter = {
      inspectsAll: () => this.listings.filters,
      fields: fieldsFor(rules.needs) || "headers",
      objection: (info, origin) => {
        if (!context.selection.passes(info, origin)) return UNSELECTED;
        return rules.objection(info) ?? (this.listings.carries(info) ? undefined : "only_carried_groups");
      },
    };
    this.backlog = new Backlog(context, settings, counters, lateFilter, () => this.review());
    this.audit = this.backlog.recorder.audit = context.audit?.(this);
    if (context.continuous)
      this.backlog.recorder.rejections.watch = new RejectionWatch({
        say: (level, message) => this.log.say(level, message),
        sample: () => {
          this.sampler.request();
          this.reconnect();
        },
      });
  }

  private get sessions(): ReadonlySet<Session> {
    return this.pool.sessions;
  }

  get connections(): number {
    return this.sessions.size;
  }

  get mostInFlight(): number {
    return this.audit?.mostInFlight() ?? Infinity;
  }

  snapshot(): PeerSnapshot {
    const { settings, counters, state, reached, outage, lastError, opensAt, waiting, connections } = this;
    const dryRun = this.audit?.dryRun;
    const { rejections, deferral, readFault } = this.backlog.recorder;
    return {
      ...{ settings, counters, state, reached, outage, lastError, opensAt, waiting, connections },
      busy: this.backlog.busy,
      limit: this.pool.limit,
      mode: this.activeMode,
      window: [...this.sessions].reduce((sum, session) => sum + session.window, 0),
      rate: this.meter.articles,
      byteRate: this.meter.bytes,
      slowRate: this.meter.articlesLately,
      written: [...this.sessions].reduce((sum, session) => sum + session.written, this.writtenBefore),
      rejections: rejections.reasons,
      lastRejection: rejections.lastReply,
      deferral: { ...deferral },
      readFault,
      wouldTake: dryRun && { articles: dryRun.articles, bytes: dryRun.bytes },
    };
  }

  private get activeMode(): ActiveMode {
    if (this.method === "ihave" || this.settings.mode === "ihave") return "ihave";
    return this.mode.takeFirst ? "take-first" : "check-first";
  }

  private get state(): PeerState {
    if (this.paused) return "paused";
    if (this.opensAt !== undefined && this.sessions.size === 0) return "idle";
    if (this.outage) return "down";
    if (this.sessions.size === 0 && this.dialler.busy) return "connecting";
    return this.backlog.busy ? "feeding" : "idle";
  }

  private get waiting(): Waiting | undefined {
    const { opensAt, backlog, dialler, sessions } = this;
    if (this.paused) return undefined;
    return waitingOf(this.context.queue, this.settings, {
      ...{ opensAt, backlog, sessions, throttled: this.allowance.limit !== undefined },
      reconnects:
        this.outage || (sessions.size === 0 && (dialler.busy || this.pool.limit)) ? dialler : undefined,
    });
  }

  /** Whether it is offered nothing for now. */
  private get resting(): boolean {
    return this.paused || this.opensAt !== undefined;
  }

  /** With `eagerly`, connects even if there is nothing to send yet. It makes no call before `after` resolves. */
  start(paused: boolean, eagerly: boolean, after: Promise<void> | undefined): void {
    if (after) {
      this.dialler.wait(MINUTE);
      void after.then(() => this.retryNow());
    }
    this.paused = paused;
    this.opensAt = nextOpening(this.settings.hours, Date.now());
    if (!this.resting) this.pool.fill(() => eagerly);
    this.review();
  }

  pause(paused: boolean): void {
    this.paused = paused;
    if (this.resting) this.pool.drainAll();
    this.backlog.releaseAll();
    this.backlog.wake();
  }

  wouldSend(offer: Offer): void {
    this.backlog.recorder.wouldSend(offer);
  }

  fault(offer: Offer, fault: Fault): void {
    this.backlog.recorder.fault(offer, fault);
  }

  async rejections(): Promise<ReadonlyMap<string, number>> {
    const { rejections } = this.backlog.recorder;
    await rejections.counted();
    return rejections.reasons;
  }

  halt(): void {
    this.pause(true);
    this.abort();
  }

  /** Cuts short the wait after a failure. */
  retryNow(): void {
    this.dialler.endWait();
  }

  /** Call this about once a second. It ends the sessions that are idle or should log in anew. */
  tick(): void {
    const now = performance.now();
    this.meter.tick();
    const wasOpen = this.opensAt === undefined;
    this.opensAt = nextOpening(this.settings.hours, Date.now());
    if (wasOpen !== (this.opensAt === undefined)) this.pause(this.paused);
    const retriesBest =
      this.fallback.retryBest(now) && this.method === "ihave" && this.settings.mode !== "ihave";
    if (retriesBest) historyOf(this.settings.link).hangUps.transit.forget();
    if (retriesBest) this.pool.drainAll();
    // Listings are read only at a login, so an outdated one ends the first connection.
    else if (this.listings.stale) [...this.sessions][0]?.drain();
    this.pool.tick();
  }

  /** Finishes what is in flight and says QUIT. */
  drain(): Promise<void> {
    this.dialler.stop();
    this.pool.stop();
    this.backlog.close();
    return new Promise((resolve) => {
      const before = this.onStopped;
      this.onStopped = () => {
        before?.();
        resolve();
      };
      this.pool.drainAll();
      this.review();
    });
  }

  /** Closes the connections at once. Call it after `drain` or `pause`. */
  abort(): void {
    for (const session of this.sessions) session.abort();
  }

  saturated(): void {
    this.pool.saturated();
  }

  rejectedUnexplained(): void {
    if (this.context.samplesRejections && this.sampler.rejected(this.counters.articles.accepted))
      this.reconnect();
  }

  ended(session: Session, error: LinkError | undefined): void {
    this.pool.remove(session);
    this.writtenBefore += session.written;
    if (session.answers > 0) {
      this.retries.answered();
      this.log.recovered();
    }
    if (error) this.lost(error, session.answers > 0);
    this.context.slots.release();
    this.changed();
  }

  /** Not at once: a session may be in the middle of its replies. */
  private reconnect(): void {
    queueMicrotask(() => this.pool.drainAll());
  }

  /** The one place that decides whether to connect. */
  review(): void {
    if (this.dialler.stopped) {
      if (this.sessions.size === 0 && this.dialler.calls === 0) this.onStopped?.();
      return;
    }
    this.pool.pump();
    // A daemon keeps trying a peer that is down, so that its return shows before news arrives.
    if (!this.resting)
      this.pool.fill(() => Boolean((this.outage && this.context.continuous) || this.backlog.peek()));
  }

  private changed(): void {
    this.review();
    this.context.changed();
  }

  /** The first window depends on the articles' size, and across a long link a wrong guess costs round trips. */
  private async learnSize(): Promise<void> {
    const offer = this.backlog.peek();
    if (!offer) return;
    const { origin } = offer.lease.bundle;
    const job = { origin, entries: packOffers([offer]), fields: false } as const;
    const [info] = await this.context.spoolReader.run("inspect", job).catch(() => []);
    if (!info || isFault(info)) return;
    this.mode.sent(info.size);
    this.review();
  }

  private async prepare(login: Login): Promise<Method> {
    if (!this.reached && login.roundTrip >= NEAR && login.roundTrip < Infinity) void this.learnSize();
    // Entries that passed the old list of groups must be judged by the new one.
    if ((this.sessions.size === 0 || this.listings.stale) && (await this.listings.refresh(login)))
      this.backlog.releaseAll();
    const method = await negotiate(
      login,
      this.settings,
      this.fallback.method,
      this.audit?.dryRun !== undefined,
    );
    if (method === "ihave" && isForReaders(login)) throw new NoFeed("it is a server for readers");
    return method;
  }

  private connected({ connection, capabilities, roundTrip }: Login, method: Method): void {
    const { sessions, retries, log } = this;
    if (connection.error) throw connection.error;
    const other = this.method === undefined || (method === "ihave") !== (this.method === "ihave");
    if (other || (retries.failedLogins > 0 && sessions.size === 0)) log.connected(method);
    if (retries.lostConnections === 0 && sessions.size === 0) log.recovered();
    retries.loggedIn();
    this.reached = true;
    this.method = method;
    this.outage = undefined;
    this.fallback.connected(method, performance.now());

    connection.writer.allowance = this.allowance;
    if (this.context.continuous) connection.keepSendQueueShort();
    const sample = this.sampler.sampleSize(capabilities?.has("IHAVE") !== false);
    const session =
      method === "ihave" || sample
        ? new IhaveSession(this, connection, sample)
        : new StreamingSession(this, connection, method, roundTrip);
    this.pool.add(session, roundTrip);
    if (this.dialler.stopped || this.resting) session.drain();
    else if (sessions.size > 1) log.say("debug", plural(sessions.size, "connection"));
  }

  private lost(error: LinkError, hadAnswers: boolean): void {
    const { wait, failure } = this.retries.connectionLost(error, hadAnswers);
    if (failure) {
      this.failed(error, wait);
      return;
    }
    this.count(error);
    this.log.say(this.retries.lostConnections > 1 ? "debug" : "info", `reconnecting: ${error.message}`);
    if (wait > 0) this.dialler.wait(wait);
  }

  /** A peer that turns a further connection away has shown its limit, which is no error. */
  private loginFailed(error: LinkError): void {
    if (this.sessions.size === 0) this.failed(error, this.retries.loginFailed());
    else {
      this.pool.failed();
      this.refusal = error;
    }
  }

  /** The peer is down only if it has no other connection. */
  private failed(error: LinkError, wait: number): void {
    this.count(error);
    this.log.failed(error, this.sessions.size);
    this.pool.failed();
    if (this.sessions.size === 0) {
      this.outage = error;
      if (error.kind === "unavailable") this.backlog.recorder.rejections.offerAgain();
      this.backlog.releaseAll();
    }
    this.dialler.wait(wait);
  }

  private count({ kind, message }: LinkError): void {
    this.counters.errors[kind]++;
    this.lastError = { message, time: Date.now() };
  }
}
