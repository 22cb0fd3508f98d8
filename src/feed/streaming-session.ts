// Feeds by CHECK and TAKETHIS (RFC 4644), both pipelined and intermingled.
//
//   backlog ──> CHECK ──> pipeline ──238──> outbox ──> TAKETHIS ──> pipeline ──> bookkeeper
//       └───────────── take-first ────────────┘

import type { Octets } from "../base/octets.ts";
import type { Connection } from "../link/connection.ts";
import type { Slice } from "../link/writer.ts";
import { CODE } from "../nntp/codes.ts";
import type { Body } from "../spool/bodies.ts";
import { commandLength } from "../spool/reader/frame.ts";
import type { Answer } from "./bookkeeper.ts";
import type { Way } from "./ladder.ts";
import { Lull } from "./lull.ts";
import { uncheckedCost } from "./mode-controller.ts";
import { type Offer, SOLO_STRIKES } from "./offer.ts";
import { IN_DOUBT, Pipeline, STRAY } from "./pipeline.ts";
import { blockLength, Session, type SessionHost } from "./session.ts";
import { observe, REPLY_BUCKETS } from "./tally.ts";
import { Window } from "./window.ts";

/** With a round trip under this, more connections help only if it is the peer that keeps us idle. */
const NEAR = 10;

/** A peer that gives more bare 501s than this, and never a streaming reply, does not stream. */
const MOST_DOUBTFUL_REJECTIONS = 2;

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
  private readonly control = new Window();
  /** Offers that got a 501, which may be about the article or about the command. */
  private doubtful: { offer: Offer; reply: Octets }[] = [];
  /** An offer that the peer answered wrongly, on its way back to the backlog. */
  private misanswered: Offer[] = [];
  /** Offers whose CHECK goes out at the end of this turn. */
  private checks: Offer[] = [];
  private writing = false;
  private solo = false;
  private readonly lull = new Lull(this.connection.writer, () => this.pump());
  private uncheckedCost = 0;
  private waitsFor: "peer" | "spool" | "budget" = "peer";
  /** Offers that have ended since the window last heard. */
  private ended = 0;
  /** The command whose round trip is being timed. */
  private timed: Offer | undefined;
  private timedAt = 0;

  constructor(
    host: SessionHost,
    connection: Connection,
    private readonly way: Way,
  ) {
    super(host, connection);
  }

  get held(): number {
    return this.pipeline.length + this.outbox.length + this.checks.length + this.doubtful.length;
  }

  get window(): number {
    return this.control.size;
  }

  wantsCompany(load: number): boolean {
    const near = (this.control.roundTrip ?? Infinity) < NEAR;
    return this.waitsFor === "peer" && load < (near ? 0.3 : 0.8);
  }

  awaited(): number | undefined {
    return this.pipeline.oldest?.mark;
  }

  reply(code: number, text: Octets, start: number, end: number): void {
    if (!ABOUT_AN_ARTICLE.has(code)) {
      this.generic(code, text.slice(start, end));
      return;
    }
    const offer = this.pipeline.match(code, text, start, end);
    if (offer === STRAY) return;
    if (offer === IN_DOUBT) {
      this.connection.fail(
        "protocol",
        "a reply names no article, and could be about several",
        text.slice(start, end),
      );
      return;
    }
    if (offer === this.timed) this.timeReply();
    if (offer.command === "TAKETHIS" && offer.unchecked) this.uncheckedCost -= uncheckedCost(offer.size);
    if (code === CODE.syntaxError) this.doubtful.push({ offer, reply: text.slice(start, end) });
    else if (
      offer.command === "CHECK" ? !this.checked(offer, code) : !this.taken(offer, code, text, start, end)
    ) {
      this.misanswered.push(offer);
      this.connection.fail("protocol", `the reply does not fit ${offer.command}`, text.slice(start, end));
    }
  }

  protected advance(): void {
    if (this.doubtful.length > 0) this.judgeDoubtful();
    this.control.advance(this.ended, performance.now());
    // Articles that cannot be read end without a reply, and leave room for more.
    do {
      this.ended = 0;
      if (this.connection.error) return;
      this.takeOffers();
      if (!this.writing) this.sendBodies();
      this.sendChecks();
    } while (this.ended > 0);
    this.outbox.readAhead();
  }

  protected unanswered(): Offer[] {
    const doubtful = this.doubtful.splice(0).map(({ offer }) => offer);
    return [...this.misanswered.splice(0), ...doubtful, ...this.pipeline.drain()];
  }

  private generic(code: number, line: Octets): void {
    const command = this.pipeline.oldest?.command;
    const notUnderstood =
      code === CODE.unknownCommand || code === CODE.notPermitted || code === CODE.notSupported;
    if (notUnderstood && command && command !== "IHAVE") {
      this.host.ladder.notUnderstood(this.way, command, performance.now());
    }
    this.refused(code, line);
  }

  /** Returns whether the code is one that a CHECK can get. */
  private checked(offer: Offer, code: number): boolean {
    if (code === CODE.takethisTransferred) return false;
    const { mode, ladder } = this.host;
    ladder.proven.CHECK = true;
    if (code === CODE.checkWanted) {
      mode.hit();
      if (this.host.dryRun) {
        this.ended++;
        this.answers++;
        this.host.dryRun.wanted(offer);
      } else this.outbox.push(offer);
    } else {
      mode.miss(0);
      // NNTPRelay says 439 for 438.
      this.finish(offer, code === CODE.checkLater ? undefined : "refused");
    }
    return true;
  }

  /** Returns whether the code is one that a TAKETHIS can get. */
  private taken(offer: Offer, code: number, text: Octets, start: number, end: number): boolean {
    const { mode, ladder } = this.host;
    if (code === CODE.checkWanted) return false;
    if (code === CODE.takethisTransferred) {
      // A server may turn an article down before its end, but cannot have taken it.
      if (offer.mark > this.connection.writer.handed) return false;
      if (offer.unchecked) mode.hit();
      this.finish(offer, "accepted");
    } else {
      mode.miss(offer.size);
      if (code === CODE.takethisRejected) {
        if (!offer.unchecked && end - start <= offer.id.length + "439  ".length)
          this.host.rejectedUnexplained();
        this.finish(offer, "rejected", this.connection.quote(text.slice(start, end)));
      } else {
        // Diablo says 431 here.
        this.finish(offer, code === CODE.checkLater ? undefined : "refused");
      }
    }
    ladder.proven.TAKETHIS = true;
    return true;
  }

  /** Without an answer, the article is deferred. */
  private finish(offer: Offer, answer: Answer | undefined, reply?: string): void {
    const { bookkeeper } = this.host.backlog;
    this.ended++;
    if (!answer) {
      bookkeeper.defer(offer);
      return;
    }
    this.answers++;
    bookkeeper.answer(offer, answer, reply);
  }

  /** A 501 rejects one odd message-id only if the peer understands the command as such. */
  private judgeDoubtful(): void {
    const { ladder } = this.host;
    const unproven = this.doubtful.filter(
      ({ offer }) => !ladder.proven[offer.command as "CHECK" | "TAKETHIS"],
    );
    const [first] = unproven;
    if (first) {
      if (this.held > this.doubtful.length) return;
      ladder.doubtfulRejections += unproven.length;
      if (ladder.doubtfulRejections > MOST_DOUBTFUL_REJECTIONS) {
        ladder.notUnderstood(this.way, first.offer.command as "CHECK" | "TAKETHIS", performance.now());
        this.refused(CODE.syntaxError, first.reply);
        return;
      }
    }
    for (const { offer, reply } of this.doubtful.splice(0))
      this.finish(offer, "rejected", this.connection.quote(reply));
  }

  private takeOffers(): void {
    const { backlog, mode } = this.host;
    if (this.draining || (this.solo && this.held > 0)) return;
    this.solo = false;
    // Topping up after every reply would make every write a small one.
    const nothingToSend = this.outbox.length === 0;
    if (4 * this.held > 3 * this.control.size && !(nothingToSend && this.lull.now)) {
      if (nothingToSend && this.held < this.control.size) this.lull.watch();
      return;
    }
    for (let room = this.control.size - this.held; !this.solo; room--) {
      const offer = backlog.peek();
      if (!offer) {
        this.control.starved();
        return;
      }
      this.solo = offer.strikes >= SOLO_STRIKES;
      if (room <= 0 || (this.solo && this.held > 0)) {
        this.solo = false;
        this.control.full(performance.now());
        this.host.saturated();
        return;
      }
      backlog.shift();
      offer.unchecked = this.host.settings.mode === "take" || (!offer.repeated && mode.skipsCheck());
      if (offer.unchecked) this.outbox.push(offer);
      else this.check(offer);
    }
  }

  private check(offer: Offer): void {
    offer.unchecked = false;
    offer.command = "CHECK";
    this.checks.push(offer);
  }

  private sendChecks(): void {
    if (this.checks.length === 0) return;
    const { writer } = this.connection;
    let lines = "";
    for (const offer of this.checks) {
      lines += `CHECK ${offer.id}\r\n`;
      this.opened(offer, writer.queued + lines.length);
    }
    this.host.tally.checks += this.checks.length;
    this.checks = [];
    writer.send([lines]);
  }

  /** Writes the bodies that are ready. Neighbours in memory go out as one slice. */
  private sendBodies(): void {
    const { bodies, mode, backlog, connections } = this.host;
    const { writer } = this.connection;
    const budget = mode.budget(this.control.roundTrip ?? 0, connections);
    const sent: Body[] = [];
    const slices: Slice[] = [];
    let start = 0;
    let end = 0;
    let length = 0;
    this.waitsFor = "peer";
    while (length < writer.piece / 2 && this.outbox.length > 0) {
      const offer = this.outbox.peek();
      if (!offer?.body) {
        if (length === 0) this.waitsFor = "spool";
        break;
      }
      const { body } = offer;
      const size = blockLength(offer, body);
      if (body.fault || (offer.unchecked && !mode.skipsCheck(size))) {
        bodies.release(this.outbox.shift());
        if (body.fault) {
          this.ended++;
          backlog.bookkeeper.fault(offer, body.fault);
        } else this.check(offer);
        continue;
      }
      if (offer.unchecked) {
        if (this.uncheckedCost >= budget) {
          this.waitsFor = "budget";
          break;
        }
        this.uncheckedCost += uncheckedCost(size);
      }
      sent.push(this.outbox.shift());
      this.dispatch(offer, body);
      length += size + commandLength(offer.id);
      offer.command = "TAKETHIS";
      this.opened(offer, writer.queued + length);

      if (body.start !== end || body.doubledDots) {
        if (end > start) this.slice(start, end, undefined, slices);
        start = body.start;
      }
      end = body.end;
      if (body.doubledDots) {
        this.slice(start, end, body, slices);
        start = end;
      }
    }
    if (sent.length === 0) return;
    if (end > start) this.slice(start, end, undefined, slices);
    this.writing = true;
    writer.send(slices, () => {
      this.writing = false;
      for (const body of sent) bodies.unpinAndRelease(body);
      this.pump();
    });
  }

  private opened(offer: Offer, mark: number): void {
    offer.mark = mark;
    this.pipeline.push(offer);
    this.connection.trace?.(
      ">",
      `${offer.command} ${offer.id}${offer.size ? ` (${offer.size} bytes of article)` : ""}`,
    );
    if (this.timed) return;
    this.timed = offer;
    this.timedAt = performance.now();
  }

  private timeReply(): void {
    const elapsed = performance.now() - this.timedAt;
    this.timed = undefined;
    this.control.sample(elapsed);
    observe(this.host.tally.replyLatency, REPLY_BUCKETS, elapsed / 1000);
  }
}
