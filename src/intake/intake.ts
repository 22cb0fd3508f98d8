// Takes pages of entries from the sources: reads the headers that the rules need, routes each entry to its
// peers, and commits the entries together with the source's marks. It also counts and logs what the sources
// report: invalid input, read errors and gaps.

import { REPAIRABLE } from "../article/repair.ts";
import { type Clock, sleep } from "../base/clock.ts";
import { single } from "../base/entry-range.ts";
import { EXIT, type ExitCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { type Octets, toText } from "../base/octets.ts";
import {
  entryCount,
  hasEveryId,
  idAt,
  idLengthAt,
  type PackedEntries,
  pack,
  pick,
  referenceAt,
  unpack,
} from "../base/packed-entries.ts";
import { SECOND } from "../base/units.ts";
import { plainId, UNINSPECTED } from "../queue/bundle.ts";
import { marksOnly, type Queue } from "../queue/queue.ts";
import type { Page, SourceIntake } from "../sources/source.ts";
import { SourceReport, SourceReports } from "../sources/source-status.ts";
import type { EarlyFrames } from "../spool/cache/early-frames.ts";
import { isFault } from "../spool/fault.ts";
import { originText, type Reference } from "../spool/reference.ts";
import { describeReference, storeAt } from "../spool/stores/table.ts";
import { hasFields, type Inspection, type SpoolReader } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";
import type { ArticleEvent } from "./article-event.ts";
import { Backpressure } from "./backpressure.ts";
import { withGap } from "./gaps.ts";
import { RepairCounts } from "./repair-counts.ts";
import { Router } from "./router.ts";
import { fieldsFor, greatestNeed, type Need } from "./rules.ts";
import { Selection } from "./selection.ts";

/** How soon a source that is held back first looks again. */
const ROOM_POLL = SECOND / 20;
/** Bounds the places that are remembered, so that each fault is logged once. */
const REMEMBERED_PLACES = 10_000;

export interface IntakeOptions {
  queue: Queue;
  spoolReader: SpoolReader;
  clock: Clock;
  log: Log;
  earlyFrames?: EarlyFrames;
  selection?: Selection;
  /** The mark that counts what a selection's limit has let in. */
  limitMark?: Octets;
  /** Called for entries that a peer's rules kept out of its queue. */
  onFiltered(peer: string, rule: string, count: number): void;
  listener(): ((event: ArticleEvent) => void) | undefined;
}

export class Intake {
  readonly selection: Selection;
  router = new Router([]);
  /** Counts of what went wrong. */
  readonly problems = { invalid: 0, unreadable: 0, unfinished: 0, gaps: 0 };
  readonly repairs = new RepairCounts();
  readonly sources: SourceReports;
  /** The exit codes that unreadable sources call for. */
  readonly exitCodes = new Set<ExitCode>();
  /** The sources that wait for a peer to catch up. */
  readonly blocked = new Set<Backpressure>();

  private readonly spoolReader: SpoolReader;
  private readonly log: Log;
  private readonly stopping = new AbortController();
  readonly signal = this.stopping.signal;
  private readonly reported = new Set<string>();
  private readonly lastUnreadable = new Map<string, string>();
  private readonly unconfigured = new Set<string>();
  private selected: number;
  private recordingGap: Promise<void> = Promise.resolve();

  constructor(private readonly options: IntakeOptions) {
    this.spoolReader = options.spoolReader;
    this.log = options.log;
    this.sources = new SourceReports(options.queue.marks);
    this.selection = options.selection ?? new Selection();
    this.selected = Number(
      options.limitMark === undefined ? 0 : (options.queue.marks.get(options.limitMark) ?? 0),
    );
    if (this.limitReached) this.stop();
  }

  /**
   * The intake as one source sees it. `signal` stops that source alone, and `peers` limits who gets its
   * articles. One with a `name` is shown by `status`.
   */
  forSource({
    signal: own,
    peers,
    final = false,
    repair = false,
    name,
  }: Partial<Pick<SourceIntake, "signal" | "peers" | "final" | "repair">> & {
    name?: string;
  } = {}): SourceIntake {
    const report = name === undefined ? new SourceReport() : this.sources.add(name);
    const signal = own ? AbortSignal.any([this.signal, own]) : this.signal;
    const { queue, clock } = this.options;
    const backpressure = new Backpressure(queue, () => peers ?? this.router.peers);
    return {
      marks: queue.marks,
      articleDirectory: queue.articleDirectory,
      spoolReader: this.spoolReader,
      earlyFrames: this.options.earlyFrames,
      log: this.log,
      report,
      peers,
      final,
      repair,
      signal,
      configuredPeers: () => this.router.peers,
      wantsFields: () => fieldsFor(this.needs(repair)),
      add: async (given, onQueued) => {
        const page = repair && !given.inspections ? { ...given, origin: { ...given.origin, repair } } : given;
        await this.add(
          peers && !page.peers ? { ...page, peers: new Array(entryCount(page.entries)).fill(peers) } : page,
          repair,
          onQueued,
        );
        const bytes = heldBytes(page);
        if (bytes > 0) backpressure.add(clock.latest(), bytes);
      },
      room: () => this.room(backpressure, signal),
      gap: (place, cause) => this.gap(place, cause, name),
      invalid: (place, cause) => this.invalid(place, cause),
      unreadable: (place, cause, code = EXIT.io) => {
        report.failed(place === name ? cause : `${place}: ${cause}`);
        this.unreadable(place, cause, code);
      },
      away: (message) => {
        if (report.trouble !== message || !this.reported.has(message)) this.log.warn(message);
        this.reported.add(message);
        report.failed(message);
      },
      unfinished: (place) => {
        report.heldBack.add(place);
        this.unfinished(place);
      },
    };
  }

  get limitReached(): boolean {
    return this.selected >= this.selection.limit;
  }

  stop(): void {
    this.stopping.abort();
  }

  /** Articles may have been skipped there. Resolves when that is on record. */
  gap(place: string, cause: string, source?: string): Promise<void> {
    const { queue } = this.options;
    this.problems.gaps++;
    this.log.warn(`gap in ${place}: ${cause}`, { place, cause });
    // One at a time, since each rewrites the record of those before it.
    this.recordingGap = this.recordingGap.then(() =>
      queue.append(marksOnly([withGap(queue.marks, { time: Date.now(), place, cause, source })])),
    );
    return this.recordingGap;
  }

  private needs(repair: boolean): Need {
    return greatestNeed([this.router, this.selection, { needs: repair ? "headers" : "nothing" }]);
  }

  private async add(page: Page, repair: boolean, onQueued?: () => void): Promise<void> {
    const { router, selection } = this;
    const needs = this.needs(repair);
    const origin = originText(page.origin);
    const plain = needs === "nothing" && selection.limit === Infinity && hasEveryId(page.entries);
    const inspections =
      plain && !page.inspections?.some(isFault) ? undefined : await this.inspect(page, origin, needs);
    if (page.after) await page.after;
    const { page: selected, unselected } = inspections
      ? this.select(page, inspections)
      : { page, unselected: undefined };
    const routes = entryCount(selected.entries) > 0 ? router.route(selected, unselected) : [];
    const { entries, marks } = selected;
    const files = page.files?.map(({ name }) => name);
    const common = { origin, fresh: page.fresh, time: page.time };
    const { queue } = this.options;
    // A peer that is not configured yet may come with rules, which then apply just before the offer.
    const unjudged = files?.length ? [] : routes.filter(({ peer }) => !router.knows(peer));
    const committed = [
      unjudged.length > 0 &&
        queue.append({ ...common, entries: uninspected(entries), routes: unjudged, marks: [] }),
      queue.append({
        ...{ ...common, entries, marks, files },
        routes: routes.filter((route) => !unjudged.includes(route)),
      }),
    ];
    onQueued?.();
    await Promise.all(committed);

    for (const { peer, filtered, filteredBy = [] } of routes) {
      if (!router.knows(peer)) this.warnOfUnconfigured(peer);
      if (filtered === 0) continue;
      for (const [rule, indexes] of filteredBy) this.options.onFiltered(peer, rule, indexes.length);
      const onArticle = this.options.listener();
      if (!onArticle) continue;
      for (const [reason, indexes] of filteredBy) {
        for (const index of indexes) {
          const id = toText(plainId(idAt(entries, index)));
          const place = describeReference(referenceAt(entries, index), page.origin);
          onArticle({ peer, outcome: "filtered", id, place, reason });
        }
      }
    }
  }

  private async room(backpressure: Backpressure, signal: AbortSignal): Promise<void> {
    for (
      let wait = ROOM_POLL;
      !signal.aborted && backpressure.tooFarAhead;
      wait = Math.min(SECOND, 1.2 * wait)
    ) {
      this.blocked.add(backpressure);
      await sleep(wait, signal);
    }
    this.blocked.delete(backpressure);
  }

  private invalid(place: string, cause: string): void {
    this.problems.invalid++;
    if (cause.endsWith(REPAIRABLE)) this.repairs.want(place);
    this.log.warn(`${place} is invalid: ${cause}`, { place, cause });
    this.options.listener()?.({ peer: "", outcome: "invalid", id: "", place, reason: cause });
  }

  /** Reports an invalid entry once, though each of its peers finds it out. */
  invalidOnce(place: string, cause: string): void {
    if (this.reported.has(place)) return;
    if (this.reported.size >= REMEMBERED_PLACES) this.reported.clear();
    this.reported.add(place);
    this.invalid(place, cause);
  }

  unreadable(place: string, cause: string, code: ExitCode): void {
    this.exitCodes.add(code);
    this.problems.unreadable++;
    const message = `cannot read ${place}: ${cause}`;
    // A followed source meets the same fault at every look.
    this.log[this.lastUnreadable.get(place) === cause ? "debug" : "warn"](message, { place, cause });
    if (this.lastUnreadable.size >= REMEMBERED_PLACES) this.lastUnreadable.clear();
    this.lastUnreadable.set(place, cause);
  }

  private unfinished(place: string): void {
    this.problems.unfinished++;
    this.log.info(`${place} is still being written, and is left for next time`, { place });
  }

  private async inspect(page: Page, origin: string, needs: Need): Promise<(Inspection | undefined)[]> {
    const fields = fieldsFor(needs);
    // A reload may have brought the first rule that needs fields since the source looked.
    const complete = (known: Inspection): boolean => isFault(known) || hasFields(known, fields);
    if (page.inspections?.every(complete)) return page.inspections;
    const { entries } = page;
    const inspections = new Array<Inspection | undefined>(entryCount(entries));
    const wanted = [...inspections.keys()].filter((index) => fields || idLengthAt(entries, index) === 0);
    const results = await runInSlices(this.spoolReader, wanted.length, (from, to) =>
      this.spoolReader.run("inspect", {
        origin,
        fields,
        entries: pick(entries, wanted.slice(from, to).map(single)),
      }),
    );
    for (const [position, index] of wanted.entries()) inspections[index] = results[position];
    return inspections;
  }

  /** Drops what is no article, and applies the selection. */
  private select(
    page: Page,
    inspections: (Inspection | undefined)[],
  ): { page: Page; unselected: Set<number> } {
    const ids: Octets[] = [];
    const references: Reference[] = [];
    const kept: Inspection[] = [];
    const peers: Page["peers"] = page.peers && [];
    const unselected = new Set<number>();
    let { marks } = page;
    for (let index = 0; index < entryCount(page.entries); index++) {
      if (this.limitReached) {
        // The marks would pass over articles that were not taken.
        marks = [];
        break;
      }
      const id = idAt(page.entries, index);
      const reference = referenceAt(page.entries, index);
      const result = inspections[index] ?? { id, size: 0 };
      if (isFault(result) && result.kind === "invalid") {
        const place = describeReference(reference, page.origin);
        this.invalid(page.place ? `${page.place(index)}: ${place}` : place, result.cause);
        continue;
      }
      // An article that cannot be read now is queued all the same, and looked at again in its turn.
      const known = isFault(result) ? undefined : result;
      if (known && !this.selection.passes(known, page.origin)) unselected.add(ids.length);
      else {
        this.selected++;
        if (known?.repairs) this.repairs.add(known.repairs);
      }
      ids.push(known ? known.id : UNINSPECTED + id);
      references.push(reference);
      kept.push(result);
      peers?.push(page.peers?.[index]);
    }
    const { limitMark } = this.options;
    if (limitMark !== undefined) marks = [...marks, [limitMark, String(this.selected)]];
    if (this.limitReached) this.stop();
    return { page: { ...page, entries: pack(ids, references), inspections: kept, peers, marks }, unselected };
  }

  private warnOfUnconfigured(peer: string): void {
    if (this.unconfigured.has(peer)) return;
    this.unconfigured.add(peer);
    this.log.warn("is not in the configuration; its articles wait in the queue until it is", { peer });
  }
}

function uninspected(entries: PackedEntries): PackedEntries {
  const { ids, references } = unpack(entries, [...new Array(entryCount(entries)).keys()]);
  return pack(
    ids.map((id) => UNINSPECTED + plainId(id)),
    references,
  );
}

/** The bytes of the articles that the queue itself will hold. */
function heldBytes({ entries, files }: Page): number {
  if (files?.length) return files.reduce((sum, { size }) => sum + size, entries.text.length);
  return entryCount(entries) > 0 && storeAt(entries, 0).medium === "entry" ? entries.text.length : 0;
}
