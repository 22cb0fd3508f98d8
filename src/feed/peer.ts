// One peer: opens as many connections as its backlog can use, and waits out its failures.

import { plural, SECOND } from "../base/units.ts";
import { compileRules } from "../intake/rules.ts";
import type { LinkError } from "../link/link-error.ts";
import type { Login } from "../link/login.ts";
import { historyOf } from "../link/server-history.ts";
import { Throttle } from "../link/throttle.ts";
import type { Bodies } from "../spool/cache/article-cache.ts";
import { Backlog, type Screen } from "./backlog.ts";
import type { DryRunCounter, FeedContext } from "./context.ts";
import { Growth, type Prospect } from "./control/connection-scaler.ts";
import { Ladder, type Way } from "./control/fallback.ts";
import { ModeController } from "./control/mode-controller.ts";
import { RejectionSampler } from "./control/rejection-sampler.ts";
import { RetryPolicy } from "./control/retry-policy.ts";
import { answered, type Tally } from "./counters.ts";
import { Dialler } from "./dialler.ts";
import { Listings } from "./listings.ts";
import { PeerLog } from "./peer-log.ts";
import { Meter } from "./rate-meter.ts";
import { IhaveSession } from "./session/ihave-session.ts";
import { negotiate } from "./session/negotiate.ts";
import type { Session, SessionHost } from "./session/session.ts";
import { StreamingSession } from "./session/streaming-session.ts";
import type { PeerSettings } from "./settings.ts";

export type PeerState = "connecting" | "feeding" | "idle" | "down" | "paused";
export const METHODS = ["check-first", "take-first", "ihave"] as const;
export type Method = (typeof METHODS)[number];

const EXTRA_IDLE_TIMEOUT = 10 * SECOND;

export class Peer implements SessionHost {
  readonly backlog: Backlog;
  readonly bodies: Bodies;
  readonly mode: ModeController;
  readonly meter: Meter;
  readonly ladder = new Ladder();
  readonly dryRun: DryRunCounter | undefined;
  readsFirst = false;

  /** Whether a login has ever succeeded. */
  reached = false;
  /** Why it cannot be fed, while it has no connection. */
  outage: LinkError | undefined;
  lastError: { message: string; time: number } | undefined;

  private readonly sessions = new Set<Session>();
  private readonly throttle: Throttle | undefined;
  private readonly listings: Listings;
  private readonly growth: Growth;
  private readonly log: PeerLog;
  private readonly dialler: Dialler;
  private readonly retries: RetryPolicy;
  private readonly sampler = new RejectionSampler();
  /** Of the latest connection. */
  private way: Way | undefined;
  private paused = false;
  private onStopped: (() => void) | undefined;

  constructor(
    private readonly context: FeedContext,
    readonly settings: PeerSettings,
    readonly tally: Tally,
  ) {
    this.bodies = context.bodies;
    this.log = new PeerLog(context.log, settings);
    this.retries = new RetryPolicy(settings.maxBackoff);
    this.dialler = new Dialler(settings.link, context.dial, this.log, {
      prepare: (login) => this.prepare(login),
      connected: (login, way) => this.connected(login, way),
      failed: (error) => this.failed(error, this.retries.loginFailed()),
      called: () => this.changed(),
      waited: () => this.review(),
    });
    this.meter = new Meter(tally);
    this.throttle = settings.rate < Infinity ? new Throttle(settings.rate) : undefined;
    this.mode = new ModeController(settings.mode, () => {
      tally.modeSwitches++;
      this.log.say("debug", `now ${this.method}`);
    });
    this.growth = new Growth(
      {
        answered: () => answered(tally),
        prospect: (load) => this.prospect(load),
        retarget: () => this.retarget(),
      },
      settings.maxConnections,
      context.watchLoad,
    );
    const rules = compileRules(settings.rules);
    this.listings = new Listings(context, settings);
    const screen: Screen = {
      all: () => this.listings.filters,
      passes: (facts) =>
        context.selection.passes(facts) && rules.passes(facts) && this.listings.carries(facts),
    };
    this.backlog = new Backlog(context, settings, tally, screen, () => this.review());
    this.dryRun = context.dryRun?.(this, this.backlog.bookkeeper, () => this.review());
  }

  get connections(): number {
    return this.sessions.size;
  }

  get window(): number {
    return [...this.sessions].reduce((sum, session) => sum + session.window, 0);
  }

  get method(): Method {
    if (this.way === "ihave" || this.settings.mode === "ihave") return "ihave";
    return this.mode.takeFirst ? "take-first" : "check-first";
  }

  get state(): PeerState {
    if (this.paused) return "paused";
    if (this.outage) return "down";
    if (this.sessions.size === 0 && this.dialler.busy) return "connecting";
    return this.backlog.busy ? "feeding" : "idle";
  }

  /** With `eagerly`, connects even if there is nothing to send yet. */
  start(paused: boolean, eagerly: boolean): void {
    this.paused = paused;
    if (eagerly && !paused) void this.dialler.call();
    else this.review();
  }

  pause(paused: boolean): void {
    this.paused = paused;
    if (paused) for (const session of this.sessions) session.drain();
    this.backlog.releaseAll();
    this.backlog.wake();
  }

  /** Cuts short the wait after a failure. */
  retryNow(): void {
    this.dialler.endWait();
  }

  /** About once a second. */
  tick(): void {
    const now = performance.now();
    this.meter.tick();
    const climbing = this.ladder.climb(now) && this.way === "ihave" && this.settings.mode !== "ihave";
    if (climbing) historyOf(this.settings.link).hangUps.transit.forget();
    [...this.sessions].forEach((session, place) => {
      const timeout = Math.min(this.settings.idleTimeout, place === 0 ? Infinity : EXTRA_IDLE_TIMEOUT);
      const idle = session.held === 0 && now - session.activeAt >= timeout;
      if (idle) this.growth.shrink();
      // Listings are asked for at login, so a stale one costs a connection.
      if (idle || climbing || (place === 0 && this.listings.stale)) session.drain();
    });
  }

  /** Finishes what is in flight and says QUIT. */
  drain(): Promise<void> {
    this.dialler.stop();
    this.growth.stop();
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

  /** After `drain`: does not wait for the peer any longer. */
  abort(): void {
    for (const session of this.sessions) session.abort();
  }

  saturated(): void {
    this.growth.saturated();
  }

  rejectedUnexplained(): void {
    if (!this.context.explains || !this.sampler.rejected(this.tally.articles.accepted)) return;
    // Not at once: the session is in the middle of its replies.
    queueMicrotask(() => {
      for (const session of this.sessions) session.drain();
    });
  }

  ended(session: Session, error: LinkError | undefined): void {
    this.sessions.delete(session);
    this.bodies.sessions--;
    if (session.answers > 0) {
      this.retries.answered();
      this.log.recovered();
    }
    if (error) this.lost(error, session.answers > 0);
    this.changed();
  }

  private prospect(load: number): Prospect | undefined {
    const all = [...this.sessions].map((session) => session.prospect(load));
    if (all.length < this.growth.target || this.throttle?.limiting || this.paused || !this.backlog.peek())
      return undefined;
    return (["no", "perhaps"] as const).find((doubt) => all.includes(doubt)) ?? "yes";
  }

  private retarget(): void {
    for (const session of [...this.sessions].slice(this.growth.target)) session.drain();
    this.review();
  }

  /** The one place that decides whether to connect. */
  private review(): void {
    if (this.dialler.stopped) {
      if (this.sessions.size === 0 && !this.dialler.calling) this.onStopped?.();
      return;
    }
    for (const session of this.sessions) session.pump();
    if (this.paused || this.dialler.busy || this.sessions.size >= this.growth.target) return;
    // A daemon keeps trying a peer that is down, so that its return shows before news arrives.
    if ((this.outage && this.context.continuous) || this.backlog.peek()) void this.dialler.call();
  }

  private changed(): void {
    this.review();
    this.context.changed();
  }

  private async prepare(login: Login): Promise<Way> {
    // Entries that passed the old list of groups must be judged by the new one.
    if (await this.listings.refresh(login)) this.backlog.releaseAll();
    return negotiate(login, this.settings, this.ladder.way, this.dryRun !== undefined);
  }

  private connected({ connection, capabilities, roundTrip }: Login, way: Way): void {
    const { sessions, retries, log } = this;
    if (connection.error) throw connection.error;
    if (way !== this.way || (retries.failedLogins > 0 && sessions.size === 0)) log.connected(way);
    if (retries.lostConnections === 0 && sessions.size === 0) log.recovered();
    retries.loggedIn();
    this.reached = true;
    this.way = way;
    this.outage = undefined;
    this.ladder.connected(way, performance.now());

    connection.writer.throttle = this.throttle;
    const sample = this.sampler.sampleSize(capabilities?.has("IHAVE") !== false);
    const session =
      way === "ihave" || sample
        ? new IhaveSession(this, connection, sample)
        : new StreamingSession(this, connection, way, roundTrip);
    sessions.add(session);
    this.bodies.sessions++;
    if (this.dialler.stopped || this.paused) session.drain();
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
      this.growth.target = 1;
      if (error.kind === "unavailable") this.backlog.bookkeeper.rejections.unavailable();
      this.backlog.releaseAll();
    }
    this.dialler.wait(wait);
  }

  private count({ kind, message }: LinkError): void {
    this.tally.errors[kind]++;
    this.lastError = { message, time: Date.now() };
  }
}
