// The TAKETHIS half of a streaming session. It writes the articles that the outbox has ready, in few large
// writes, and keeps those that are out unchecked within the mode controller's budget.

import type { Writer } from "../../link/writer.ts";
import { type CacheHandle, slicesOf } from "../../spool/cache/cached-bundle.ts";
import type { Fault } from "../../spool/fault.ts";
import { uncheckedCost } from "../control/mode-controller.ts";
import type { Offer } from "../offer.ts";
import type { IdleFlush } from "./idle-flush.ts";
import type { Outbox } from "./outbox.ts";
import { SentCommands } from "./sent-commands.ts";
import type { SessionHost } from "./session.ts";

/** An article that takes more writes than this keeps fresh news waiting for a time that matters. */
const SLOW_WRITES = 4;

export interface SenderEvents {
  /** The offer's TAKETHIS commands are being written. */
  sent(offer: Offer, commands: SentCommands): void;
  /** One entry is not sent: its article cannot be read or, if there is no fault, it must be checked or wait first. */
  diverted(offer: Offer, fault: Fault | undefined): void;
  /** Sends an article that is too large for the cache. The session owns the transfer. */
  sendLarge(offer: Offer, handle: CacheHandle, done: () => void): void;
  /** Whether an article of the backlog that would hold the connection for long must wait for fresh news. */
  yieldsToFresh(): boolean;
  /** The socket can take more. */
  written(): void;
}

export class TakethisSender {
  waitsFor: "peer" | "spool" | "budget" = "peer";
  private writing = false;
  private budgetUsed = 0;
  /** Articles that have been sent and not answered. */
  private inFlight = 0;

  constructor(
    private readonly host: SessionHost,
    private readonly outbox: Outbox,
    private readonly writer: Writer,
    private readonly idleFlush: IdleFlush,
    private readonly events: SenderEvents,
  ) {}

  send(roundTrip: number): void {
    if (this.writing) return;
    const { cache, mode, connections } = this.host;
    const budget = mode.budget(roundTrip, connections);
    // It waits until a quarter of the budget is free. Otherwise every write would be a small one.
    if (
      this.outbox.length > 0 &&
      !this.hasFewFresh &&
      4 * this.budgetUsed > 3 * budget &&
      !this.idleFlush.firing
    ) {
      this.waitsFor = "budget";
      this.idleFlush.watch();
      return;
    }
    const handles = this.gather(budget);
    if (handles.length === 0) return;
    // A large write keeps this thread for a millisecond, in which the reader should have work.
    this.outbox.readAhead();
    cache.startJobs();
    this.writing = true;
    this.writer.alone = cache.sessions === 1;
    this.writer.send(slicesOf(cache.bytes, handles), () => {
      this.writing = false;
      for (const handle of handles) cache.unpinAndRelease(handle);
      this.events.written();
    });
  }

  private get hasFewFresh(): boolean {
    return this.outbox.fresh.length > 0 && this.outbox.fresh.length < 16;
  }

  /** Frees the budget that an offer took. */
  answered({ unchecked, commands, from, to }: Offer): void {
    if (commands?.name === "TAKETHIS") this.inFlight -= to - from;
    for (let index = from; unchecked && commands && index < to; index++)
      this.budgetUsed -= uncheckedCost(commands.sizeOf(index));
  }

  /**
   * Returns the articles of the next write, pinned in the cache. If a large article comes first, that is
   * sent instead.
   */
  private gather(budget: number): CacheHandle[] {
    const { outbox, writer } = this;
    const { cache } = this.host;
    const handles: CacheHandle[] = [];
    const room = writer.limit / 2;
    this.waitsFor = "peer";
    for (let length = 0; length < room && outbox.length > 0; ) {
      const next = outbox.peek();
      if (!next?.handle) {
        if (length === 0) this.waitsFor = "spool";
        break;
      }
      const { fault } = next.handle;
      if (fault || this.mustWait(next)) {
        const [offer, handle] = outbox.shift(1);
        cache.release(handle);
        this.events.diverted(offer, fault);
        continue;
      }
      const slow = !next.fresh && next.handle.blockLength() > SLOW_WRITES * writer.limit;
      if (slow && (length > 0 || this.events.yieldsToFresh())) break;
      if (this.inFlight >= this.host.mostInFlight) {
        this.waitsFor = "budget";
        break;
      }
      if (next.handle.large) {
        if (length === 0) this.sendLarge();
        break;
      }
      const commands = new SentCommands("TAKETHIS", next.from, writer.queued + length);
      length += this.admit(next, commands, room - length, budget);
      if (commands.count === 0) {
        this.waitsFor = "budget";
        break;
      }
      const [offer, handle] = outbox.shift(commands.count);
      cache.pin(handle);
      handles.push(handle);
      this.events.sent(offer, commands);
    }
    return handles;
  }

  /** Whether the offer must first have its CHECK or, in an ordered feed, let an earlier article go. */
  private mustWait(offer: Offer): boolean {
    const { mode, backlog } = this.host;
    return (
      (offer.unchecked && !mode.skipsCheck(offer.handle?.blockLength())) ||
      backlog.rewind?.blocks(offer) === true
    );
  }

  private sendLarge(): void {
    const { outbox, writer, events } = this;
    const [offer, handle] = outbox.shift(1);
    const size = handle.blockLength();
    const line = `TAKETHIS ${offer.id}\r\n`;
    const commands = new SentCommands("TAKETHIS", offer.from, writer.queued);
    commands.add(line.length + size, size);
    this.inFlight++;
    if (offer.unchecked) this.budgetUsed += uncheckedCost(size);
    this.host.counters.bytes += size;
    this.host.mode.sent(size, offer.fresh);
    this.writing = true;
    events.sent(offer, commands);
    // If the next article is large too, this has it scanned meanwhile.
    outbox.peek();
    writer.send([line]);
    events.sendLarge(offer, handle, () => {
      this.writing = false;
      events.written();
    });
  }

  /**
   * Adds to `commands` the first articles that lie together in memory, and returns their length. Checked
   * ones need no budget.
   */
  private admit(offer: Offer, commands: SentCommands, room: number, budget: number): number {
    const { unchecked, fresh } = offer;
    const handle = offer.handle as CacheHandle;
    const { mode, counters, mostInFlight } = this.host;
    let length = 0;
    let index = handle.from;
    do {
      const size = handle.blockLength(index);
      if (unchecked) {
        if (this.budgetUsed >= budget || !mode.skipsCheck(size)) break;
        this.budgetUsed += uncheckedCost(size);
      }
      length += handle.frameLength(index);
      commands.add(length, size);
      counters.bytes += size;
      mode.sent(size, fresh);
    } while (++this.inFlight < mostInFlight && length < room && handle.continuesAt(++index));
    return length;
  }
}
