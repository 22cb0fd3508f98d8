import type { Fault } from "../spool/fault.ts";
import { kindOf, recordedSize } from "../spool/reference.ts";
import type { Offer } from "./offer.ts";
import { Outbox } from "./outbox.ts";
import { blockLength, type SessionHost } from "./session.ts";

/** Stands where TAKETHIS would: measures the articles that a peer has asked for, and sends none. */
export class DryRun {
  articles = 0;
  bytes = 0;
  private readonly outbox: Outbox;

  constructor(
    private readonly host: Pick<SessionHost, "backlog" | "bodies" | "mode" | "settings">,
    private readonly onRoom: () => void,
  ) {
    this.outbox = new Outbox(host.bodies, host.mode, host.settings.headersOnly, () => {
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
    if (this.outbox.length === 1) queueMicrotask(() => this.measure());
  }

  private measure(): void {
    const { backlog, bodies, mode } = this.host;
    for (let offer = this.outbox.peek(); offer; offer = this.outbox.peek()) {
      const body = this.outbox.shift();
      if (body.state === "faulty") backlog.bookkeeper.fault(offer, body.fault as Fault);
      else {
        mode.sent(blockLength(offer, body));
        this.count(offer, blockLength(offer, body));
      }
      bodies.release(body);
      this.outbox.readAhead();
    }
  }

  private count(offer: Offer, size: number): void {
    this.articles++;
    this.bytes += size;
    this.host.backlog.bookkeeper.wouldSend(offer);
  }
}
