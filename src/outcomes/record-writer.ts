// Keeps the record of outcomes: each article's in segments, and the totals by day. The record never holds up
// the feed. If it cannot be written, it says so, and notes from when it is complete again.

import type { Clock } from "../base/clock.ts";
import { attempt, cause } from "../base/errors.ts";
import { entryCount, pack, unpack } from "../base/packed-entries.ts";
import { DAY, SECOND } from "../base/units.ts";
import type { Bundle } from "../queue/bundle.ts";
import type { Ended, OutcomeListener } from "../queue/outcome-listener.ts";
import { storeAt, storeOf } from "../spool/stores/table.ts";
import { generalised } from "./reasons.ts";
import type { RecordDirectory } from "./record-directory.ts";
import { SegmentWriter } from "./segment-writer.ts";
import type { RecordLimits } from "./settings.ts";
import { appendTotals, countReason, type Totals, tidyTotals, zeroTotals } from "./totals.ts";

/** How often the totals are saved, and old files removed. A kill costs the totals this much. */
const SAVE_INTERVAL = 15 * SECOND;

export interface RecordOptions {
  limits: RecordLimits;
  /** Whether the queue has had outcomes, which a new record then lacks. */
  hasPast(): boolean;
  warn(message: string): void;
  /**
   * Whether the outcomes are a backfill's. Its archives would fill the record, and its servers are not the
   * queue's, so only the ids of their articles are kept.
   */
  backfill?: boolean;
}

export class RecordWriter implements OutcomeListener {
  limits: RecordLimits;
  private readonly segments: SegmentWriter;
  private readonly totals = new Map<string, Totals>();
  /** When the first of those was counted. */
  private countedSince = 0;
  private readonly bytesSaved = new Map<string, number>();
  private bytesSent: () => Iterable<[peer: string, bytes: number]> = () => [];
  private timer: NodeJS.Timeout | undefined;
  private prepared = false;
  /** When an outcome last went unrecorded, until that has been noted. */
  private lostAt = 0;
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
    this.timer = setInterval(() => this.save(true), SAVE_INTERVAL).unref();
  }

  ended(ended: Ended): void {
    const { peer, bundle, indexes, outcome, reason } = ended;
    if (this.totals.size > 0 && Math.floor(Date.now() / DAY) !== Math.floor(this.countedSince / DAY))
      this.save();
    const totals = this.totalsOf(peer);
    totals[outcome] += indexes.size;
    if (outcome === "rejected") countReason(totals.reasons, generalised(reason), indexes.size);
    if (this.limits.maxSize === 0) {
      this.lostAt = Date.now();
      return;
    }
    this.writing(() => {
      this.segments.add(
        this.options.backfill ? { ...ended, bundle: withLocalReferences(bundle) } : ended,
        this.limits,
      );
    });
  }

  flush(): void {
    if (this.prepared) this.writing(() => this.segments.flush());
  }

  /** Brings the totals on disk up to date. With `tidy`, also removes what is beyond the limits. */
  save(tidy: boolean = false): void {
    const { directory, totals, clock } = this;
    for (const [peer, bytes] of this.bytesSent()) {
      const more = bytes - (this.bytesSaved.get(peer) ?? 0);
      if (more > 0) this.totalsOf(peer).bytes += more;
      this.bytesSaved.set(peer, bytes);
    }
    if (totals.size === 0 && this.lostAt === 0 && !(tidy && directory.exists)) return;
    this.writing(() => {
      if (tidy) directory.trim(this.limits, clock.earliest());
      if (tidy) tidyTotals(directory, clock.earliest());
      if (totals.size > 0) appendTotals(directory, this.countedSince, totals);
      totals.clear();
      directory.incompleteBefore(this.lostAt);
      this.lostAt = 0;
      this.failure = undefined;
    });
  }

  close(): void {
    clearInterval(this.timer);
    if (this.prepared) this.writing(() => this.segments.close());
    this.save(this.timer !== undefined);
  }

  private totalsOf(peer: string): Totals {
    if (this.totals.size === 0) this.countedSince = Date.now();
    const totals = this.totals.get(peer) ?? zeroTotals();
    this.totals.set(peer, totals);
    return totals;
  }

  private writing(work: () => void): void {
    const { directory, options } = this;
    try {
      if (!this.prepared) {
        directory.requireKnownVersion();
        if (!directory.exists) directory.create(options.hasPast() ? Date.now() : 0);
        this.prepared = true;
      }
      work();
    } catch (error) {
      this.prepared = false;
      this.lostAt = Date.now();
      attempt(() => this.segments.close());
      if (cause(error) !== this.failure)
        options.warn(`cannot write the record of outcomes in ${directory.path}: ${cause(error)}`);
      this.failure = cause(error);
    }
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
