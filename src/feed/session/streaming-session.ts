// Feeds by CHECK and TAKETHIS (RFC 4644), both pipelined and intermingled.
//
//   backlog ──> CHECK ──> pipeline ──238──> outbox ──> TAKETHIS ──> pipeline ──> recorder
//       └───────────── take-first ────────────┘

import type { Octets } from "../../base/octets.ts";
import { viewOf } from "../../base/short-bytes.ts";
import { KIB } from "../../base/units.ts";
import type { Connection } from "../../link/connection.ts";
import { CODE } from "../../nntp/codes.ts";
import type { Fault } from "../../spool/fault.ts";
import type { SlowOrigins } from "../backlog.ts";
import { type Method, MOST_DOUBTFUL_REJECTIONS } from "../control/fallback.ts";
import { Window } from "../control/window.ts";
import { observe, REPLY_BUCKETS } from "../counters.ts";
import { LOSSES_BEFORE_ALONE, type Offer, Offers } from "../offer.ts";
import type { Answer } from "../outcome-recorder.ts";

import { IdleFlush } from "./idle-flush.ts";
import { IN_DOUBT, Pipeline, STRAY } from "./pipeline.ts";
import type { SentCommands } from "./sent-commands.ts";
import { Session, type SessionHost } from "./session.ts";
import { TakethisSender } from "./takethis-sender.ts";

/** So many bytes of fresh news are taken even if the window is full. */
const FRESH_BYTES = 64 * KIB;

/** The bytes of a CHECK, roughly. */
const USUAL_CHECK = 50;

const ABOUT_AN_ARTICLE = new Set<number>([
  CODE.checkWanted,
  CODE.checkNotWanted,
  CODE.checkLater,
  CODE.takethisTransferred,
  CODE.takethisRejected,
  CODE.syntaxError,
]);

export class StreamingSession extends Session {
  private readonly pipeline = new Pipeline();
  private readonly offerWindow = new Window(() => this.host.mode.largerMeanSize);
  /** Offers that got a 501, which may mean a bad message-id or an unknown command. */
  private doubtful: { offer: Offer; reply: Octets }[] = [];
  /** An offer that the peer answered wrongly, on its way back to the backlog. */
  private misanswered: Offer[] = [];
  /** Offers whose CHECKs are still to be written. */
  private readonly checks = new Offers();
  private readonly freshChecks = new Offers();
  /** The slow sources whose own windows are full. */
  private readonly fullOrigins: SlowOrigins = {
    has: (origin) => (this.outbox.slow.get(origin)?.length ?? 0) >= this.offerWindow.size,
  };
  private checksWaited = false;
  private sendsAlone = false;
  private readonly idleFlush = new IdleFlush(this.connection.writer, () => this.pump());
  private readonly sender = new TakethisSender(
    this.host,
    this.outbox,
    this.connection.writer,
    this.idleFlush,
    {
      sent: (offer, commands) => this.opened(offer, commands),
      diverted: (offer, fault) => this.diverted(offer, fault),
      sendLarge: (offer, handle, done) => this.sendLarge(offer, handle, done),
      yieldsToFresh: () => this.yieldsToFresh(),
      written: () => this.pump(),
    },
  );
  /** Entries that have ended since the window last heard. */
  private ended = 0;
  /** The end offset of the command whose round trip is being timed. */
  private timed: number | undefined;
  private timedAt = 0;
  /** Where the last command ends: of any, of the backlog, and of the CHECKs of fresh news. */
  private openedTo = 0;
  private backlogTo = 0;
  private freshCheckedTo = 0;
  /** While the backlog waits for the replies to such CHECKs: where they end. */
  private yieldsTo: number | undefined;

  constructor(
    host: SessionHost,
    connection: Connection,
    private readonly method: Method,
    /** As measured in the login, whose replies wait behind no other work. */
    roundTrip: number,
  ) {
    super(host, connection);
    this.openedTo = this.flow.answeredTo = connection.writer.queued;
    if (roundTrip < Infinity) this.offerWindow.sample(roundTrip);
  }

  get held(): number {
    return (
      this.pipeline.length +
      this.outbox.length +
      this.checks.length +
      this.freshChecks.length +
      this.doubtful.length
    );
  }

  get window(): number {
    return this.offerWindow.size;
  }

  override get waitsForPeer(): boolean {
    return super.waitsForPeer && !this.waitsForSpool;
  }

  get waitsForSpool(): boolean {
    return this.sender.waitsFor === "spool" && this.outbox.length > 0;
  }

  get holdsBacklog(): boolean {
    return this.outbox.main.length + this.checks.length > 0 || this.pipeline.oldest?.fresh === false;
  }

  get ahead(): number {
    return this.openedTo - this.flow.answeredTo + this.outbox.fresh.length * this.host.mode.meanFreshSize;
  }

  awaited(): number | undefined {
    return this.awaitable(this.pipeline.oldest);
  }

  skim(bytes: DataView, start: number): number {
    const { pipeline, connection } = this;
    let at = start;
    for (;;) {
      const replies = pipeline.takePlainReplies(bytes, at, connection.writer.handed);
      if (!replies) return at;
      this.answered(replies.offer, replies.code, "");
      at = replies.end;
    }
  }

  reply(code: number, line: Octets): void {
    if (!ABOUT_AN_ARTICLE.has(code)) {
      this.generic(code, line);
      return;
    }
    const offer = this.pipeline.match(code, line);
    if (offer === IN_DOUBT)
      this.connection.fail("protocol", "a reply names no article, and could be about several", line);
    else if (offer !== STRAY) this.answered(offer, code, line);
  }

  protected advance(): void {
    if (this.doubtful.length > 0) this.judgeDoubtful();
    this.offerWindow.advance(this.ended, performance.now());
    // Articles that cannot be read end without a reply, and leave room for more.
    do {
      this.ended = 0;
      if (this.connection.error) return;
      this.takeFresh();
      this.takeOffers();
      // CHECKs that waited for one large article must not wait for the next, nor those of fresh news for any.
      if (this.checksWaited || this.freshChecks.length > 0) this.sendChecks();
      this.sender.send(this.offerWindow.roundTrip ?? 0);
      this.sendChecks();
    } while (this.ended > 0);
    // What is ahead of fresh news must go before it can.
    if (this.outbox.fresh.length + this.freshChecks.length > 0)
      this.connection.writer.hasFresh(this.backlogTo, this.openedTo);
    this.checksWaited = this.checks.length > 0;
    this.outbox.readAhead();
  }

  protected unanswered(): Offer[] {
    const doubtful = this.doubtful.splice(0).map(({ offer }) => offer);
    return [...this.misanswered.splice(0), ...doubtful, ...this.pipeline.takeAll()];
  }

  protected override unsent(): Offer[] {
    return [...super.unsent(), ...this.freshChecks.takeAll(), ...this.checks.takeAll()];
  }

  /** Offers that wait for a slow source take no room in the window. Each such source has a window of its own. */
  private get moving(): number {
    return this.held - this.outbox.slowLength;
  }

  private answered(offer: Offer, code: number, line: Octets): void {
    const commands = offer.commands as SentCommands;
    if (offer.endOffset === this.timed) this.timeReply();
    this.flow.answered(commands.endOffsetOf(offer.to - 1));
    this.sender.answered(offer);
    if (code === CODE.syntaxError) this.doubtful.push({ offer, reply: line });
    else if (commands.name === "CHECK" ? !this.checked(offer, code, line) : !this.taken(offer, code, line)) {
      this.misanswered.push(offer);
      this.connection.fail("protocol", `the reply does not fit ${commands.name}`, line);
    }
  }

  private generic(code: number, line: Octets): void {
    const command = this.pipeline.oldest?.command;
    const notUnderstood =
      code === CODE.unknownCommand || code === CODE.notPermitted || code === CODE.notSupported;
    if (notUnderstood && command && command !== "IHAVE") {
      this.host.fallback.notUnderstood(this.method, command, performance.now());
    }
    this.closeOver(code, line);
  }

  /**
   * Acts on the reply to a CHECK: 238 sends, 438 refuses and 431 defers. Returns false for a code that does
   * not fit.
   */
  private checked(offer: Offer, code: number, line: Octets): boolean {
    if (code === CODE.takethisTransferred) return false;
    const { mode, fallback } = this.host;
    const dryRun = this.host.audit?.dryRun;
    fallback.proven.CHECK = true;
    if (code === CODE.checkWanted) {
      mode.hit(offer.count);
      if (dryRun) {
        this.ended += offer.count;
        this.answers += offer.count;
        for (const single of offer.singles()) dryRun.wanted(single);
      } else this.outbox.push(offer);
    } else {
      mode.miss(0, offer.count);
      if (code !== CODE.checkLater) dryRun?.refused(offer);
      // NNTPRelay says 439 for 438.
      if (code === CODE.checkLater || this.mayBeOwnPromise(offer, line)) this.defer(offer, code, line);
      else this.finish(offer, "refused");
    }
    return true;
  }

  /** Acts on the reply to a TAKETHIS. Returns false for a code that does not fit. */
  private taken(offer: Offer, code: number, line: Octets): boolean {
    const { mode, fallback } = this.host;
    if (code === CODE.checkWanted) return false;
    if (code === CODE.takethisTransferred) {
      // A server may turn an article down before its end, but cannot have taken it.
      if (offer.endOffset > this.connection.writer.handed) return false;
      if (offer.unchecked) mode.hit(offer.count);
      this.finish(offer, "accepted");
    } else {
      mode.miss(offer.size);
      if (code === CODE.takethisRejected) {
        if (!offer.unchecked && line.length <= offer.id.length + "439  ".length)
          this.host.rejectedUnexplained();
        this.finish(offer, "rejected", this.connection.quote(line));
      }
      // Diablo says 431 here.
      else if (code === CODE.checkLater) this.defer(offer, code, line);
      else this.finish(offer, "refused");
    }
    fallback.proven.TAKETHIS = true;
    return true;
  }

  private finish(offer: Offer, answer: Answer, reply?: string): void {
    this.ended += offer.count;
    this.answers += offer.count;
    this.host.backlog.recorder.answer(offer, answer, reply);
  }

  /** `line` is empty for a reply that had nothing but its code and the message-id. */
  private defer(offer: Offer, code: number, line: Octets): void {
    this.ended += offer.count;
    this.host.backlog.recorder.deferredByPeer(offer, this.connection.quote(line) || String(code));
  }

  /** A 501 rejects one odd message-id only if the peer understands the command as such. */
  private judgeDoubtful(): void {
    const { fallback } = this.host;
    const unproven = this.doubtful.filter(
      ({ offer }) => !fallback.proven[offer.command as "CHECK" | "TAKETHIS"],
    );
    const [first] = unproven;
    if (first) {
      if (this.held > this.doubtful.length) return;
      fallback.doubtfulRejections += unproven.length;
      if (fallback.doubtfulRejections > MOST_DOUBTFUL_REJECTIONS) {
        fallback.notUnderstood(this.method, first.offer.command as "CHECK" | "TAKETHIS", performance.now());
        this.closeOver(CODE.syntaxError, first.reply);
        return;
      }
    }
    for (const { offer, reply } of this.doubtful.splice(0))
      this.finish(offer, "rejected", this.connection.quote(reply));
  }

  /** A little fresh news need not wait for room in the window. */
  private takeFresh(): void {
    const { backlog, mode } = this.host;
    const { outbox } = this;
    const extra = Math.ceil(FRESH_BYTES / mode.meanFreshSize);
    let room = Math.min(
      extra - outbox.fresh.length,
      extra + this.offerWindow.size + outbox.main.length - this.moving,
    );
    while (room > 0 && !this.draining && !this.sendsAlone) {
      const next = backlog.peekFresh(this.fullOrigins, this.freshOnly);
      if (!next || next.losses >= LOSSES_BEFORE_ALONE) return;
      room -= this.take(room);
    }
  }

  /** Takes the offer that the backlog has just shown, and returns its number of entries. */
  private take(most: number): number {
    const { backlog, mode, settings } = this.host;
    const offer = backlog.shift(most);
    const size = offer.fresh ? mode.meanFreshSize : mode.meanSize;
    offer.unchecked = settings.mode === "take" || (!offer.repeated && mode.skipsCheck(size));
    (offer.unchecked ? this.outbox : this.checksFor(offer)).push(offer);
    return offer.count;
  }

  /** The backlog waits one round trip for the CHECKs that are out now, and not for later ones, or it could starve. */
  private yieldsToFresh(): boolean {
    this.yieldsTo ??= this.freshCheckedTo;
    if (this.flow.answeredTo < this.yieldsTo) return true;
    this.yieldsTo = undefined;
    return false;
  }

  private takeOffers(): void {
    const { backlog } = this.host;
    if (this.draining || (this.sendsAlone && this.held > 0)) return;
    this.sendsAlone = false;
    // New offers wait until a quarter of the window is free. Otherwise every write would be a small one.
    const nothingToSend = this.outbox.length === this.outbox.slowLength;
    if (4 * this.moving > 3 * this.offerWindow.size && !(nothingToSend && this.idleFlush.firing)) {
      if (nothingToSend && this.moving < this.offerWindow.size) this.idleFlush.watch();
      return;
    }
    while (!this.sendsAlone) {
      const next = this.freshOnly
        ? backlog.peekFresh(this.fullOrigins, true)
        : backlog.peek(this.fullOrigins);
      if (!next) {
        if (this.outbox.slowLength >= this.offerWindow.size) this.offerWindow.full(performance.now());
        else this.offerWindow.starved();
        return;
      }
      const room = this.offerWindow.size - this.moving;
      this.sendsAlone = next.losses >= LOSSES_BEFORE_ALONE;

      if (room <= 0 || (this.sendsAlone && this.held > 0)) {
        this.sendsAlone = false;
        this.offerWindow.full(performance.now());
        this.host.saturated();
        return;
      }
      this.take(room);
    }
  }

  private checksFor({ fresh }: Offer): Offers {
    return fresh ? this.freshChecks : this.checks;
  }

  /** Those of the backlog get no more than one write holds, since fresh news could not pass them. */
  private sendChecks(): void {
    if (this.transfer) return;
    const { writer } = this.connection;
    const offers = this.freshChecks.takeAll();
    let room = Math.floor((writer.limit - (writer.queued - writer.written)) / USUAL_CHECK);
    while (room > 0 && this.checks.length > 0) {
      const offer = this.checks.shift(room);
      offers.push(offer);
      room -= offer.count;
    }
    if (offers.length === 0) return;
    for (const { count } of offers) this.host.counters.checks += count;
    const lines = Buffer.allocUnsafe(offers.reduce((sum, offer) => sum + offer.roomForChecks, 0));
    const view = viewOf(lines);
    let length = 0;
    for (const offer of offers) {
      offer.unchecked = false;
      const commands = offer.layChecks(view, length, writer.queued);
      length = commands.endOffsetOf(offer.to - 1) - writer.queued;
      this.opened(offer, commands);
    }
    writer.send([lines.subarray(0, length)], () => this.checks.length > 0 && this.pump());
  }

  private diverted(offer: Offer, fault: Fault | undefined): void {
    const { backlog } = this.host;
    if (backlog.rewind?.blocks(offer)) backlog.giveBack(offer);
    else if (fault) {
      this.ended++;
      backlog.recorder.fault(offer, fault);
    } else this.checksFor(offer).push(offer);
  }

  private opened(offer: Offer, commands: SentCommands): void {
    const { trace, writer } = this.connection;
    offer.commands = commands;
    this.openedTo = commands.endOffsetOf(offer.to - 1);
    if (offer.fresh) {
      writer.hasFresh(this.backlogTo, this.openedTo);
    } else this.backlogTo = this.openedTo;
    if (offer.fresh && commands.name === "CHECK") this.freshCheckedTo = this.openedTo;
    this.pipeline.push(offer);
    for (let index = offer.from; trace && index < offer.to; index++) {
      const size = commands.sizeOf(index);
      trace(">", `${commands.name} ${offer.idAt(index)}${size ? ` (${size} bytes of article)` : ""}`);
    }
    if (this.timed !== undefined) return;
    this.timed = offer.endOffset;
    this.timedAt = performance.now();
  }

  private timeReply(): void {
    const elapsed = performance.now() - this.timedAt;
    this.timed = undefined;
    this.offerWindow.sample(elapsed);
    this.idleFlush.sample(elapsed);
    observe(this.host.counters.replyLatency, REPLY_BUCKETS, elapsed / 1000);
  }
}
