// One peer: opens as many connections as its backlog can use, and waits out its failures.

import { DryRun } from "../audit/dry-run.ts";
import { backoff } from "../base/backoff.ts";
import { plural, SECOND } from "../base/units.ts";
import { compileRules } from "../intake/rules.ts";
import type { Trace } from "../link/connection.ts";
import { LinkError } from "../link/link-error.ts";
import { Login } from "../link/login.ts";
import { historyOf } from "../link/server-history.ts";
import { Throttle } from "../link/throttle.ts";
import { formatAddress } from "../nntp/address.ts";
import type { Bodies } from "../spool/cache/article-cache.ts";
import { Backlog, type Screen } from "./backlog.ts";
import type { FeedContext } from "./context.ts";
import { Growth, type Prospect } from "./control/connection-scaler.ts";
import { Ladder, negotiate, type Way } from "./control/fallback.ts";
import { ModeController } from "./control/mode-controller.ts";
import { answered, type Tally } from "./counters.ts";
import { Listings } from "./listings.ts";
import { Meter } from "./rate-meter.ts";
import { IhaveSession } from "./session/ihave-session.ts";
import type { Session, SessionHost } from "./session/session.ts";
import { StreamingSession } from "./session/streaming-session.ts";
import type { PeerSettings } from "./settings.ts";

export type PeerState = "connecting" | "feeding" | "idle" | "down" | "paused";
export const METHODS = ["check-first", "take-first", "ihave"] as const;
export type Method = (typeof METHODS)[number];

const EXTRA_IDLE_TIMEOUT = 10 * SECOND;
/** Enough sessions in a row to find an article that the peer chokes on, and to put it aside. */
const QUICK_RECONNECTS = 4;
const QUICK_WAIT = SECOND / 10;
const MANY_REJECTED = 20;
const SAMPLE_BY_IHAVE = 8;

export class Peer implements SessionHost {
  readonly backlog: Backlog;
  readonly bodies: Bodies;
  readonly mode: ModeController;
  readonly meter: Meter;
  readonly ladder = new Ladder();
  readonly dryRun: DryRun | undefined;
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
  private readonly stopping = new AbortController();
  private way: Way | undefined;
  private opening = false;
  private paused = false;
  /** In a row: logins that failed, and sessions that ended before any answer. */
  private failures = 0;
  private losses = 0;
  private retryTimer: NodeJS.Timeout | undefined;
  private logged: string | undefined;
  private unexplained = 0;
  private sampling: "no" | "due" | "done" = "no";
  private serial = 0;
  private onStopped: (() => void) | undefined;

  constructor(
    private readonly context: FeedContext,
    readonly settings: PeerSettings,
    readonly tally: Tally,
  ) {
    this.bodies = context.bodies;
    this.meter = new Meter(tally);
    this.throttle = settings.rate < Infinity ? new Throttle(settings.rate) : undefined;
    this.mode = new ModeController(settings.mode, () => {
      tally.modeSwitches++;
      this.say("debug", `now ${this.method}`);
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
    this.dryRun = context.dryRun ? new DryRun(this, () => this.review()) : undefined;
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
    if (this.sessions.size === 0 && (this.opening || this.retryTimer)) return "connecting";
    return this.backlog.busy ? "feeding" : "idle";
  }

  /** With `eagerly`, connects even if there is nothing to send yet. */
  start(paused: boolean, eagerly: boolean): void {
    this.paused = paused;
    if (eagerly && !paused) void this.open();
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
    clearTimeout(this.retryTimer);
    this.retryTimer = undefined;
    this.review();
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
    this.stopping.abort();
    clearTimeout(this.retryTimer);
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

  /** innd gives no reason with a 439, but does with a 437. So a few articles go by IHAVE. */
  rejectedUnexplained(): void {
    const { accepted } = this.tally.articles;
    if (
      this.sampling !== "no" ||
      !this.context.explains ||
      ++this.unexplained < Math.max(MANY_REJECTED, accepted)
    )
      return;
    this.sampling = "due";
    // Not at once: the session is in the middle of its replies.
    queueMicrotask(() => {
      for (const session of this.sessions) session.drain();
    });
  }

  ended(session: Session, error: LinkError | undefined): void {
    this.sessions.delete(session);
    this.bodies.sessions--;
    if (session.answers > 0) this.recovered();
    if (error) {
      this.losses = session.answers > 0 ? 0 : this.losses + 1;
      if (this.losses > (error.lasting ? 1 : QUICK_RECONNECTS))
        this.failed(error, Math.max(1, this.losses - QUICK_RECONNECTS));
      else {
        this.note(error);
        this.say(this.losses > 1 ? "debug" : "info", `reconnecting: ${error.message}`);
        if (this.losses > 0) this.retryAfter(QUICK_WAIT);
      }
    }
    this.review();
    this.context.changed();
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
    if (this.stopping.signal.aborted) {
      if (this.sessions.size === 0 && !this.opening) this.onStopped?.();
      return;
    }
    for (const session of this.sessions) session.pump();
    if (this.paused || this.opening || this.retryTimer || this.sessions.size >= this.growth.target) return;
    // A daemon keeps trying a peer that is down, so that its return shows before news arrives.
    if ((this.outage && this.context.continuous) || this.backlog.peek()) void this.open();
  }

  private async open(): Promise<void> {
    const { ladder, settings } = this;
    const { signal } = this.stopping;
    this.opening = true;
    const login = new Login(settings.link, { dial: this.context.dial, signal, trace: this.tracer() });
    try {
      const way = await login.run(async () => {
        if (await this.listings.refresh(login)) this.backlog.releaseAll();
        return negotiate(login, settings, ladder.way, this.dryRun !== undefined);
      });
      this.connected(login, way);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      if (signal.aborted) this.say("debug", "stopped while connecting");
      else this.failed(error, ++this.failures);
    }
    this.opening = false;
    this.review();
    this.context.changed();
  }

  private connected({ connection, capabilities, roundTrip }: Login, way: Way): void {
    if (connection.error) throw connection.error;
    if (way !== this.way || (this.failures > 0 && this.sessions.size === 0)) {
      const how =
        way !== "ihave"
          ? "streaming"
          : this.settings.mode === "ihave"
            ? "IHAVE"
            : "IHAVE (it does not stream)";
      const address = formatAddress(this.settings.link.address);
      this.say("info", `connected${address === this.settings.name ? "" : ` to ${address}`}, ${how}`);
    }
    this.reached = true;
    this.way = way;
    this.failures = 0;
    this.outage = undefined;
    if (this.losses === 0 && this.sessions.size === 0) this.logged = undefined;
    this.ladder.connected(way, performance.now());
    connection.writer.throttle = this.throttle;
    const sample =
      this.sampling === "due" && capabilities?.has("IHAVE") !== false ? SAMPLE_BY_IHAVE : undefined;
    if (this.sampling === "due") this.sampling = "done";
    const session =
      way === "ihave" || sample
        ? new IhaveSession(this, connection, sample)
        : new StreamingSession(this, connection, way, roundTrip);
    this.sessions.add(session);
    this.bodies.sessions++;
    if (this.stopping.signal.aborted || this.paused) session.drain();
    else if (this.sessions.size > 1) this.say("debug", plural(this.sessions.size, "connection"));
  }

  private recovered(): void {
    this.losses = 0;
    this.logged = undefined;
  }

  private failed(error: LinkError, inARow: number): void {
    const extra = this.sessions.size > 0;
    this.note(error);
    const message = extra
      ? `keeping to ${plural(this.sessions.size, "connection")}: ${error.message}`
      : error.message;
    this.say(message === this.logged ? "debug" : extra ? "info" : "warn", message);
    this.logged = message;
    if (!extra) {
      this.outage = error;
      this.growth.target = 1;
      if (error.kind === "unavailable") this.backlog.bookkeeper.rejections.unavailable();
      this.backlog.releaseAll();
    }
    this.retryAfter(backoff(inARow, this.settings.maxBackoff));
  }

  private note({ kind, message }: LinkError): void {
    this.tally.errors[kind]++;
    this.lastError = { message, time: Date.now() };
  }

  private retryAfter(wait: number): void {
    clearTimeout(this.retryTimer);
    if (!this.stopping.signal.aborted) this.retryTimer = setTimeout(() => this.retryNow(), wait);
  }

  private tracer(): Trace | undefined {
    if (!this.context.log.enabled("trace")) return undefined;
    const connection = ++this.serial;
    return (direction, line) =>
      this.context.log.trace(`[${connection}] ${direction} ${line}`, {
        peer: this.settings.name,
        connection,
      });
  }

  private say(level: "debug" | "info" | "warn", message: string): void {
    this.context.log[level](message, { peer: this.settings.name });
  }
}
