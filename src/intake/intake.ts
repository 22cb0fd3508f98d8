// Takes pages from sources: reads what routing needs, routes, and commits.

import { type Clock, sleep } from "../base/clock.ts";
import { single } from "../base/entry-range.ts";
import { EXIT, type ExitCode } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { type Octets, toText } from "../base/octets.ts";
import { entryCount, hasEveryId, idAt, idLengthAt, pack, pick, referenceAt } from "../base/packed-entries.ts";
import { SECOND } from "../base/units.ts";
import { plainId, UNSCREENED } from "../queue/bundle.ts";
import { marksOnly, type Queue } from "../queue/queue.ts";
import type { Find, Intake } from "../sources/source.ts";
import { isFault } from "../spool/fault.ts";
import { describeReference, kindOf, originText, type Reference } from "../spool/reference.ts";
import type { Inspection, Reader } from "../spool/threads/jobs.ts";
import { spread } from "../spool/threads/run-in-slices.ts";
import type { ArticleEvent } from "./article-event.ts";
import { Lead } from "./backpressure.ts";
import { withGap } from "./gaps.ts";
import { greatestNeed, Router } from "./router.ts";
import { Selection } from "./selection.ts";

const ROOM_POLL = SECOND / 20;
const REMEMBERED_INVALID = 10_000;

export interface IngestOptions {
  queue: Queue;
  reader: Reader;
  clock: Clock;
  log: Log;
  selection?: Selection;
  /** The mark that counts what a selection's limit has let in. */
  limitMark?: Octets;
  /** Some entries never reached a peer's queue because its rules kept them out. */
  onFiltered(peer: string, count: number): void;
  listener(): ((event: ArticleEvent) => void) | undefined;
}

export class Ingest {
  readonly selection: Selection;
  router = new Router([]);
  /** Counts of what went wrong. */
  readonly faults = { invalid: 0, unreadable: 0, unfinished: 0, gaps: 0 };
  /** The exit codes that unreadable sources call for. */
  readonly exitCodes = new Set<ExitCode>();
  /** Of the sources that wait for a peer to make room. */
  readonly blocked = new Set<Lead>();

  private readonly reader: Reader;
  private readonly log: Log;
  private readonly stopping = new AbortController();
  readonly signal = this.stopping.signal;
  private readonly reported = new Set<string>();
  private readonly lastUnreadable = new Map<string, string>();
  private readonly strangers = new Set<string>();
  private selected: number;
  private recordingGap: Promise<void> = Promise.resolve();

  constructor(private readonly options: IngestOptions) {
    this.reader = options.reader;
    this.log = options.log;
    this.selection = options.selection ?? new Selection();
    this.selected = Number(
      options.limitMark === undefined ? 0 : (options.queue.marks.get(options.limitMark) ?? 0),
    );
    if (this.limitReached) this.stop();
  }

  /** What a source sees. It can be stopped on its own by `signal`, and kept to some `peers`. */
  intake({
    signal: own,
    peers,
    final = false,
  }: Partial<Pick<Intake, "signal" | "peers" | "final">> = {}): Intake {
    const signal = own ? AbortSignal.any([this.signal, own]) : this.signal;
    const { queue, clock } = this.options;
    const lead = new Lead(queue, () => peers ?? this.router.peers);
    return {
      marks: queue.marks,
      articleDirectory: queue.articleDirectory,
      reader: this.reader,
      log: this.log,
      peers,
      final,
      signal,
      wantsFields: () => greatestNeed([this.router, this.selection]) === "article",
      add: async (find) => {
        await this.add(peers ? { ...find, peers: new Array(entryCount(find.entries)).fill(peers) } : find);
        const bytes = heldBytes(find);
        if (bytes > 0) lead.add(clock.latest(), bytes);
      },
      room: () => this.room(lead, signal),
      gap: (place, cause) => this.gap(place, cause),
      invalid: (place, cause) => this.invalid(place, cause),
      unreadable: (place, cause, code = EXIT.io) => this.unreadable(place, cause, code),
      unfinished: (place) => this.unfinished(place),
    };
  }

  get limitReached(): boolean {
    return this.selected >= this.selection.limit;
  }

  stop(): void {
    this.stopping.abort();
  }

  /** Articles may have been skipped there. Resolves when that is on record. */
  gap(place: string, cause: string): Promise<void> {
    const { queue } = this.options;
    this.faults.gaps++;
    this.log.warn(`gap in ${place}: ${cause}`, { place, cause });
    // One at a time, since each rewrites the record of those before it.
    this.recordingGap = this.recordingGap.then(() =>
      queue.append(marksOnly([withGap(queue.marks, { time: Date.now(), place, cause })])),
    );
    return this.recordingGap;
  }

  private async add(find: Find): Promise<void> {
    const { router, selection } = this;
    const needs = greatestNeed([router, selection]);
    const origin = originText(find.origin);
    const plain = needs === "nothing" && selection.limit === Infinity && hasEveryId(find.entries);
    const { page, unselected } =
      plain && !find.inspections?.some(isFault)
        ? { page: find, unselected: undefined }
        : this.screen(find, await this.inspect(find, origin, needs));
    const routes = entryCount(page.entries) > 0 ? router.route(page, unselected) : [];
    const { entries, marks } = page;
    const files = find.files?.map(({ name }) => name);
    await this.options.queue.append({ origin, entries, routes, marks, fresh: find.fresh, files });

    for (const { peer, indexes, filtered } of routes) {
      if (!router.knows(peer)) this.meet(peer);
      if (filtered === 0) continue;
      this.options.onFiltered(peer, filtered);
      const onArticle = this.options.listener();
      if (!onArticle) continue;
      const routed = new Set(indexes);
      for (let index = 0; index < entryCount(entries); index++) {
        if (routed.has(index) || page.peers?.[index]?.includes(peer) === false) continue;
        const id = toText(plainId(idAt(entries, index)));
        const place = describeReference(referenceAt(entries, index), find.origin);
        onArticle({ peer, outcome: "filtered", id, place, reason: "" });
      }
    }
  }

  private async room(lead: Lead, signal: AbortSignal): Promise<void> {
    for (let wait = ROOM_POLL; !signal.aborted && lead.tooLong; wait = Math.min(SECOND, 1.2 * wait)) {
      this.blocked.add(lead);
      await sleep(wait, signal);
    }
    this.blocked.delete(lead);
  }

  private invalid(place: string, cause: string): void {
    this.faults.invalid++;
    this.log.warn(`${place} is invalid: ${cause}`, { place, cause });
    this.options.listener()?.({ peer: "", outcome: "invalid", id: "", place, reason: cause });
  }

  /** For a queued entry, which each peer finds out about by itself. */
  invalidOnce(place: string, cause: string): void {
    if (this.reported.has(place)) return;
    if (this.reported.size >= REMEMBERED_INVALID) this.reported.clear();
    this.reported.add(place);
    this.invalid(place, cause);
  }

  private unreadable(place: string, cause: string, code: ExitCode): void {
    this.exitCodes.add(code);
    this.faults.unreadable++;
    const message = `cannot read ${place}: ${cause}`;
    // A followed source meets the same fault at every look.
    this.log[this.lastUnreadable.get(place) === cause ? "debug" : "warn"](message, { place, cause });
    if (this.lastUnreadable.size >= REMEMBERED_INVALID) this.lastUnreadable.clear();
    this.lastUnreadable.set(place, cause);
  }

  private unfinished(place: string): void {
    this.faults.unfinished++;
    this.log.info(`${place} is still being written, and is left for next time`, { place });
  }

  private async inspect(find: Find, origin: string, needs: string): Promise<(Inspection | undefined)[]> {
    const fields = needs === "article";
    // A reload may have brought the first rule that needs fields since the source looked.
    const complete = (known: Inspection): boolean => !fields || isFault(known) || "path" in known;
    if (find.inspections?.every(complete)) return find.inspections;
    const { entries } = find;
    const inspections = new Array<Inspection | undefined>(entryCount(entries));
    const wanted = [...inspections.keys()].filter((index) => fields || idLengthAt(entries, index) === 0);
    const results = await spread(this.reader, wanted.length, (from, to) =>
      this.reader.run("inspect", {
        origin,
        fields,
        entries: pick(entries, wanted.slice(from, to).map(single)),
      }),
    );
    for (const [place, index] of wanted.entries()) inspections[index] = results[place];
    return inspections;
  }

  /** Drops what is no article, and applies the selection. */
  private screen(
    find: Find,
    inspections: (Inspection | undefined)[],
  ): { page: Find; unselected: Set<number> } {
    const ids: Octets[] = [];
    const references: Reference[] = [];
    const kept: Inspection[] = [];
    const peers: Find["peers"] = find.peers && [];
    const unselected = new Set<number>();
    let { marks } = find;
    for (let index = 0; index < entryCount(find.entries); index++) {
      if (this.limitReached) {
        // The marks would pass over articles that were not taken.
        marks = [];
        break;
      }
      const id = idAt(find.entries, index);
      const reference = referenceAt(find.entries, index);
      const result = inspections[index] ?? { id, size: 0 };
      if (isFault(result) && result.kind === "invalid") {
        const place = describeReference(reference, find.origin);
        this.invalid(find.place ? `${find.place(index)}: ${place}` : place, result.cause);
        continue;
      }
      // An article that cannot be read now is queued all the same, and looked at again in its turn.
      const known = isFault(result) ? undefined : result;
      if (known && !this.selection.passes(known)) unselected.add(ids.length);
      else this.selected++;
      ids.push(known ? known.id : UNSCREENED + id);
      references.push(reference);
      kept.push(result);
      peers?.push(find.peers?.[index]);
    }
    const { limitMark } = this.options;
    if (limitMark !== undefined) marks = [...marks, [limitMark, String(this.selected)]];
    if (this.limitReached) this.stop();
    return { page: { ...find, entries: pack(ids, references), inspections: kept, peers, marks }, unselected };
  }

  private meet(peer: string): void {
    if (this.strangers.has(peer)) return;
    this.strangers.add(peer);
    this.log.warn("is not in the configuration; its articles wait in the queue until it is", { peer });
  }
}

/** The bytes of the articles that the queue itself will hold. */
function heldBytes({ entries, files }: Find): number {
  if (files?.length) return files.reduce((sum, { size }) => sum + size, entries.text.length);
  return entryCount(entries) > 0 && kindOf(referenceAt(entries, 0)) === "inline" ? entries.text.length : 0;
}
