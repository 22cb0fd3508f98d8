// What the engine is given to work with, and what its peers share.

import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { Octets } from "../base/octets.ts";
import type { ArticleEvent } from "../intake/article-event.ts";
import type { Selection } from "../intake/selection.ts";
import type { Dial } from "../link/dial.ts";
import type { Throttle } from "../link/throttle.ts";
import type { Queue } from "../queue/queue.ts";
import type { ArticleCache } from "../spool/cache/article-cache.ts";
import type { Fault } from "../spool/fault.ts";
import type { SpoolReader } from "../spool/threads/jobs.ts";
import type { WatchLoad } from "./control/connection-scaler.ts";
import type { ConnectionSlots } from "./control/connection-slots.ts";
import type { Offer } from "./offer.ts";
import type { ReadingPeer } from "./session/read-ahead.ts";

/** Takes the articles that a peer wants, in TAKETHIS's place (audit/dry-run.ts). */
export interface DryRunCounter {
  readonly articles: number;
  readonly bytes: number;
  /** For a single entry. */
  wanted(offer: Offer): void;
  refused(offer: Offer): void;
}

/** A peer, as its audit sees it. */
export interface AuditedPeer extends ReadingPeer {
  /** These two end an offer in a dry run. */
  wouldSend(offer: Offer): void;
  fault(offer: Offer, fault: Fault): void;
  /** Call this when offers have ended, so that more can be made. */
  review(): void;
  /** Resolves, once every rejection so far has been explained, to how many there were for each reason. */
  rejections(): Promise<ReadonlyMap<string, number>>;
  /** Pauses it, and sends nothing of what the peer has asked for. */
  halt(): void;
}

/** How a backfill follows one peer (runtime/backfill-audit.ts). */
export interface PeerAudit {
  /** With this, the peer is asked by CHECK and sent nothing. */
  readonly dryRun: DryRunCounter | undefined;
  /** How many articles a connection may have on their way. While that is bounded, rejected entries are kept. */
  mostInFlight(): number;
  answered(answer: "accepted" | "rejected", count: number): void;
  /** Finds what may be wrong with an article that the peer has rejected. Empty if nothing is. */
  explain(offer: Offer, bare: boolean): Promise<string>;
}

/** What the totals of the record are told, besides outcomes. Times are in milliseconds. */
export interface Tally {
  accepted(peer: string, delay: number, count: number): void;
  deferred(peer: string, count: number): void;
  /** It has been in trouble for so much longer, and has that backlog. */
  stood(peer: string, trouble: number, backlog: number): void;
}

/** Everything outside the engine. The simulation passes its own. */
export interface Environment {
  queue: Queue;
  spoolReader: SpoolReader;
  dial: Dial;
  clock: Clock;
  log: Log;
  /** Whether it is a daemon. Then fresh news goes first, and a peer that is down is called even when idle. */
  continuous: boolean;
  watchLoad: WatchLoad;
  /** How many connections all peers together may have, if that is bounded. */
  connectionSlots?: number;
  /** The prefix of its sources' marks, in which an article's other paths are looked up. */
  scope?: Octets;
  /** The directories that the configured sources read articles from, if there is a configuration. */
  roots?: readonly Octets[];
  /** Whether to send a few articles by IHAVE to learn why a peer rejects many. */
  samplesRejections?: boolean;
  tally?: Tally;
  audit?: (peer: AuditedPeer) => PeerAudit;
  /** Called with every outcome. Without it, no object or string is made for each article. */
  onArticle?: (event: ArticleEvent) => void;
}

/** What the peers of an engine share. */
export interface FeedContext extends Environment {
  cache: ArticleCache;
  slots: ConnectionSlots;
  uplink: Throttle;
  /** Applies to every peer, besides its own rules. */
  selection: Selection;
  /** Reports an entry that has turned out to be no article. */
  invalid(place: string, cause: string): void;
  /** Call this when an entry has failed by an exception of our own. */
  internalError(): void;
  /** Call this when a peer has run out of work, or gone up or down. */
  changed(): void;
}
