// One peer: holds its backlog and its sessions, and decides when to open another connection or close one.
// dialler.ts makes the calls, control/ has the policies, and session/ speaks NNTP.

import { plural, SECOND } from "../base/units.ts";
import { compileRules } from "../intake/rules.ts";
import { UNSELECTED } from "../intake/selection.ts";
import type { LinkError } from "../link/link-error.ts";
import type { Login } from "../link/login.ts";
import { historyOf } from "../link/server-history.ts";
import { Throttle } from "../link/throttle.ts";
import type { ArticleCache } from "../spool/cache/article-cache.ts";
import type { Fault } from "../spool/fault.ts";
import { Backlog, type LateFilter } from "./backlog.ts";
import type { AuditedPeer, FeedContext, PeerAudit } from "./context.ts";
import { ConnectionScaler, type ScalingAdvice } from "./control/connection-scaler.ts";
import { Fallback, type Method } from "./control/fallback.ts";
import { nextOpening } from "./control/hours.ts";
import { ModeController } from "./control/mode-controller.ts";
import { RejectionSampler } from "./control/rejection-sampler.ts";
import { RejectionWatch } from "./control/rejection-watch.ts";
import { RetryPolicy } from "./control/retry-policy.ts";
import { answered, type Counters } from "./counters.ts";
import { Dialler } from "./dialler.ts";
import { Listings } from "./listings.ts";
import type { Offer } from "./offer.ts";
import { PeerLog } from "./peer-log.ts";
import type { ActiveMode, PeerSnapshot, PeerState } from "./peer-snapshot.ts";
import { RateMeter } from "./rate-meter.ts";
import { IhaveSession } from "./session/ihave-session.ts";
import { negotiate } from "./session/negotiate.ts";
import type { Session, SessionHost } from "./session/session.ts";
import { StreamingSession } from "./session/streaming-session.ts";
import type { PeerSettings } from "./settings.ts";
import type { Waiting } from "./waiting.ts";
import { waitingOf } from "./waiting.ts";

/** Connections beyond the first are closed after being idle this long. */
const EXTRA_IDLE_TIMEOUT = 10 * SECOND;

export class Peer implements SessionHost, AuditedPeer {
  readonly backlog: Backlog;
  readonly cache: ArticleCache;
  readonly mode: ModeController;
  readonly fallback = new Fallback();
  readonly audit: PeerAudit | undefined;
  readsFirst = false;

  // peer-snapshot.ts says what these four mean.
  private reached = false;
  private outage: LinkError | undefined;
  private lastError: PeerSnapshot["lastError"];
  private opensAt: number | undefined;

  private readonly meter: RateMeter;
  private readonly sessions = new Set<Session>();
  private readonly throttle: Throttle | undefined;
  private readonly listings: Listings;
  private readonly scaler: ConnectionScaler;
  private readonly log: PeerLog;
  private readonly dialler: Dialler;
  private readonly retries: RetryPolicy;
  private readonly sampler = new RejectionSampler();
  /** Of the latest connection. */
  private method: Method | undefined;
  private paused = false;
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
      failed: (error) => this.failed(error, this.retries.loginFailed()),
      called: () => this.changed(),
      waited: () => this.review(),
    });
    this.meter = new RateMeter(counters);
    this.throttle = settings.rate < Infinity ? new Throttle(settings.rate) : undefined;
    this.mode = new ModeController(settings.mode, () => {
      counters.modeSwitches++;
      this.log.say("debug", `now ${this.activeMode}`);
    });
    this.scaler = new ConnectionScaler(
      {
        answered: () => answered(counters),
        scalingAdvice: (load) => this.scalingAdvice(load),
        retarget: () => this.retarget(),
      },
      settings.maxConnections,
      context.watchLoad,
    );
    const rules = compileRules(settings.rules);
    this.listings = new Listings(context, settings);
    const lateFilter: LateFilter = {
      inspectsAll: () => this.listings.filters,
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

  get connections(): number {
    return this.sessions.size;
  }

  get mostInFlight(): number {
    return this.audit?.mostInFlight() ?? Infinity;
  }

  snapshot(): PeerSnapshot {
    const { settings, counters, state, reached, outage, lastError, opensAt, waiting, connections } = this;
    const dryRun = this.audit?.dryRun;
    return {
      ...{ settings, counters, state, reached, outage, lastError, opensAt, waiting, connections },
      busy: this.backlog.busy,
      mode: this.activeMode,
      window: [...this.sessions].reduce((sum, session) => sum + session.window, 0),
      rate: this.meter.articles,
      byteRate: this.meter.bytes,
      rejections: this.backlog.recorder.rejections.reasons,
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
      ...{ opensAt, backlog, sessions, throttled: this.throttle?.limiting === true },
      reconnects: this.outage || (sessions.size === 0 && dialler.busy) ? dialler : undefined,
    });
  }

  /** Whether it is offered nothing for now. */
  private get resting(): boolean {
    return this.paused || this.opensAt !== undefined;
  }

  /** With `eagerly`, connects even if there is nothing to send yet. */
  start(paused: boolean, eagerly: boolean): void {
    this.paused = paused;
    this.opensAt = nextOpening(this.settings.hours, Date.now());
    if (eagerly && !this.resting) void this.dialler.call();
    else this.review();
  }

  pause(paused: boolean): void {
    this.paused = paused;
    if (this.resting) for (const session of this.sessions) session.drain();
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
    [...this.sessions].forEach((session, position) => {
      const timeout = Math.min(this.settings.idleTimeout, position === 0 ? Infinity : EXTRA_IDLE_TIMEOUT);
      const idle = session.held === 0 && now - session.activeAt >= timeout;
      if (idle) this.scaler.shrink();
      // Listings are read only at a login, so an outdated one ends the first connection.
      if (idle || retriesBest || (position === 0 && this.listings.stale)) session.drain();
    });
  }

  /** Finishes what is in flight and says QUIT. */
  drain(): Promise<void> {
    this.dialler.stop();
    this.scaler.stop();
    this.backlog.close();
    return new Promise((resolve) => {
      const before = this.onStopped;
      this.onStopped = () => {
        before?.();
        resolve();
      };
      for (const session of this.sessions) session.drain();
      this.review();
    });
  }

  /** Closes the connections at once. Call it after `drain` or `pause`. */
  abort(): void {
    for (const session of this.sessions) session.abort();
  }

  saturated(): void {
    this.scaler.saturated();
  }

  rejectedUnexplained(): void {
    if (this.context.samplesRejections && this.sampler.rejected(this.counters.articles.accepted))
      this.reconnect();
  }

  ended(session: Session, error: LinkError | undefined): void {
    this.sessions.delete(session);
    this.cache.sessions--;
    if (session.answers > 0) {
      this.retries.answered();
      this.log.recovered();
    }
    if (error) this.lost(error, session.answers > 0);
    this.changed();
  }

  /** Not at once: a session may be in the middle of its replies. */
  private reconnect(): void {
    queueMicrotask(() => {
      for (const session of this.sessions) session.drain();
    });
  }

  private scalingAdvice(load: number): ScalingAdvice | undefined {
    const all = [...this.sessions].map((session) => session.scalingAdvice(load));
    if (all.length < this.scaler.target || this.throttle?.limiting || this.resting || !this.backlog.peek())
      return undefined;
    return (["no", "perhaps"] as const).find((advice) => all.includes(advice)) ?? "yes";
  }

  private retarget(): void {
    for (const session of [...this.sessions].slice(this.scaler.target)) session.drain();
    this.review();
  }

  /** The one place that decides whether to connect. */
  review(): void {
    if (this.dialler.stopped) {
      if (this.sessions.size === 0 && !this.dialler.calling) this.onStopped?.();
      return;
    }
    for (const session of this.sessions) session.pump();
    if (this.resting || this.dialler.busy || this.sessions.size >= this.scaler.target) return;
    // A daemon keeps trying a peer that is down, so that its return shows before news arrives.
    if ((this.outage && this.context.continuous) || this.backlog.peek()) void this.dialler.call();
  }

  private changed(): void {
    this.review();
    this.context.changed();
  }

  private async prepare(login: Login): Promise<Method> {
    // Entries that passed the old list of groups must be judged by the new one.
    if (await this.listings.refresh(login)) this.backlog.releaseAll();
    return negotiate(login, this.settings, this.fallback.method, this.audit?.dryRun !== undefined);
  }

  private connected({ connection, capabilities, roundTrip }: Login, method: Method): void {
    const { sessions, retries, log } = this;
    if (connection.error) throw connection.error;
    if (method !== this.method || (retries.failedLogins > 0 && sessions.size === 0)) log.connected(method);
    if (retries.lostConnections === 0 && sessions.size === 0) log.recovered();
    retries.loggedIn();
    this.reached = true;
    this.method = method;
    this.outage = undefined;
    this.fallback.connected(method, performance.now());

    connection.writer.throttle = this.throttle;
    const sample = this.sampler.sampleSize(capabilities?.has("IHAVE") !== false);
    const session =
      method === "ihave" || sample
        ? new IhaveSession(this, connection, sample)
        : new StreamingSession(this, connection, method, roundTrip);
    sessions.add(session);
    this.cache.sessions++;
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

  /** The peer is down only if it has no other connection. */
  private failed(error: LinkError, wait: number): void {
    this.count(error);
    this.log.failed(error, this.sessions.size);
    if (this.sessions.size === 0) {
      this.outage = error;
      this.scaler.target = 1;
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
