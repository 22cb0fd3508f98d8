// What streaming and IHAVE sessions share: the life of one connection, from its first offer to its end.
// However it ends, every offer that had no final answer goes back to the backlog.

import type { Octets } from "../../base/octets.ts";
import type { Connection, Consumer } from "../../link/connection.ts";
import { LinkError } from "../../link/link-error.ts";
import { refusal } from "../../link/refusal.ts";
import type { CacheHandle } from "../../spool/cache/cached-bundle.ts";
import type { Fault } from "../../spool/fault.ts";
import type { Backlog } from "../backlog.ts";
import type { PeerAudit } from "../context.ts";
import type { Fallback } from "../control/fallback.ts";
import { FlowMeter } from "../control/flow-meter.ts";
import type { Counters } from "../counters.ts";
import { LOSSES_BEFORE_ALONE, type Offer } from "../offer.ts";
import { LargeTransfer } from "./large-transfer.ts";
import { Outbox } from "./outbox.ts";
import type { ReadingPeer } from "./read-ahead.ts";

/** Retries that outlast innd's ten-second reservation of a message-id. */
const PROMISE_ATTEMPTS = 6;

/** A peer, as its sessions see it. */
export interface SessionHost extends ReadingPeer {
  readonly backlog: Backlog;
  readonly counters: Counters;
  readonly fallback: Fallback;
  /** Of all its connections together. */
  readonly flow: FlowMeter;
  readonly audit: PeerAudit | undefined;
  /** How many articles a connection may have on their way. */
  readonly mostInFlight: number;
  /**
   * Whether to read an article before its IHAVE. After a 335 the only way not to send it is to hang up, so
   * it is read first while the peer wants articles, or after one could not be read.
   */
  readsFirst: boolean;
  /** Call this when there is more work than the session can take. */
  saturated(): void;
  /** Call this when the peer has asked for an article, and then rejected it without a reason. */
  rejectedUnexplained(): void;
  /** Call this at the session's end. There is no error if the end was planned, or the session was idle. */
  ended(session: Session, error: LinkError | undefined): void;
}

export abstract class Session implements Consumer {
  /** Final answers on this connection. */
  answers = 0;
  /** When it last had an offer. */
  activeAt = performance.now();
  readonly openedAt = performance.now();
  readonly flow: FlowMeter;
  /** Whether it takes nothing of the backlog, so that fresh news finds it free. */
  freshOnly = false;
  draining = false;
  protected outbox: Outbox;
  /** The large article that is being written. Nothing else may be, until it has ended. */
  protected transfer: LargeTransfer | undefined;
  /** The offer whose article could not be finished. */
  private unfinished: { offer: Offer; fault: Fault } | undefined;
  /** Whether the connection is being closed by us, for no fault of the peer or the link. */
  private blameless = false;
  private quitting = false;

  constructor(
    protected readonly host: SessionHost,
    protected readonly connection: Connection,
  ) {
    this.outbox = new Outbox(host, () => this.pump());
    this.flow = new FlowMeter(host.flow);
    connection.consumer = this;
  }

  /** Whether it is the peer's turn, to read or to reply. */
  get waitsForPeer(): boolean {
    return this.transfer !== undefined || this.awaited() !== undefined;
  }

  get written(): number {
    return this.connection.writer.written;
  }

  /** How many entries it has. */
  abstract get held(): number;
  /** How many entries it may have. */
  abstract get window(): number;
  /** Roughly how many bytes a fresh article would find ahead of it. */
  abstract get ahead(): number;
  /** Whether it has offers of the backlog in hand. */
  abstract get holdsBacklog(): boolean;
  /** Whether it has more to send, and the spool has not given that yet. */
  abstract get waitsForSpool(): boolean;
  abstract reply(code: number, line: Octets): void;
  abstract awaited(): number | undefined;
  /** Takes offers and sends what it can. */
  protected abstract advance(): void;
  /** Gives up the offers that the peer has heard of and not answered, oldest first. */
  protected abstract unanswered(): Offer[];

  pump(): void {
    if (this.connection.error || this.quitting) return;
    this.advance();
    if (this.held > 0 || this.transfer) this.activeAt = performance.now();
    else if (this.draining && !this.connection.error) {
      this.quitting = this.blameless = true;
      void this.connection.quit();
    }
  }

  replied(): void {
    this.flow.replied(performance.now());
    this.pump();
  }

  /** Takes nothing new, finishes what it has, and says QUIT. */
  drain(): void {
    this.draining = true;
    this.pump();
  }

  abort(): void {
    this.blameless = true;
    this.connection.close(new LinkError("closed", "stopped"));
  }

  closed(error: LinkError): void {
    const { backlog, counters } = this.host;
    this.transfer?.cancel();
    const waiting = this.unsent();
    const unanswered = this.unanswered().flatMap((offer) => offer.singles());
    const alone = unanswered.length === 1 && waiting.length === 0;
    unanswered.forEach((offer, position) => {
      counters.wastedBytes += offer.size;
      // Any article that was sent may have caused the loss. Of the other commands, only the oldest can
      // have.
      if (!this.blameless && (offer.size > 0 || position === 0)) backlog.recorder.countLoss(offer);
      if (offer === this.unfinished?.offer) backlog.recorder.fault(offer, this.unfinished.fault);
      else if (alone && !this.blameless && offer.losses > LOSSES_BEFORE_ALONE)
        backlog.recorder.postpone(offer);
      else backlog.giveBack(offer);
    });
    for (const offer of waiting) backlog.giveBack(offer);
    if (error.kind === "unavailable") backlog.recorder.rejections.offerAgain();
    const idle = unanswered.length + waiting.length === 0 && error.kind !== "timeout";
    this.host.ended(this, this.blameless || idle ? undefined : error);
  }

  /** Gives up the offers whose articles have not been sent. */
  protected unsent(): Offer[] {
    return this.outbox.takeAll();
  }

  /** Writes the data block of a large article in pieces. `done` is called if that succeeds. */
  protected sendLarge(offer: Offer, handle: CacheHandle, done: () => void): void {
    this.transfer = new LargeTransfer(this.host, this.connection, handle, (fault) => {
      this.transfer = undefined;
      if (!fault) return done();
      // Only hanging up takes back a data block that has been begun.
      this.unfinished = { offer, fault };
      this.abort();
    });
  }

  /**
   * Where an offer's command ends, if all of it has been written. The peer cannot be late for one that is
   * still being read.
   */
  protected awaitable(offer: Offer | undefined): number | undefined {
    return offer && offer.endOffset <= this.connection.writer.queued ? offer.endOffset : undefined;
  }

  /**
   * With `resendid: false`, innd refuses an article that has been promised and not yet sent, for up to ten
   * seconds. If it was offered before, the promise may be our own.
   */
  protected mayBeOwnPromise({ repeated, lease }: Offer, line: Octets): boolean {
    return repeated && lease.attempts < PROMISE_ATTEMPTS && line.endsWith(" Do not resend");
  }

  /** Closes the connection over a reply that is not about an article. */
  protected closeOver(code: number, line: Octets): void {
    this.connection.close(refusal(this.connection, this.host.settings.link, { code, line }));
  }
}
