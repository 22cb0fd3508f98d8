// Scans one group of a source server: checks that its numbers still mean the same articles,
// finds the place again if they do not, and hands over what is new.

import type { Octets } from "../../base/octets.ts";
import { DAY, HOUR } from "../../base/units.ts";
import {
  type GroupMark,
  MOST_HOLES,
  placeAfterRenumbering,
  printOf,
  RECENT,
  type Remembered,
  remember,
  without,
} from "./group-mark.ts";
import type { Group, Listed, ListedRange, Lister } from "./lister.ts";

/** How many article numbers one command lists. */
const FIRST_STEP = 2000;
/** Over a gap in the numbering, each step is so many times the last. */
const GAP_GROWTH = 8;
/** How many numbers are listed at first to have articles to remember. */
const SAMPLE_STEP = 80;
/** A number that was not listed is asked for again at each scan, for at least this long. */
const HOLE_TIME = HOUR / 4;
/** When a group is read from its start, holes further from its top than this are old cancels. */
const YOUNG_NUMBERS = 100;
/** How long before its arrival an article may be dated. */
export const DATE_MARGIN = DAY;

export interface GroupJob {
  name: Octets;
  group: Group;
  lister: Lister;
  signal: AbortSignal;
  /** For `start = "now"`: the time of the last scan. */
  since: number | undefined;
  /** Commits the articles together with the mark. */
  add(listed: Listed[], mark: GroupMark): Promise<void>;
  gap(cause: string): Promise<void>;
  note(what: string): void;
}

export class GroupReader {
  private readonly mark: GroupMark;
  /** Digests of the ids of articles that were taken under other numbers. */
  private taken = new Set<string>();

  constructor(
    private readonly job: GroupJob,
    stored: GroupMark | undefined,
  ) {
    this.mark = stored ?? { high: 0 };
  }

  /** `active` is stored once the group has been read to its end. */
  async read(active: string | undefined): Promise<void> {
    const { mark, job } = this;
    const { group } = job;
    if (group.count === 0) await this.passExpired(group.low);
    else {
      if (!mark.articles) await this.adoptNumber();
      else if (!(await this.confirm(mark.articles))) return;
      await this.passExpired(group.low);
      await this.readOn();
    }
    if (job.signal.aborted) return;
    // A server may call a group empty for a moment only, so that alone does not reset what is remembered.
    if (group.count === 0 && group.low > mark.high) mark.articles ??= [];
    await job.add([], { ...mark, low: group.low, active, holes: group.count === 0 ? undefined : mark.holes });
  }

  private async passExpired(low: number): Promise<void> {
    const { mark } = this;
    if (low <= mark.high + 1 || this.job.signal.aborted) return;
    if (mark.high > 0 || mark.low)
      await this.job.gap(`articles ${mark.high + 1} to ${low - 1} were removed before they could be listed`);
    mark.high = low - 1;
  }

  /** For a mark that remembers no articles, since it comes from LIST ACTIVE or from a queue of format 1. */
  private async adoptNumber(): Promise<void> {
    const { mark, job } = this;
    const { low, high } = job.group;
    if (high < mark.high && job.since === undefined) {
      job.note("may have been renumbered; reading it again");
      return this.startOver();
    }
    if (high < mark.high && low < (mark.low ?? Infinity))
      await job.gap(`its highest number fell from ${mark.high} to ${high}, and it may have been renumbered`);
    await this.moveTo(Math.min(high, mark.high));
  }

  /**
   * Checks that the remembered articles still have their numbers, and takes those that have appeared below the
   * mark since. Returns false if the server lists nothing at all.
   */
  private async confirm(known: Remembered[]): Promise<boolean> {
    const { mark, job } = this;
    const recent = known.slice(-RECENT);
    const from = recent[0]?.[0];
    if (from === undefined) {
      if (job.group.low <= mark.high) this.startOver();
      return true;
    }
    const listed = await this.listAll(from, mark.high);
    const [byNumber, prints] = [new Map(recent), new Set(known.map(([, print]) => print))];
    const others = listed.filter(({ number, id }) => byNumber.get(number) !== printOf(id));
    const differs = others.some(({ number, id }) => byNumber.has(number) || prints.has(printOf(id)));
    if (differs || others.length === listed.length) return this.findPlace(known);

    const late: Listed[] = [];
    for (const [first, last] of mark.holes ?? [])
      late.push(...(await this.listAll(first, Math.min(last, from - 1))));
    if (job.signal.aborted) return false;
    mark.holes = mark.holes
      ?.filter(([, , time]) => Math.abs(Date.now() - time) < HOLE_TIME)
      .flatMap((hole) => without(hole, [...late, ...listed]))
      .slice(-MOST_HOLES);
    if (late.length + others.length > 0) await this.take([...late, ...others]);
    return true;
  }

  /** Searches the group from its top for the remembered articles. */
  private async findPlace(known: Remembered[]): Promise<boolean> {
    const { mark, job } = this;
    const prints = new Set(known.map(([, print]) => print));
    const found = new Map<string, number>();
    let lowest = Infinity;
    for await (const { listed } of this.pagesDown(job.group.high, FIRST_STEP)) {
      for (const { number, id } of listed) {
        const print = printOf(id);
        if (prints.has(print)) found.set(print, number);
        lowest = Math.min(lowest, number);
      }
      if (known.slice(0, -RECENT).filter(([, print]) => found.has(print)).length >= 2) break;
    }
    if (lowest === Infinity || job.signal.aborted) return false;
    this.taken = prints;
    if (found.size > 0) {
      const position = placeAfterRenumbering(known, found);
      job.note(`has other numbers than before; reading on from ${Math.max(position, job.group.low)}`);
      if (position === 0) this.startOver(known.length > RECENT);
      else await this.moveTo(Math.max(position, job.group.low) - 1);
    } else if (lowest > mark.high) {
      await this.passExpired(lowest);
      mark.articles = [];
    } else {
      if (lowest <= (known.at(-1)?.[0] ?? 0))
        await job.gap(
          "it has none of the articles that it had, so any that came after those may be gone too",
        );
      this.startOver();
    }
    return true;
  }

  private startOver(mayHaveOld: boolean = true): void {
    const { group, since } = this.job;
    const old = since === undefined || !mayHaveOld ? undefined : [group.high, since - DATE_MARGIN];
    Object.assign(this.mark, { high: Math.max(0, group.low - 1), articles: [], holes: undefined, old });
  }

  /** Takes everything up to `high` as read, and remembers the articles just below. */
  private async moveTo(high: number): Promise<void> {
    let articles: Remembered[] = [];
    for await (const { listed } of this.pagesDown(high, SAMPLE_STEP)) {
      articles = remember(articles, listed);
      if (articles.length > RECENT) break;
    }
    const old = high === this.mark.high ? this.mark.old : undefined;
    Object.assign(this.mark, { high, articles, holes: undefined, old });
  }

  private async readOn(): Promise<void> {
    const { mark, job } = this;
    const young = mark.articles?.length ? 0 : job.group.high - YOUNG_NUMBERS;
    for await (const { first, last, listed } of this.pagesUp(mark.high + 1, job.group.high)) {
      // An article may be counted before it can be listed.
      const holes = without([first, last, Date.now()], listed).filter(([, end]) => end > young);
      mark.holes = [...(mark.holes ?? []), ...holes].slice(-MOST_HOLES);
      mark.high = last;
      await this.take(listed);
    }
  }

  private async take(listed: Listed[]): Promise<void> {
    const { mark, taken } = this;
    const [lastOld, before] = mark.old ?? [0, 0];
    const isOld = ({ number, date }: Listed): boolean => number <= lastOld && Date.parse(date ?? "") < before;
    const wanted = listed.filter(
      (article) => !isOld(article) && !(taken.size > 0 && taken.has(printOf(article.id))),
    );
    mark.articles = remember(mark.articles ?? [], listed);
    await this.job.add(wanted, { ...mark, active: undefined });
  }

  private async listAll(first: number, last: number): Promise<Listed[]> {
    const pages: Listed[][] = [];
    for await (const { listed } of this.pagesUp(first, last)) pages.push(listed);
    return pages.flat();
  }

  private async *pagesUp(from: number, to: number): AsyncGenerator<ListedRange> {
    const { name, group, lister, signal } = this.job;
    const end = Math.min(to, group.high);
    for (let first = Math.max(from, group.low), step = FIRST_STEP; first <= end && !signal.aborted; ) {
      const page = await lister.list(name, first, Math.min(end, first + step - 1));
      yield page;
      step = nextStep(page);
      first = page.last + 1;
    }
  }

  private async *pagesDown(from: number, firstStep: number): AsyncGenerator<ListedRange> {
    const { name, group, lister, signal } = this.job;
    for (let last = from, step = firstStep; last >= Math.max(1, group.low) && !signal.aborted; ) {
      const page = await lister.list(name, Math.max(group.low, last - step + 1), last);
      // The range held too much for one listing, and it is its top that is wanted.
      if (page.last < last) step = Math.ceil((last - page.last) / 2);
      else {
        yield page;
        step = nextStep(page);
        last = page.first - 1;
      }
    }
  }
}

function nextStep({ first, last, listed }: ListedRange): number {
  if (listed.length > FIRST_STEP / 4) return FIRST_STEP;
  return (listed.length === 0 ? GAP_GROWTH : 2) * (last - first + 1);
}
