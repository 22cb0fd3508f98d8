// One peer's connections: when to open another, which to close, and which one is kept free for fresh news.
// control/connection-scaler.ts says how many the backlog can use, and dialler.ts makes the calls.

import { KIB, SECOND } from "../base/units.ts";
import type { FeedContext } from "./context.ts";
import { ConnectionScaler, NEAR } from "./control/connection-scaler.ts";
import type { FlowMeter } from "./control/flow-meter.ts";
import type { Dialler } from "./dialler.ts";
import type { Session } from "./session/session.ts";
import type { PeerSettings } from "./settings.ts";
import type { Limit } from "./waiting.ts";

/** Connections beyond the first are closed after being idle this long. */
const EXTRA_IDLE_TIMEOUT = 10 * SECOND;
/** Bounds the calls that are under way, and so those that a peer with a limit must turn away. */
const MOST_CALLS = 8;
/**
 * With `hold-time`, innd greets a connection beyond its limit and then ignores it. So a further login gets only so
 * many times as long as the last one took, or else the least time.
 */
const FURTHER_LOGIN = { times: 4, least: 2 * SECOND };
/** When descriptors are short, a busy peer keeps its connection for this long. */
const TURN = 3 * SECOND;
/** If articles are larger and take more milliseconds than this, a connection is kept free for so long afterwards. */
const SLOW_ARTICLE = { bytes: 32 * KIB, time: 80, remembered: 30 * SECOND };
/** With fewer connections allowed, a free one would cost the backlog too much. */
const FEWEST_FOR_FREE = 3;

export interface PoolHost {
  readonly settings: PeerSettings;
  readonly dialler: Dialler;
  readonly flow: FlowMeter;
  /** How many entries wait: Infinity if they are many. */
  backlog(): number;
  streams(): boolean;
  meanSize(): number;
  /** Whether its own rate or the uplink is used up. */
  throttled(): "rate" | "uplink" | undefined;
  /** Call this when connections should be opened, or may have work. */
  review(): void;
}

export class ConnectionPool {
  /** Oldest first. */
  readonly sessions = new Set<Session>();
  /** The shortest that a login has measured since the peer last had no connection. */
  private roundTrip = Infinity;
  private readonly scaler: ConnectionScaler;
  private keepsFreeUntil = 0;
  private ownLimit: Limit | undefined;
  private readonly retry = (): void => this.host.review();

  constructor(
    private readonly context: FeedContext,
    private readonly host: PoolHost,
  ) {
    this.scaler = new ConnectionScaler(
      {
        flows: () => this.working.filter(({ freshOnly }) => !freshOnly).map(({ flow }) => flow),
        total: host.flow,
        meanSize: () => host.meanSize(),
        roundTrip: () => (this.roundTrip < Infinity ? this.roundTrip : 0),
        streams: () => host.streams(),
        changing: () =>
          host.dialler.calls > 0 ||
          [...this.sessions].some(
            (session) => (session.freshOnly || session.draining) && session.holdsBacklog,
          ),
        backlogBytes: () => host.backlog() * host.meanSize(),
        heldBack: (load) => {
          // With a near peer, a second connection only halves every write long before we run out of CPU.
          this.ownLimit =
            this.limitHere() ?? (load >= (this.roundTrip < NEAR ? 0.3 : 0.8) ? "cpu" : undefined);
          return this.ownLimit !== undefined;
        },
        retarget: () => this.retarget(),
      },
      host.settings.maxConnections,
      context.watchLoad,
    );
  }

  /** What keeps the feed from going faster, while it has more than its connections can take. */
  get limit(): Limit | undefined {
    if (this.context.slots.waits(this.retry)) return "descriptors";
    if (this.sessions.size === 0 || this.host.backlog() === 0) return undefined;
    return this.limitHere() ?? (this.ownLimit === "cpu" ? "cpu" : this.scaler.limit);
  }

  /** Those that take new offers. */
  private get working(): Session[] {
    return [...this.sessions].filter(({ draining }) => !draining);
  }

  private get keepsFree(): boolean {
    return performance.now() < this.keepsFreeUntil && this.scaler.most >= FEWEST_FOR_FREE;
  }

  /** How many carry the backlog. They are the oldest, and any others take only fresh news. */
  private get carriers(): number {
    return Math.min(this.scaler.target, this.scaler.most - Number(this.keepsFree));
  }

  private get wanted(): number {
    return Math.max(this.carriers + Number(this.keepsFree), this.scaler.ready);
  }

  /** The least busy goes first, so that it gets any fresh news. */
  pump(): void {
    const { sessions } = this;
    const order = sessions.size > 1 ? [...sessions].sort((one, other) => one.ahead - other.ahead) : sessions;
    for (const session of order) session.pump();
  }

  /** Opens as many as are lacking. */
  fill(needsOne: () => boolean): void {
    const { sessions, context } = this;
    const { dialler } = this.host;
    if (sessions.size === 0) {
      if (!dialler.busy && needsOne() && context.slots.takeFirst(this.retry)) void dialler.call();
      return;
    }
    const patience = Math.max(FURTHER_LOGIN.least, FURTHER_LOGIN.times * dialler.loginTime);
    // One that is being closed still counts at the peer.
    const lacks = (): boolean => sessions.size + dialler.calls < this.wanted && dialler.calls < MOST_CALLS;
    while (lacks() && dialler.nextCall === undefined && this.host.backlog() > 0 && context.slots.takeSpare())
      void dialler.call(patience, this.host.streams());
  }

  add(session: Session, roundTrip: number): void {
    this.roundTrip = Math.min(roundTrip, this.sessions.size === 0 ? Infinity : this.roundTrip);
    this.sessions.add(session);
    this.context.cache.sessions++;
    this.scaler.connected(this.sessions.size);
    this.chooseFree();
  }

  remove(session: Session): void {
    this.sessions.delete(session);
    this.context.cache.sessions--;
    this.chooseFree();
  }

  /** A call has failed, or a connection has been lost again and again. */
  failed(): void {
    if (this.sessions.size === 0) this.scaler.lost();
    else this.scaler.refused(this.sessions.size + this.host.dialler.calls);
  }

  saturated(): void {
    this.scaler.saturated();
  }

  /** Call this about once a second. It ends the sessions that are idle, or whose descriptors others need. */
  tick(): void {
    const now = performance.now();
    const { context, host, working } = this;
    const hasBacklog = host.backlog() > 0;
    working.forEach((session, position) => {
      const timeout = Math.min(host.settings.idleTimeout, position === 0 ? Infinity : EXTRA_IDLE_TIMEOUT);
      const idle =
        session.held === 0 && now - session.activeAt >= timeout && !(hasBacklog && session.freshOnly);
      const yields =
        context.slots.wanted && (position > 0 || session.held === 0 || now - session.openedAt > TURN);
      if (idle || yields) session.drain();
      if (idle) this.keepsFreeUntil = 0;
      if (idle || yields) this.scaler.keepTo(this.working.length);
    });
    if (working.length > 0) this.retarget();
  }

  drainAll(): void {
    for (const session of this.sessions) session.drain();
  }

  stop(): void {
    this.scaler.stop();
    this.context.slots.leave(this.retry);
  }

  private limitHere(): Limit | undefined {
    const { working } = this;
    if (2 * working.filter(({ waitsForSpool }) => waitsForSpool).length > working.length) return "spool";
    return this.host.throttled() ?? (this.context.slots.spare ? undefined : "descriptors");
  }

  private retarget(): void {
    const { host, working } = this;
    if (host.backlog() > 0) {
      const size = host.meanSize();
      const slow = working.some(({ flow }) => flow.rate > 0 && size / flow.rate > SLOW_ARTICLE.time);
      if (slow && size > SLOW_ARTICLE.bytes && this.context.continuous)
        this.keepsFreeUntil = performance.now() + SLOW_ARTICLE.remembered;
      // The free one stays, since another would first have to finish its part of the backlog.
      const free = Number(this.keepsFree);
      for (const session of working.slice(this.wanted - free, working.length - free)) session.drain();
    }
    this.chooseFree();
    this.host.review();
  }

  private chooseFree(): void {
    const { working } = this;
    // A call may yet fail, so the newest stays free until another has come.
    const carriers = Math.min(this.carriers, Math.max(1, working.length - Number(this.keepsFree)));
    for (const [position, session] of working.entries()) session.freshOnly = position >= carriers;
  }
}
