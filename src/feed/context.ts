import type { Clock } from "../base/clock.ts";
import type { Log } from "../base/log.ts";
import type { Octets } from "../base/octets.ts";
import type { ArticleEvent } from "../intake/article-event.ts";
import type { Filter } from "../intake/rules.ts";
import type { Dial } from "../link/dial.ts";
import type { Queue } from "../queue/queue.ts";
import type { ArticleCache } from "../spool/cache/article-cache.ts";
import type { Fault } from "../spool/fault.ts";
import type { SpoolReader } from "../spool/threads/jobs.ts";
import type { WatchLoad } from "./control/connection-scaler.ts";
import type { Offer } from "./offer.ts";
import type { ReadingPeer } from "./session/read-ahead.ts";

/** Takes the articles that a peer wants, in TAKETHIS's place (audit/dry-run.ts). */
export interface DryRunCounter {
  readonly articles: number;
  readonly bytes: number;
  /** For a single entry. */
  wanted(offer: Offer): void;
}

/** Where a dry run ends its offers. */
export interface DryRunRecorder {
  wouldSend(offer: Offer): void;
  fault(offer: Offer, fault: Fault): void;
}

/** The world that an engine runs in. Tests put their own in. */
export interface Environment {
  queue: Queue;
  spoolReader: SpoolReader;
  dial: Dial;
  clock: Clock;
  log: Log;
  /** Whether it runs for ever. Then fresh news goes first, and peers are watched while idle. */
  continuous: boolean;
  watchLoad: WatchLoad;
  /** What the marks of its sources start with. They tell where else an article has been seen. */
  scope?: Octets;
  /** The directories that the configured sources read articles from, if there is a configuration. */
  roots?: readonly Octets[];
  /** With this, peers are asked by CHECK and sent nothing. `onRoom` is called when offers have ended. */
  dryRun?: (peer: ReadingPeer, recorder: DryRunRecorder, onRoom: () => void) => DryRunCounter;
  /** Whether it is worth a pause to learn why a peer rejects many articles. */
  samplesRejections?: boolean;
  /** Hears of every outcome. Without it, an article's outcome costs no object and no string. */
  onArticle?: (event: ArticleEvent) => void;
}

/** What the peers of an engine share. */
export interface FeedContext extends Environment {
  cache: ArticleCache;
  /** Applies to every peer, besides its own rules. */
  selection: Filter;
  /** An input turned out to be no article. */
  invalid(place: string, cause: string): void;
  /** A peer has run out of work, or gone up or down. */
  changed(): void;
}
