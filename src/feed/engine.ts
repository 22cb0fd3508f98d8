// The engine behind send, run, daemon, channel and innxmit: an intake, a queue and a set of peers. It
// starts, reconfigures and stops the peers, and expires old entries. Others see a peer only as a snapshot.

import { isDeepStrictEqual } from "node:util";
import { cause, EXIT } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { plural, SECOND } from "../base/units.ts";
import { Intake } from "../intake/intake.ts";
import { Router } from "../intake/router.ts";
import type { Selection } from "../intake/selection.ts";
import { Throttle } from "../link/throttle.ts";
import { ArticleCache } from "../spool/cache/article-cache.ts";
import type { Environment, FeedContext } from "./context.ts";
import { ConnectionSlots } from "./control/connection-slots.ts";
import { type Counters, countRule, emptyCounters } from "./counters.ts";
import { MissingSearch } from "./missing-search.ts";
import { Peer } from "./peer.ts";
import type { PeerSnapshot } from "./peer-snapshot.ts";
import type { PeerSettings } from "./settings.ts";

/** How often peers check their idle connections and sample their rates. */
const TICK = SECOND;
/** max_age and max_backlog are applied at every this many ticks. */
const TICKS_PER_TRIM = 3;

export class Engine {
  readonly intake: Intake;
  readonly missingSearch: MissingSearch;
  settings: readonly PeerSettings[] = [];
  /** Why the queue cannot be written, while it cannot. It ends a single run, which keeps it as the reason. */
  queueError: Error | undefined;
  /** Called when a peer has run out of work or gone up or down, or the queue has failed. */
  onChange: (() => void) | undefined;

  private readonly context: FeedContext;
  private readonly peers = new Map<string, Peer>();
  private readonly countersByPeer = new Map<string, Counters>();
  /** Peers that were removed or replaced, and are finishing what they had in flight. */
  private readonly leaving = new Set<Peer>();
  private ticker: NodeJS.Timeout | undefined;
  private trimming: Promise<void> | undefined;
  private searching: Promise<void> | undefined;
  private readonly stopping = new AbortController();

  constructor(
    readonly environment: Environment,
    backfill: { selection?: Selection; limitMark?: Octets } = {},
  ) {
    const { queue, spoolReader, clock, log } = environment;
    const cache = new ArticleCache(spoolReader);
    this.intake = new Intake({
      ...{ queue, spoolReader, clock, log, ...backfill },
      earlyFrames: cache.early,
      onFiltered: (peer, rule, count) => {
        countRule(this.counters(peer), rule, count);
        this.counters(peer).articles.filtered += count;
      },
      listener: () => this.context.onArticle,
    });
    this.context = {
      ...environment,
      cache,
      slots: new ConnectionSlots(environment.connectionSlots ?? Infinity),
      uplink: new Throttle(Infinity),
      selection: this.intake.selection,
      invalid: (place, why) => this.intake.invalidOnce(place, why),
      internalError: () => this.intake.exitCodes.add(EXIT.software),
      changed: () => this.onChange?.(),
    };
    this.missingSearch = new MissingSearch(
      this.context,
      () => this.settings.map(({ name, maxAge }) => ({ name, maxAge, counters: this.counters(name) })),
      this.stopping.signal,
    );
    queue.listen({
      work: (peer) => this.peers.get(peer)?.backlog.wake(),
      trouble: (error) => this.queueTrouble(error),
      gap: (place, why) => this.intake.gap(place, why),
    });
  }

  get feeding(): boolean {
    return this.ticker !== undefined;
  }

  /** Sets the function that is called with every outcome. */
  listen(onArticle: Environment["onArticle"]): void {
    this.context.onArticle = onArticle;
  }

  /**
   * Sets the configured spools. An entry from any other is looked for in these, and does not wait for its
   * own to be mounted.
   */
  setRoots(roots: readonly Octets[]): void {
    this.context.roots = roots;
  }

  /** Sets the most bytes a second for all peers together. */
  setUplink(rate: number): void {
    this.context.uplink.rate = rate;
  }

  counters(peer: string): Counters {
    const counters = this.countersByPeer.get(peer) ?? emptyCounters();
    this.countersByPeer.set(peer, counters);
    return counters;
  }

  /** Undefined unless the peer is being fed. */
  snapshot(peer: string): PeerSnapshot | undefined {
    return this.peers.get(peer)?.snapshot();
  }

  snapshots(): PeerSnapshot[] {
    return [...this.peers.values()].map((peer) => peer.snapshot());
  }

  /** Sets whom the intake routes to. If the engine is feeding, its peers follow. */
  async configure(settings: readonly PeerSettings[]): Promise<void> {
    this.settings = settings;
    this.intake.router = new Router(settings);
    if (this.environment.continuous) this.searching ??= this.keepSearching();
    if (this.feeding) await this.alignPeers(true);
  }

  /** Starts to feed. With `eagerly`, peers are called before there is anything to send. */
  async start(eagerly: boolean): Promise<void> {
    let ticks = 0;
    if (this.stopping.signal.aborted) return;
    this.ticker = setInterval(() => {
      for (const peer of this.peers.values()) peer.tick();
      if (++ticks % TICKS_PER_TRIM === 0) void this.trim();
    }, TICK);
    await this.alignPeers(eagerly);
    this.missingSearch.hurry(false);
  }

  /** Another process has changed the queue. With `retry`, peers that are down are called at once. */
  async refresh(retry: boolean): Promise<void> {
    this.environment.queue.recheck(true);
    const accounts = await this.environment.queue.accounts();
    for (const [name, peer] of this.peers) {
      peer.pause(accounts.get(name)?.paused ?? false);
      if (retry) peer.retryNow();
    }
    if (retry) this.missingSearch.hurry(true);
  }

  /** Applies each peer's max_age and max_backlog to the entries that wait. */
  trim(): Promise<void> {
    const { queue, clock, log } = this.environment;
    const trimAll = async (): Promise<void> => {
      for (const { name, maxAge, maxBacklog } of this.settings) {
        if (maxAge === Infinity && maxBacklog === Infinity) continue;
        const count = await queue.trim(name, { before: clock.earliest() - maxAge, keep: maxBacklog });
        this.counters(name).articles.expired += count;
        if (count > 0) log.warn(`${plural(count, "article")} expired unsent`, { peer: name, expired: count });
      }
    };
    this.trimming ??= trimAll()
      .catch((error) => log.debug(cause(error)))
      .finally(() => {
        this.trimming = undefined;
      });
    return this.trimming;
  }

  /** Stops the intake, lets the peers finish what is in flight, and says QUIT. `abort` cuts it short. */
  async drain(): Promise<void> {
    this.stopping.abort();
    this.intake.stop();
    clearInterval(this.ticker);
    await Promise.all([...this.peers.values(), ...this.leaving].map((peer) => peer.drain()));
    for (const peer of this.peers.values()) await peer.backlog.recorder.rejections.settled();
    await this.trimming;
  }

  abort(): void {
    for (const peer of [...this.peers.values(), ...this.leaving]) peer.abort();
  }

  private keepSearching(): Promise<void> {
    const { shared } = this.environment.queue;
    return this.missingSearch.keepSearching(() => {
      // An instance that does not feed still expires the entries that wait locally for room on the brokers.
      if (!this.feeding && shared) void this.trim();
      // On a shared queue, only the instance that takes articles in knows their other paths.
      return this.feeding || shared;
    });
  }

  private async alignPeers(eagerly: boolean): Promise<void> {
    const { queue } = this.environment;
    // Deferred entries are due at once, since the restart or the reload may have mended the cause.
    const newcomers = this.settings.filter(({ name }) => !this.peers.has(name));
    await Promise.all(newcomers.map(({ name }) => queue.retry(name, false).catch(() => 0)));
    const accounts = await queue.accounts();
    if (this.stopping.signal.aborted) return;

    const wanted = new Map(this.settings.map((settings) => [settings.name, settings]));
    // A peer may count the old connections against its limit, so those go before the new ones come.
    const retired = new Map<string, Promise<void>>();
    for (const [name, peer] of this.peers) {
      if (isDeepStrictEqual(peer.settings, wanted.get(name))) continue;
      this.peers.delete(name);
      retired.set(name, this.retire(peer));
    }
    this.context.cache.peers = wanted.size;
    for (const [name, settings] of wanted) {
      if (this.peers.has(name)) continue;
      const peer = new Peer(this.context, settings, this.counters(name));
      this.peers.set(name, peer);
      peer.start(accounts.get(name)?.paused ?? false, eagerly, retired.get(name));
    }
  }

  private retire(peer: Peer): Promise<void> {
    // An old connection that hangs must not keep entries from the new one for long.
    const timer = setTimeout(() => peer.abort(), 5 * SECOND);
    this.leaving.add(peer);
    return peer.drain().then(() => {
      clearTimeout(timer);
      this.leaving.delete(peer);
    });
  }

  private queueTrouble(error: Error | undefined): void {
    const { log, continuous } = this.environment;
    this.queueError = continuous ? error : (this.queueError ?? error);
    if (continuous && error) log.error(`${error.message}; trying again`);
    else if (continuous) log.info("the queue works again");
    if (!error) for (const peer of this.peers.values()) peer.backlog.wake();
    this.onChange?.();
  }
}
