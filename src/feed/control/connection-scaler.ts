// Decides how many connections a peer should have. innd fixes its socket buffers at 24 KiB, so across a long link
// one connection carries only so much in each round trip, and only more of them help. But where the peer or the
// link's own speed is the limit, another connection gains nothing and is a burden to the peer.
//
// So while a backlog lasts, it makes trials. It adds connections for as long as they gain in full: in large steps
// for a far peer, and otherwise one at a time. Then it takes some away for as long as that costs nothing. The
// next trial comes later each time.

import { clamp, HOUR, KIB, MIB, MINUTE, SECOND } from "../../base/units.ts";
import type { FlowMeter } from "./flow-meter.ts";

/** With a round trip under this many milliseconds, a peer is near. */
export const NEAR = 10;
/** How often a measurement is looked at: when it may lead to a step, and otherwise. */
const POLL = { trial: 20, steady: SECOND / 4 };
/** The least time that a rate is measured for: to take a large step, and for any other verdict. */
const MEASURE = { quick: 150, full: SECOND };
/** With fewer articles than this for each connection, a measurement is of parts of articles. */
const FEW_ARTICLES = 3;
/** A backlog that will be gone sooner than this gets no more connections. */
const SHORTEST_BACKLOG = SECOND;
/** This much keeps one connection across a long link busy for seconds. */
const LARGE_BACKLOG = MIB;
/** A large step multiplies the connections by this. */
const STEP = 4;
/** A stream that carries less than this in a round trip is hardly limited by TCP's window, and gets no large step. */
const SMALLEST_FLIGHT = 10 * KIB;
/** What each new connection must carry, as a share of what each old one did: to go on, and to be kept. */
const GAIN = { full: 0.7, least: 0.2 };
/** A sample of a few bursts can be too high, and only this share of it is believed. */
const SHORT_SAMPLE = 0.8;
/** Fewer connections are enough if they carry this share of the rate. */
const ENOUGH = 0.92;
/** The wait after a series of trials. It grows fourfold each time, as the next does. */
const AFTER_TRIALS = { first: 15 * SECOND, longest: 15 * MINUTE };
/** The wait after the peer has turned a connection away. */
const AFTER_REFUSAL = { first: 10 * MINUTE, longest: 4 * HOUR };

/** Starts to watch the event loop. The function it returns tells what share of the time since it was busy. */
export type WatchLoad = () => () => number;

export interface ScaledPeer {
  /** Those of the connections that carry the backlog. */
  flows(): FlowMeter[];
  readonly total: FlowMeter;
  meanSize(): number;
  roundTrip(): number;
  streams(): boolean;
  /** Whether connections are still being opened, or are finishing their part of the backlog. */
  changing(): boolean;
  /** Roughly how much waits: Infinity if it is much. */
  backlogBytes(): number;
  /** Whether the limit is on our own side. `load` is the share of the time that the event loop was busy. */
  heldBack(load: number): boolean;
  /** Called when `target` or `ready` has changed. */
  retarget(): void;
}

interface Measurement {
  connections: number;
  rate: number;
}

export class ConnectionScaler {
  /** How many connections should carry the backlog. */
  target = 1;
  /** How many should be open even so, since they may be needed in a moment. */
  ready = 0;
  /** The most connections that the peer has shown that it allows. */
  private allowed = Infinity;
  private allowedUntil = 0;
  private refusals = 0;
  private nextTrial = 0;
  private series = 0;
  /** While a trial goes on: how things stood before it. */
  private before: Measurement | undefined;
  /** What each connection carried after the last trial. */
  private usualRate = 0;
  /** The connections that are being measured. */
  private flows: FlowMeter[] = [];
  private load: () => number = () => 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly peer: ScaledPeer,
    private readonly maxConnections: number,
    private readonly watchLoad: WatchLoad,
  ) {}

  /** The most connections that may be open now. After a while, the peer's limit is tried again with one. */
  get most(): number {
    return Math.min(this.maxConnections, this.allowed + (performance.now() < this.allowedUntil ? 0 : 1));
  }

  /** Why there are no more connections. feed/waiting.ts describes each. */
  get limit(): "peer" | "peer_connections" | "max_connections" {
    if (this.target < this.most) return "peer";
    return this.most < this.maxConnections ? "peer_connections" : "max_connections";
  }

  /** Call this when there is more work than the connections can take. */
  saturated(): void {
    if (this.timer || this.maxConnections === 1) return;
    this.flows = [];
    this.poll();
    if (this.target > 1 || !this.hurries || this.peer.backlogBytes() < LARGE_BACKLOG) return;
    // They log in while the first is measured.
    this.ready = Math.min(this.most, STEP);
    // Not at once: a session is in the middle of its turn.
    queueMicrotask(() => this.peer.retarget());
  }

  /** The peer has let so many in. */
  connected(open: number): void {
    if (open <= this.allowed || performance.now() < this.allowedUntil) return;
    this.allowed = Infinity;
    this.refusals = 0;
  }

  /** The peer has turned a connection away, and has so many others that are open or may yet be. */
  refused(others: number): void {
    const now = performance.now();
    if (now >= this.allowedUntil) this.allowedUntil = now + wait(AFTER_REFUSAL, this.refusals++);
    this.allowed = others;
    this.target = Math.min(this.target, others);
    this.ready = Math.min(this.ready, others);
  }

  /** The peer is down. Calls that failed while it was going down have shown no limit. */
  lost(): void {
    this.keepTo(1);
    this.allowed = Infinity;
    this.allowedUntil = this.refusals = this.nextTrial = this.series = 0;
  }

  /** No more than these are needed, since the backlog is gone. */
  keepTo(connections: number): void {
    this.target = clamp(connections, 1, this.target);
    this.before = undefined;
    this.usualRate = this.ready = 0;
  }

  stop(): void {
    clearTimeout(this.timer);
  }

  /** Whether it takes large steps, on short measurements. */
  private get hurries(): boolean {
    return this.series === 0 && this.allowed === Infinity && this.peer.roundTrip() >= NEAR;
  }

  private get mayTry(): boolean {
    return this.target < this.most && performance.now() >= this.nextTrial;
  }

  private poll(): void {
    const look = (): void => {
      if (this.peer.backlogBytes() === 0) {
        this.timer = this.before = undefined;
        this.ready = 0;
        return;
      }
      this.judge();
      this.poll();
    };
    this.timer = setTimeout(look, this.hurries && (this.before || this.mayTry) ? POLL.trial : POLL.steady);
  }

  private judge(): void {
    const { peer, before } = this;
    const flows = peer.flows();
    const same = flows.length === this.flows.length && flows.every((flow, at) => flow === this.flows[at]);
    if (same && before?.connections === flows.length && peer.changing()) {
      // While the new ones log in, a rate that was measured in a hurry can be corrected.
      if (peer.total.time > 0 && this.hurries)
        before.rate = Math.max(before.rate, SHORT_SAMPLE * peer.total.rate);
      return;
    }
    if (!same || (before && peer.changing())) {
      this.measure(flows);
      return;
    }
    const time = Math.min(peer.total.time, ...flows.map((flow) => flow.time));
    if (flows.length === 0 || time === 0) return;
    const now = { connections: flows.length, rate: this.rateOf(flows, time) };
    const added = before ? now.connections - before.connections : 0;
    const each = before ? before.rate / before.connections : 0;
    const gains = !before || now.rate - before.rate >= GAIN.full * each * added;
    if (time < MEASURE.full && !(this.hurries && gains && this.mayTry && this.fillsWindows(now))) return;

    this.before = undefined;
    this.ready = 0;
    if (before && added < 0) {
      if (now.rate >= ENOUGH * before.rate) this.tryFewer({ ...now, rate: before.rate });
      else this.target = Math.min(this.most, before.connections);
    } else if (before && !gains) {
      this.endSeries(Math.max(before.connections, Math.ceil(now.rate / each - GAIN.least)), now);
    } else if (now.rate / now.connections < this.usualRate / 3) {
      // The peer or the link has become much slower. If that passes, the next trial will show it.
      this.target = clamp(Math.ceil(now.rate / this.usualRate), 1, this.target);
      this.nextTrial = Math.min(this.nextTrial, performance.now() + AFTER_TRIALS.first);
    } else {
      if (added > 0) this.series = 0;
      if (added > 0 || this.usualRate === 0) this.usualRate = now.rate / now.connections;
      this.tryMore(now);
    }
    this.measure(flows);
    peer.retarget();
  }

  /**
   * A peer that serves its connections in turn makes each seem fast while it has its turn. So their own rates are
   * added up only for articles so slow that the total would be of too few.
   */
  private rateOf(flows: FlowMeter[], time: number): number {
    const { total } = this.peer;
    const few = total.rate * total.time < FEW_ARTICLES * flows.length * this.peer.meanSize();
    return few && time >= MEASURE.full ? flows.reduce((sum, flow) => sum + flow.rate, 0) : total.rate;
  }

  /** The first connection is measured while TCP is still starting, and gets the benefit of the doubt. */
  private fillsWindows({ connections, rate }: Measurement): boolean {
    const flight = (rate / connections) * this.peer.roundTrip();
    return !this.peer.streams() || flight >= (connections === 1 ? SMALLEST_FLIGHT / 3 : SMALLEST_FLIGHT);
  }

  private tryMore(now: Measurement): void {
    const heldBack = this.peer.heldBack(this.load());
    if (!this.mayTry || heldBack || this.peer.backlogBytes() / now.rate < SHORTEST_BACKLOG) return;
    this.before = now;
    const large = this.hurries && this.fillsWindows(now);
    this.target = Math.min(this.most, large ? STEP * this.target : this.target + 1);
  }

  /** Those that it takes away stay open until the verdict, so that a wrong guess costs the peer no calls. */
  private tryFewer(now: Measurement, guess: number = Infinity): void {
    if (this.target === 1) return;
    this.before = now;
    this.ready = this.target;
    this.target = guess < this.target ? Math.max(1, guess) : Math.floor((2 * this.target) / 3);
  }

  /** `useful` is a guess at how many connections are needed. */
  private endSeries(useful: number, now: Measurement): void {
    this.nextTrial = performance.now() + wait(AFTER_TRIALS, this.series++);
    this.usualRate = 0;
    this.tryFewer(now, useful);
  }

  private measure(flows: FlowMeter[]): void {
    this.flows = flows;
    this.load = this.watchLoad();
    const span = Math.max(MEASURE.quick, 1.5 * this.peer.roundTrip());
    for (const flow of [...flows, this.peer.total]) flow.restart(span);
  }
}

function wait({ first, longest }: { first: number; longest: number }, times: number): number {
  return Math.min(longest, first * 4 ** times);
}
