// A list of offers whose articles will be sent in order. It has the cache read the first few ahead of the
// socket, as far as the peer's share of memory allows.

import type { ArticleCache } from "../../spool/cache/article-cache.ts";
import type { CacheHandle } from "../../spool/cache/cached-bundle.ts";
import type { ModeController } from "../control/mode-controller.ts";
import { type Offer, Offers } from "../offer.ts";
import type { PeerSettings } from "../settings.ts";

/** What reading articles needs to know of the peer that they are for. */
export interface ReadingPeer {
  readonly settings: PeerSettings;
  readonly cache: ArticleCache;
  readonly mode: ModeController;
  readonly connections: number;
}

export class ReadAhead {
  /** The offers whose articles have been read, or are being read. */
  private asked = new Offers();
  /** Those behind them. */
  private waiting = new Offers();

  constructor(
    private readonly host: ReadingPeer,
    private readonly onLoaded: () => void,
  ) {}

  /** In entries. */
  get length(): number {
    return this.asked.length + this.waiting.length;
  }

  get first(): Offer | undefined {
    return this.asked.first ?? this.waiting.first;
  }

  push(offer: Offer): void {
    this.waiting.push(offer);
  }

  /** The first offer, if its first article is ready or has a fault. Otherwise `onLoaded` will be called. */
  peek(): Offer | undefined {
    if (this.length === 0) return undefined;
    if (this.asked.first?.handle?.dropped) {
      for (const offer of this.waiting.takeAll()) this.asked.push(offer);
      [this.asked, this.waiting] = [this.waiting, this.asked];
    }
    if (this.asked.length === 0) this.readAhead();
    const offer = this.asked.first as Offer;
    const handle = offer.handle as CacheHandle;
    if (!handle.loading) return offer;
    this.host.cache.scan(handle);
    this.host.cache.whenLoaded(this.onLoaded);
    return undefined;
  }

  /**
   * Takes out the first `count` entries of the offer that `peek` gave. The caller must release their
   * handle.
   */
  shift(count: number): [Offer, CacheHandle] {
    const offer = this.asked.shift(count);
    const handle = offer.handle as CacheHandle;
    offer.handle = undefined;
    return [offer, handle];
  }

  /**
   * Asks the cache for more articles. To keep jobs large, it waits until half of the allowance is free,
   * unless the next offer is large by itself.
   */
  readAhead(): void {
    const { asked, waiting } = this;
    const { cache, mode, settings, connections } = this.host;
    if (!waiting.first) return;
    const guess = Math.ceil(waiting.first.fresh ? mode.meanFreshSize : mode.meanSize);
    const allowance = Math.max(2, Math.ceil(cache.readAheadBytes(connections) / guess));
    if (2 * asked.length > allowance && 8 * waiting.first.count < allowance) return;
    for (
      let next: Offer | undefined = waiting.first;
      next && asked.length < allowance;
      next = waiting.first
    ) {
      const room = allowance - asked.length;
      if (next.count > room && 2 * room < allowance) return;
      const offer = waiting.shift(room);
      offer.handle ??= cache.want(offer.lease.bundle, offer, offer.foundId, settings.headersOnly);
      cache.load(offer.handle, guess, settings.name);
      asked.push(offer);
    }
  }

  /** Empties the list. The offers keep their handles. */
  takeAll(): Offer[] {
    return [...this.asked.takeAll(), ...this.waiting.takeAll()];
  }
}
