// The engine behind send, run, daemon, channel and innxmit: an intake, a queue and a set of peers. It
// starts, reconfigures and stops the peers, expires old entries, and schedules the search for missing
// articles.

import { isDeepStrictEqual } from "node:util";
import { Alarm } from "../base/alarm.ts";
import { cause, UserError } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";
import { clamp, MINUTE, plural, SECOND } from "../base/units.ts";
import { Intake } from "../intake/intake.ts";
import { Router } from "../intake/router.ts";
import type { Selection } from "../intake/selection.ts";
import { ArticleCache } from "../spool/cache/article-cache.ts";
import type { Environment, FeedContext } from "./context.ts";
import { type Counters, emptyCounters } from "./counters.ts";
import { MissingSearch } from "./missing-search.ts";
import { Peer } from "./peer.ts";
import type { PeerSettings } from "./settings.ts";

/** How often peers check their idle connections and sample their rates. */
const TICK = SECOND;
/** max_age and max_backlog are applied at every this many ticks. */
const TICKS_PER_TRIM = 3;
/** Searches for missing articles take at most one part in this many of a daemon's time. */
const SEARCH_SHARE = 50;

export class Engine {
  readonly intake: Intake;
  readonly peers = new Map<string, Peer>();
  settings: readonly PeerSettings[] = [];
  /** Why the queue cannot be written, while it cannot. */
  queueError: Error | undefined;
  /** Called when a peer has run out of work or gone up or down, or the queue has failed. */
  onChange: (() => void) | undefined;

  private readonly context: FeedContext;
  private readonly countersByPeer = new Map<string, Counters>();
  /** Peers that were removed or replaced, and are finishing what they had in flight. */
  private readonly leaving = new Set<Peer>();
  private ticker: NodeJS.Timeout | undefined;
  private trimming: Promise<void> | undefined;
  private readonly missingSearch: MissingSearch;
  private readonly searchAlarm: Alarm;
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
      onFiltered: (peer, count) => {
        this.counters(peer).articles.filtered += count;
      },
      listener: () => this.context.onArticle,
    });
    this.context = {
      ...environment,
      cache,
      selection: this.intake.selection,
      invalid: (place, why) => this.intake.invalidOnce(place, why),
      gap: (place, why) => void this.intake.gap(place, why),
      changed: () => this.onChange?.(),
    };
    this.missingSearch = new MissingSearch(this.context, this.stopping.signal);
    this.searchAlarm = new Alarm(this.stopping.signal);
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

  counters(peer: string): Counters {
    const counters = this.countersByPeer.get(peer) ?? emptyCounters();
    this.countersByPeer.set(peer, counters);
    return counters;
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
    this.searchAlarm.ring();
  }

  /** Another process has changed the queue. With `retry`, peers that are down are called at once. */
  async refresh(retry: boolean): Promise<void> {
    this.environment.queue.recheck();
    const accounts = await this.environment.queue.accounts();
    for (const [name, peer] of this.peers) {
      peer.pause(accounts.get(name)?.paused ?? false);
      if (retry) peer.retryNow();
    }
    if (retry) this.searchAlarm.ring();
  }

  /** How many entries have been found missing or failed since the start. */
  private get missingOrFailed(): number {
    return [...this.countersByPeer.values()].reduce(
      (sum, { articles }) => sum + articles.missing + articles.failed,
      0,
    );
  }

  /** Makes missing and failed entries pending again if their articles can now be read. */
  async searchMissing(): Promise<void> {
    try {
      for (const { name, maxAge } of this.settings)
        await this.missingSearch.run(name, maxAge, this.counters(name));
    } catch (error) {
      // The queue reports its own trouble, and the entries are still there for the next search.
      if (!(error instanceof UserError)) throw error;
      this.environment.log.debug(cause(error));
    }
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
    for (const { backlog } of this.peers.values()) {
      await backlog.recorder.rejections.counted();
      await backlog.recorder.rejections.reopening;
    }
    await this.trimming;
  }

  abort(): void {
    for (const peer of [...this.peers.values(), ...this.leaving]) peer.abort();
  }

  /**
   * Searches often just after something has gone missing, when it is likeliest to be back, and then less
   * and less.
   */
  private async keepSearching(): Promise<void> {
    const { signal } = this.stopping;
    let [missingOrFailed, changedAt, searchedAt, leastWait] = [0, performance.now(), -Infinity, 0];
    for (let rung = false; !signal.aborted; rung = await this.searchAlarm.wait(TICK)) {
      // An instance that does not feed still expires the entries that wait locally for room on the brokers.
      if (!this.feeding && this.environment.queue.shared) void this.trim();
      const now = performance.now();
      if (this.missingOrFailed !== missingOrFailed)
        [missingOrFailed, changedAt] = [this.missingOrFailed, now];
      const due = rung || now - searchedAt >= Math.max(leastWait, clamp((now - changedAt) / 10, 0, MINUTE));
      // On a shared queue, only the instance that takes articles in knows their other paths.
      if (!due || !(this.feeding || this.environment.queue.shared)) continue;
      await this.searchMissing();
      searchedAt = performance.now();
      leastWait = Math.min(10 * MINUTE, SEARCH_SHARE * (searchedAt - now));
    }
  }

  private async alignPeers(eagerly: boolean): Promise<void> {
    const { queue } = this.environment;
    // Deferred entries are due at once, since the restart or the reload may have mended the cause.
    const newcomers = this.settings.filter(({ name }) => !this.peers.has(name));
    await Promise.all(newcomers.map(({ name }) => queue.retry(name, false).catch(() => 0)));
    const accounts = await queue.accounts();
    if (this.stopping.signal.aborted) return;

    const wanted = new Map(this.settings.map((settings) => [settings.name, settings]));
    for (const [name, peer] of this.peers) {
      if (isDeepStrictEqual(peer.settings, wanted.get(name))) continue;
      this.peers.delete(name);
      this.retire(peer);
    }
    this.context.cache.peers = wanted.size;
    for (const [name, settings] of wanted) {
      if (this.peers.has(name)) continue;
      const peer = new Peer(this.context, settings, this.counters(name));
      this.peers.set(name, peer);
      peer.start(accounts.get(name)?.paused ?? false, eagerly);
    }
  }

  private retire(peer: Peer): void {
    // An old connection that hangs must not keep entries from the new one for long.
    const timer = setTimeout(() => peer.abort(), 5 * SECOND);
    this.leaving.add(peer);
    void peer.drain().then(() => {
      clearTimeout(timer);
      this.leaving.delete(peer);
    });
  }

  private queueTrouble(error: Error | undefined): void {
    const { log, continuous } = this.environment;
    this.queueError = error;
    if (continuous && error) log.error(`${error.message}; trying again`);
    else if (continuous) log.info("the queue works again");
    if (!error) for (const peer of this.peers.values()) peer.backlog.wake();
    this.onChange?.();
  }
}
