// How the peers of a running engine stand, with their health.

import { getOrSet } from "../base/maps.ts";
import { pacer } from "../base/pacer.ts";
import { HOUR } from "../base/units.ts";
import type { Engine } from "../feed/engine.ts";
import type { PeerSnapshot } from "../feed/peer-snapshot.ts";
import { formatUrl } from "../nntp/address.ts";
import { type Health, HealthWatch } from "./health.ts";
import { type PeerStatus, storedPeerStatus } from "./peer-status.ts";

/** Bounds the time between two judgements that counts as trouble, since nothing may have run meanwhile. */
const LONGEST_UNSEEN = HOUR;
/** The other causes have lines of their own in the log. */
const LOGGED = ["no_progress", "deferrals"];

interface Watched {
  watch: HealthWatch;
  health: Health | undefined;
  judgedAt: number;
}

export class LiveStatus {
  private readonly watched = new Map<string, Watched>();

  constructor(private readonly engine: Engine) {}

  async peers(): Promise<PeerStatus[]> {
    const { engine } = this;
    const { queue } = engine.environment;
    const urls = new Map(engine.settings.map(({ name, link }) => [name, formatUrl(link.address)]));
    const peers: PeerStatus[] = [];
    const pace = pacer();
    for (const stored of storedPeerStatus(urls, await queue.accounts(), queue.marks)) {
      const peer = engine.snapshot(stored.name);
      if (peer) peers.push(this.live(stored, peer));
      else peers.push(urls.has(stored.name) ? { ...stored, counters: engine.counters(stored.name) } : stored);
      await pace();
    }
    return peers;
  }

  private live(stored: PeerStatus, peer: PeerSnapshot): PeerStatus {
    const { continuous } = this.engine.environment;
    const { connections, window, counters, waiting, deferral, rate, slowRate, byteRate } = peer;
    const state = peer.state === "idle" && waiting?.nextAttempt ? "waiting" : peer.state;
    // A cron run with nothing to send calls nobody, and so learns nothing new.
    const called = peer.reached || peer.outage !== undefined || continuous;
    return {
      ...{ ...stored, state, connections, window, counters, rate, slowRate, byteRate, continuous },
      // Outside its hours a peer is not called, and must not count as down.
      up: peer.opensAt !== undefined || (called ? peer.reached && !peer.outage : stored.up),
      mode: peer.reached ? peer.mode : stored.mode,
      lastError: peer.lastError ?? stored.lastError,
      lastDeferral: deferral.reply ? { message: deferral.reply, time: deferral.time } : stored.lastDeferral,
      lastSuccess: counters.lastSuccess || stored.lastSuccess,
      waitingFor: waiting?.waitingFor,
      nextAttempt: waiting?.nextAttempt,
      limitedBy: peer.limit,
      ...this.judged(stored, peer),
    };
  }

  private judged(stored: PeerStatus, peer: PeerSnapshot): Pick<PeerStatus, "health" | "signs" | "judgedAt"> {
    const { engine } = this;
    const { log, tally, continuous } = engine.environment;
    const { name, account } = stored;
    const now = Date.now();
    const watched = getOrSet(this.watched, name, () => ({
      watch: new HealthWatch(stored.health, stored.signs),
      health: stored.health,
      judgedAt: stored.judgedAt ?? now,
    }));
    const { health: before, judgedAt } = watched;
    const health = watched.watch.judge(peer, account, engine.queueError, now);
    Object.assign(watched, { health, judgedAt: now });

    const troubled = before?.level === "trouble" ? Math.min(LONGEST_UNSEEN, Math.max(0, now - judgedAt)) : 0;
    if (troubled + account.pending > 0) tally?.stood(name, troubled, account.pending);
    const [was, is] = [before, health].map((each) => LOGGED.includes(each?.cause ?? ""));
    if (continuous && is && !was) log.warn(health.detail as string, { peer: name });
    if (continuous && was && health.level !== "trouble") log.info("makes progress again", { peer: name });
    // A daemon would have to store the time at every judgement.
    return { health, signs: { ...watched.watch.signs }, judgedAt: continuous ? undefined : now };
  }
}
