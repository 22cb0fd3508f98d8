// The dry run: counts the articles that a peer asks for by CHECK, and their bytes, and sends none.

import type { AuditedPeer, DryRunCounter } from "../feed/context.ts";
import type { Offer } from "../feed/offer.ts";
import { Outbox } from "../feed/session/outbox.ts";
import { isFault } from "../spool/fault.ts";
import { storeOf } from "../spool/stores/table.ts";
import type { Inspector } from "./inspector.ts";
import type { Survey } from "./survey.ts";

export class DryRun implements DryRunCounter {
  articles = 0;
  bytes = 0;
  private readonly outbox: Outbox;

  constructor(
    private readonly host: AuditedPeer,
    private readonly inspector: Inspector,
    readonly survey: Survey,
  ) {
    this.outbox = new Outbox(host, () => {
      this.measure();
      this.host.review();
    });
  }

  wanted(offer: Offer): void {
    const stated = storeOf(offer.reference).statedSize?.(offer.reference);
    if (stated !== undefined) {
      void this.count(offer, stated);
      return;
    }
    this.outbox.push(offer);
    if (this.outbox.length - this.outbox.slowLength === 1) queueMicrotask(() => this.measure());
  }

  refused(offer: Offer): void {
    for (let index = offer.from; index < offer.to; index++) this.survey.refused(offer.idAt(index));
  }

  private measure(): void {
    const { cache, mode } = this.host;
    while (this.outbox.peek()) {
      const [offer, handle] = this.outbox.shift(1);
      const { fault } = handle;
      if (fault) this.host.fault(offer, fault);
      else {
        mode.sent(handle.blockLength());
        void this.count(offer, handle.blockLength());
      }
      cache.release(handle);
      this.outbox.readAhead();
    }
  }

  private async count(offer: Offer, size: number): Promise<void> {
    const info = await this.inspector.inspect(offer);
    if (!isFault(info)) this.survey.add(info, size);
    this.articles++;
    this.bytes += size;
    this.host.wouldSend(offer);
    this.host.review();
  }
}
