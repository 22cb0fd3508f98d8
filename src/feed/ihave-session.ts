// Feeds by IHAVE (RFC 3977, 6.3.2): one article at a time, never pipelined.

import { sliceBlock } from "../article/wire.ts";
import type { Octets } from "../base/octets.ts";
import type { Connection } from "../link/connection.ts";
import type { LinkError } from "../link/link-error.ts";
import type { Slice } from "../link/writer.ts";
import { CODE } from "../nntp/codes.ts";
import { replyMessageId } from "../nntp/reply-parser.ts";
import type { Fault } from "../spool/fault.ts";
import { commandLength } from "../spool/reader/frame.ts";
import type { Answer } from "./bookkeeper.ts";
import { Commands } from "./commands.ts";
import type { Prospect } from "./growth.ts";
import type { Offer } from "./offer.ts";
import { Session, type SessionHost } from "./session.ts";
import { observe, REPLY_BUCKETS } from "./tally.ts";

export class IhaveSession extends Session {
  private offer: Offer | undefined;
  private stage: "unsent" | "offered" | "wanted" | "sent" = "unsent";
  private offeredAt = 0;
  private writing = false;

  constructor(
    host: SessionHost,
    connection: Connection,
    /** How many more articles it takes before it ends. */
    private quota: number = Infinity,
  ) {
    super(host, connection);
  }

  get held(): number {
    return this.offer ? 1 : 0;
  }

  get window(): number {
    return 1;
  }

  prospect(): Prospect {
    return "yes";
  }

  awaited(): number | undefined {
    return this.stage === "offered" || this.stage === "sent" ? this.offer?.mark : undefined;
  }

  reply(code: number, line: Octets): void {
    const { offer, stage } = this;
    if (!offer || this.awaited() === undefined) {
      this.refused(code, line);
      return;
    }
    // These replies carry no message-id by the RFC. One that names another article is a stray.
    if (
      (replyMessageId(line) ?? offer.id) !== offer.id &&
      code !== CODE.syntaxError &&
      code !== CODE.ihaveWanted
    ) {
      this.refused(code, line);
      return;
    }
    if (stage === "offered") {
      observe(this.host.tally.replyLatency, REPLY_BUCKETS, (performance.now() - this.offeredAt) / 1000);
    }
    if (code === CODE.ihaveWanted && stage === "offered") {
      this.stage = "wanted";
      if (this.outbox.length === 0) this.outbox.push(offer);
    } else if (
      code === CODE.ihaveTransferred &&
      stage === "sent" &&
      offer.mark <= this.connection.writer.handed
    ) {
      this.finish(offer, "accepted");
    } else if (code === CODE.ihaveNotWanted) this.finish(offer, "refused");
    else if (code === CODE.ihaveLater) this.finish(offer, undefined);
    else if (code === CODE.ihaveRejected || (code === CODE.syntaxError && stage === "offered")) {
      this.finish(offer, "rejected", this.connection.quote(line));
    } else this.refused(code, line);
  }

  protected advance(): void {
    const { backlog } = this.host;
    // A body that was answered early must still go out whole before the next command.
    while (!this.writing && !this.connection.error) {
      if (!this.offer && !this.take()) return;
      const offer = this.offer as Offer;
      if (this.stage === "offered" || this.stage === "sent") return;
      if (this.outbox.length > 0 && !this.outbox.peek()) return;
      const fault = offer.body?.fault;
      if (fault) this.skip(offer, fault);
      else if (this.stage === "wanted") this.sendBody(offer);
      else {
        this.sendOffer(offer);
        if (backlog.peek()) this.host.saturated();
      }
    }
  }

  protected unanswered(): Offer[] {
    const { offer } = this;
    this.offer = undefined;
    return offer ? [offer] : [];
  }

  override closed(error: LinkError): void {
    // The offer is in the outbox too, and must be given back once.
    this.outbox.drain();
    super.closed(error);
  }

  private take(): boolean {
    this.draining ||= this.quota <= 0;
    if (this.draining || !this.host.backlog.peek()) return false;
    const offer = this.host.backlog.shift(1);
    this.quota--;
    this.offer = offer;
    this.stage = "unsent";
    if (this.host.readsFirst) this.outbox.push(offer);
    return true;
  }

  private sendOffer(offer: Offer): void {
    const { writer, trace } = this.connection;
    trace?.(">", `IHAVE ${offer.id}`);
    this.stage = "offered";
    this.offeredAt = performance.now();
    writer.send([`IHAVE ${offer.id}\r\n`]);
    this.wrote(offer, 0);
  }

  private sendBody(offer: Offer): void {
    const { writer, trace } = this.connection;
    const [, body] = this.outbox.shift(1);
    const size = body.blockLength();
    const slices: Slice[] = [];
    this.host.bodies.pin(body);
    this.host.tally.bytes += size;
    this.host.mode.sent(size);
    sliceBlock(
      this.host.bodies.bytes,
      body.start + commandLength(offer.id.length),
      body.end,
      body.doubledDots,
      slices,
    );
    trace?.(">", `(${size} bytes of article)`);
    this.stage = "sent";
    this.writing = true;
    writer.send(slices, () => {
      this.writing = false;
      this.host.bodies.unpinAndRelease(body);
      this.pump();
    });
    this.wrote(offer, size);
  }

  private wrote(offer: Offer, size: number): void {
    offer.commands = new Commands("IHAVE", offer.from, this.connection.writer.queued);
    offer.commands.add(0, size);
  }

  private skip(offer: Offer, fault: Fault): void {
    this.outbox.drain();
    this.offer = undefined;
    this.host.backlog.bookkeeper.fault(offer, fault);
    this.host.readsFirst = true;
    if (this.stage === "wanted") this.abort();
  }

  /** Without an answer, the article is deferred. */
  private finish(offer: Offer, answer: Answer | undefined, reply?: string): void {
    const { bookkeeper } = this.host.backlog;
    this.outbox.drain();
    this.offer = undefined;
    this.host.readsFirst = this.stage === "sent";
    this.stage = "unsent";
    if (!answer) {
      bookkeeper.defer(offer);
      return;
    }
    this.answers++;
    bookkeeper.answer(offer, answer, reply);
  }
}
