// Feeds by IHAVE (RFC 3977, 6.3.2): one article at a time, never pipelined. An article whose source
// is slow is put aside until it has been read, and those of other sources are offered meanwhile.

import { sliceBlock } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import type { Connection } from "../../link/connection.ts";
import { NoFeed } from "../../link/link-error.ts";
import type { Slice } from "../../link/writer.ts";
import { CODE } from "../../nntp/codes.ts";
import { replyMessageId } from "../../nntp/reply-parser.ts";
import type { Fault } from "../../spool/fault.ts";
import { commandLength } from "../../spool/threads/frame.ts";
import { MOST_DOUBTFUL_REJECTIONS } from "../control/fallback.ts";
import { observe, REPLY_BUCKETS } from "../counters.ts";
import type { Offer } from "../offer.ts";
import type { Answer } from "../outcome-recorder.ts";
import { Outbox } from "./outbox.ts";
import { SentCommands } from "./sent-commands.ts";
import { Session, type SessionHost } from "./session.ts";

/** Synchronet answers IHAVE as it does POST. */
const AS_POSTED: Partial<Record<number, number>> = {
  [CODE.postWanted]: CODE.ihaveWanted,
  [CODE.posted]: CODE.ihaveTransferred,
  [CODE.postingFailed]: CODE.ihaveRejected,
};
/** The answers of a server that is only for readers. */
const NO_IHAVE: number[] = [CODE.unknownCommand, CODE.postingNotPermitted];

export class IhaveSession extends Session {
  private offer: Offer | undefined;
  private stage: "unsent" | "offered" | "wanted" | "sent" = "unsent";
  private offeredAt = 0;
  private writing = false;
  /** The offers that wait for a slow source: one for each origin. */
  private readonly aside = new Map<string, Outbox>();

  constructor(
    host: SessionHost,
    connection: Connection,
    /** How many more articles it takes before it ends. */
    private quota: number = Infinity,
  ) {
    super(host, connection);
  }

  get held(): number {
    return (this.offer ? 1 : 0) + this.aside.size;
  }

  get window(): number {
    return 1;
  }

  get holdsBacklog(): boolean {
    return this.offer?.fresh === false;
  }

  get ahead(): number {
    return this.offer ? this.offer.size + 1 : 0;
  }

  get waitsForSpool(): boolean {
    return this.offer !== undefined && !this.waitsForPeer;
  }

  awaited(): number | undefined {
    return this.stage === "offered" || this.stage === "sent" ? this.awaitable(this.offer) : undefined;
  }

  reply(given: number, line: Octets): void {
    const code = AS_POSTED[given] ?? given;
    const { offer, stage } = this;
    if (!offer || stage === "unsent" || stage === "wanted") {
      this.closeOver(code, line);
      return;
    }
    // These replies carry no message-id by the RFC. One that names another article is a stray.
    if (
      (replyMessageId(line) ?? offer.id) !== offer.id &&
      code !== CODE.syntaxError &&
      code !== CODE.ihaveWanted
    ) {
      this.closeOver(code, line);
      return;
    }
    if (stage === "offered") {
      observe(this.host.counters.replyLatency, REPLY_BUCKETS, (performance.now() - this.offeredAt) / 1000);
    }
    this.flow.answered(offer.endOffset);
    const { fallback } = this.host;
    fallback.proven.IHAVE ||=
      code === CODE.ihaveWanted || code === CODE.ihaveNotWanted || code === CODE.ihaveLater;
    if (NO_IHAVE.includes(code) && !fallback.proven.IHAVE && !fallback.proven.TAKETHIS) {
      this.connection.close(new NoFeed(this.connection.quote(line)));
    } else if (
      code === CODE.syntaxError &&
      !fallback.proven.IHAVE &&
      ++fallback.doubtfulRejections > MOST_DOUBTFUL_REJECTIONS
    ) {
      this.closeOver(code, line);
    } else if (code === CODE.ihaveWanted && stage === "offered") {
      this.stage = "wanted";
      if (this.outbox.length === 0) this.outbox.push(offer);
    } else if (
      code === CODE.ihaveTransferred &&
      stage === "sent" &&
      offer.endOffset <= this.connection.writer.handed
    ) {
      this.finish(offer, "accepted");
    } else if (code === CODE.ihaveNotWanted)
      this.finish(
        offer,
        this.mayBeOwnPromise(offer, line) ? undefined : "refused",
        this.connection.quote(line),
      );
    else if (code === CODE.ihaveLater) this.finish(offer, undefined, this.connection.quote(line));
    else if (code === CODE.ihaveRejected || (code === CODE.syntaxError && stage === "offered")) {
      this.finish(offer, "rejected", this.connection.quote(line));
    } else this.closeOver(code, line);
  }

  protected advance(): void {
    const { backlog } = this.host;
    // An article that was answered early must still go out whole before the next command.
    while (!this.writing && !this.connection.error) {
      if (!this.offer && !this.take()) return;
      const offer = this.offer as Offer;
      if (this.stage === "offered" || this.stage === "sent") return;
      if (this.outbox.length > 0 && !this.outbox.peek()) {
        if (this.outbox.slow.size > 0 && this.makeWay(offer)) continue;
        return;
      }
      const fault = offer.handle?.fault;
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

  protected override unsent(): Offer[] {
    // The current offer is in the outbox too, and must be given back once.
    this.outbox.takeAll();
    const offers = [...this.aside.values()].flatMap((outbox) => outbox.takeAll());
    this.aside.clear();
    return offers;
  }

  /** Puts aside an offer whose source is slow. Returns whether the session can go on to another. */
  private makeWay({ lease }: Offer): boolean {
    const { host, outbox } = this;
    if (this.stage === "unsent") {
      this.aside.set(lease.bundle.origin, outbox);
      this.outbox = new Outbox(host, () => this.pump());
      this.offer = undefined;
      return true;
    }
    // After a 335 only hanging up frees the connection. The next one reads before it offers.
    if (host.backlog.peek(new Set([lease.bundle.origin, ...this.aside.keys()]))) {
      host.readsFirst = true;
      this.abort();
    }
    return false;
  }

  private take(): boolean {
    if (this.host.mostInFlight === 0) return false;
    for (const [origin, outbox] of this.aside) {
      this.offer = outbox.peek();
      if (!this.offer) continue;
      this.aside.delete(origin);
      this.outbox = outbox;
      this.stage = "unsent";
      return true;
    }
    this.draining ||= this.quota <= 0;
    const { backlog } = this.host;
    if (this.draining || !(this.freshOnly ? backlog.peekFresh(this.aside, true) : backlog.peek(this.aside)))
      return false;
    const offer = backlog.shift(1);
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
    const line = `IHAVE ${offer.id}\r\n`;
    this.writes(offer, line.length, 0);
    if (offer.fresh) writer.hasFresh(0, offer.endOffset);
    writer.send([line]);
  }

  private sendBody(offer: Offer): void {
    const { writer, trace } = this.connection;
    const { cache, counters, mode } = this.host;
    const [, handle] = this.outbox.shift(1);
    const size = handle.blockLength();
    counters.bytes += size;
    mode.sent(size, offer.fresh);
    trace?.(">", `(${size} bytes of article)`);
    this.stage = "sent";
    this.writing = true;
    this.writes(offer, size, size);
    if (offer.fresh) writer.hasFresh(0, offer.endOffset);
    const written = (): void => {
      this.writing = false;
      this.pump();
    };
    if (handle.large) {
      this.sendLarge(offer, handle, written);
      return;
    }
    const slices: Slice[] = [];
    cache.pin(handle);
    sliceBlock(
      cache.bytes,
      handle.start + commandLength(offer.id.length),
      handle.end,
      handle.doubledDots,
      slices,
    );
    writer.send(slices, () => {
      cache.unpinAndRelease(handle);
      written();
    });
  }

  /** Notes where the `length` bytes will end that are about to be written. */
  private writes(offer: Offer, length: number, size: number): void {
    offer.commands = new SentCommands("IHAVE", offer.from, this.connection.writer.queued);
    offer.commands.add(length, size);
  }

  private skip(offer: Offer, fault: Fault): void {
    this.outbox.takeAll();
    this.offer = undefined;
    this.host.backlog.recorder.fault(offer, fault);
    this.host.readsFirst = true;
    if (this.stage === "wanted") this.abort();
  }

  /** Without an answer, the article is deferred. */
  private finish(offer: Offer, answer: Answer | undefined, reply: string = ""): void {
    const { recorder } = this.host.backlog;
    this.outbox.takeAll();
    this.offer = undefined;
    this.host.readsFirst = this.stage === "sent";
    this.stage = "unsent";
    if (!answer) {
      recorder.deferredByPeer(offer, reply);
      return;
    }
    this.answers++;
    recorder.answer(offer, answer, reply);
  }
}
