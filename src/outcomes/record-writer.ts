// Keeps the record of outcomes: each article's in segments, and the totals by day. The record never holds up
// the feed. If it cannot be written, it says so, and notes from when it is complete again.

import type { Clock } from "../base/clock.ts";
import { attempt, cause } from "../base/errors.ts";
import { getOrSet } from "../base/maps.ts";
import { entryCount, pack, unpack } from "../base/packed-entries.ts";
import { SECOND } from "../base/units.ts";
import type { Bundle } from "../queue/bundle.ts";
import type { Ended, OutcomeListener } from "../queue/outcome-listener.ts";
import { storeAt, storeOf } from "../spool/stores/table.ts";
import { generalised } from "./reasons.ts";
import { jsonLines, type RecordDirectory } from "./record-directory.ts";
import { lackingBefore, parsePosition } from "./record-position.ts";
import { LONGEST_REASON } from "./segment.ts";
import { SegmentWriter } from "./segment-writer.ts";
import type { RecordLimits } from "./settings.ts";
import { addDelay, addReason, lineOf, type Totals, zeroTotals } from "./totals.ts";
import { SLOT, type Slot, slotName, tidyTotals } from "./totals-files.ts";

/** How often the totals are saved, and old files removed. A kill costs the totals this much. */
const SAVE_INTERVAL = 15 * SECOND;
/** Bounds the slots that are kept in memory while they cannot be saved. */
const MOST_UNSAVED = 48;

export interface RecordOptions {
  limits: RecordLimits;
  /** Whether the queue has had outcomes, which a new record then lacks. */
  hasPast(): boolean;
  warn(message: string): void;
  /**
   * Whether the outcomes are a backfill's. Its archives would fill the record, and its servers are not the
   * queue's, so only the ids of their articles are kept. Nor do they count in the feed's totals.
   */
  backfill?: boolean;
}

interface OpenSlot {
  /** When its first count was made. */
  time: number;
  /** Of its file, which no other has. */
  name: string;
  byPeer: Map<string, Totals>;
  saved: boolean;
}

function openSlot(): OpenSlot {
  const time = Date.now();
  return {
    time,
    name: slotName(time, Math.random().toString(36).slice(2, 10)),
    byPeer: new Map(),
    saved: false,
  };
}

function linesOf({ time, name, byPeer }: OpenSlot): Slot {
  return { name, lines: [...byPeer].map(([peer, totals]) => lineOf(time, peer, totals)) };
}

export class RecordWriter implements OutcomeListener {
  limits: RecordLimits;
  private readonly segments: SegmentWriter;
  /** By their number since 1970: the present one, and any that have not been saved. */
  private readonly openSlots = new Map<number, OpenSlot>();
  private readonly bytesCounted = new Map<string, number>();
  private bytesSent: () => Iterable<[peer: string, bytes: number]> = () => [];
  private timer: NodeJS.Timeout | undefined;
  private tidying: Promise<void> | undefined;
  private prepared = false;
  /** When an outcome last went unrecorded, and the last such time that the record itself has. */
  private lostAt = 0;
  private noted = 0;
  private positionChecked = false;
  private failure: string | undefined;

  constructor(
    private readonly directory: RecordDirectory,
    private readonly clock: Clock,
    private readonly options: RecordOptions,
  ) {
    this.limits = options.limits;
    this.segments = new SegmentWriter(directory, clock);
  }

  /** For a process that feeds. `bytesSent` gives each peer's bytes since the process started. */
  start(bytesSent: () => Iterable<[peer: string, bytes: number]>): void {
    this.bytesSent = bytesSent;
    this.timer = setInterval(() => void this.save(true), SAVE_INTERVAL).unref();
  }

  ended(ended: Ended): void {
    const { peer, bundle, indexes, outcome, reason } = ended;
    const { backfill = false } = this.options;
    const totals = this.totalsOf(peer);
    totals[outcome] += indexes.size;
    if (outcome === "rejected")
      addReason(totals, generalised(reason), indexes.size, reason.slice(0, LONGEST_REASON));
    if (this.limits.maxSize === 0) this.lostAt = Date.now();
    else
      this.writing(() =>
        this.segments.add(
          backfill ? { ...ended, bundle: withLocalReferences(bundle) } : ended,
          backfill,
          this.limits,
        ),
      );
  }

  flush(): void {
    if (this.prepared) this.writing(() => this.segments.flush());
  }

  position(stored: string | undefined): string | undefined {
    if (this.options.backfill) return stored;
    const before = parsePosition(stored);
    // Once this process has written over it, nothing would show that a power cut had taken the record's end.
    const lostAt =
      (!this.positionChecked && attempt(() => lackingBefore(this.directory, before))) || before.lostAt;
    this.positionChecked = true;
    const written = this.segments.written ?? before.written;
    return this.lostAt || lostAt || written
      ? JSON.stringify({ lostAt: Math.max(lostAt, this.lostAt), written })
      : stored;
  }

  accepted(peer: string, delay: number, count: number): void {
    addDelay(this.totalsOf(peer), delay, count);
  }

  deferred(peer: string, count: number): void {
    this.totalsOf(peer).deferrals += count;
  }

  stood(peer: string, trouble: number, backlog: number): void {
    const totals = this.totalsOf(peer);
    totals.trouble += trouble;
    totals.backlog = Math.max(totals.backlog, backlog);
  }

  /** What it has counted lately, for whoever looks. Nothing is written. */
  slots(): Slot[] {
    this.countBytes();
    return this.options.backfill ? [] : [...this.openSlots.values()].map(linesOf);
  }

  /** Brings the totals on disk up to date. With `tidy`, also removes what is beyond the limits. */
  async save(tidy: boolean = false): Promise<void> {
    const { directory, openSlots, clock } = this;
    this.countBytes();
    const unsaved = this.options.backfill ? [] : [...openSlots.values()].filter(({ saved }) => !saved);
    if (unsaved.length === 0 && this.lostAt === this.noted && !(tidy && directory.exists)) return;
    this.writing(() => {
      if (tidy) directory.trim(this.limits, clock.earliest());
      directory.incompleteBefore(this.lostAt);
      this.noted = this.lostAt;
      for (const slot of unsaved) {
        const { name, lines } = linesOf(slot);
        directory.replace(name, jsonLines(lines));
        slot.saved = true;
      }
      this.failure = undefined;
    });
    for (const [number, { saved }] of openSlots)
      if (number !== Math.floor(Date.now() / SLOT) && (saved || openSlots.size > MOST_UNSAVED))
        openSlots.delete(number);
    if (!tidy || !this.prepared) return;
    this.tidying ??= tidyTotals(directory, clock.earliest())
      .catch((error) => this.complain(error))
      .finally(() => {
        this.tidying = undefined;
      });
    await this.tidying;
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    if (this.prepared) this.writing(() => this.segments.close());
    return this.save(this.timer !== undefined);
  }

  private countBytes(): void {
    for (const [peer, bytes] of this.bytesSent()) {
      const more = bytes - (this.bytesCounted.get(peer) ?? 0);
      if (more > 0) this.totalsOf(peer).bytes += more;
      this.bytesCounted.set(peer, bytes);
    }
  }

  private totalsOf(peer: string): Totals {
    const slot = getOrSet(this.openSlots, Math.floor(Date.now() / SLOT), openSlot);
    slot.saved = false;
    return getOrSet(slot.byPeer, peer, zeroTotals);
  }

  private writing(work: () => void): void {
    try {
      if (!this.prepared) this.directory.prepare(() => (this.options.hasPast() ? Date.now() : 0));
      this.prepared = true;
      work();
    } catch (error) {
      this.prepared = false;
      this.lostAt = Date.now();
      attempt(() => this.segments.close());
      this.complain(error);
    }
  }

  private complain(error: unknown): void {
    if (cause(error) !== this.failure)
      this.options.warn(`cannot write the record of outcomes in ${this.directory.path}: ${cause(error)}`);
    this.failure = cause(error);
  }
}

/** The record has no use for the text of an article, nor for its place on a server. */
function withLocalReferences(bundle: Bundle): Bundle {
  let index = 0;
  while (index < entryCount(bundle) && storeAt(bundle, index).medium === "spool") index++;
  if (index === entryCount(bundle)) return bundle;
  const { ids, references } = unpack(bundle);
  const local = references.map((reference) => (storeOf(reference).medium === "spool" ? reference : ""));
  return { ...bundle, ...pack(ids, local) };
}
