// The dry run: counts the articles that a peer asks for by CHECK, and their bytes, and sends none.

import type { DryRunCounter, DryRunRecorder } from "../feed/context.ts";
import type { Offer } from "../feed/offer.ts";
import { Outbox } from "../feed/session/outbox.ts";
import type { ReadingPeer } from "../feed/session/read-ahead.ts";
import { kindOf, recordedSize } from "../spool/reference.ts";

export class DryRun implements DryRunCounter {
  articles = 0;
  bytes = 0;
  private readonly outbox: Outbox;

  constructor(
    private readonly host: ReadingPeer,
    private readonly recorder: DryRunRecorder,
    private readonly onRoom: () => void,
  ) {
    this.outbox = new Outbox(host, () => {
      this.measure();
      this.onRoom();
    });
  }

  wanted(offer: Offer): void {
    // Another server's overview has told the size, and the article need not be fetched.
    const stated = kindOf(offer.reference) === "remote" ? recordedSize(offer.reference) : Number.NaN;
    if (stated >= 0) {
      this.count(offer, stated);
      return;
    }
    this.outbox.push(offer);
    if (this.outbox.length - this.outbox.slowLength === 1) queueMicrotask(() => this.measure());
  }

  private measure(): void {
    const { cache, mode } = this.host;
    while (this.outbox.peek()) {
      const [offer, handle] = this.outbox.shift(1);
      const { fault } = handle;
      if (fault) this.recorder.fault(offer, fault);
      else {
        mode.sent(handle.blockLength());
        this.count(offer, handle.blockLength());
      }
      cache.release(handle);
      this.outbox.readAhead();
    }
  }

  private count(offer: Offer, size: number): void {
    this.articles++;
    this.bytes += size;
    this.recorder.wouldSend(offer);
  }
}
