// Whether a peer still has what it accepted or refused, by the record of outcomes. An article that it lacks is no loss
// if that has gone here too, was cancelled, or was turned down. Nothing here changes the queue or the record.

import { fieldReader } from "../article/headers.ts";
import { sleep } from "../base/clock.ts";
import type { Octets } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import { findArticles, inspectAll, type Spools } from "../feed/article-finder.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { fieldOf } from "../intake/field-of.ts";
import { LinkError } from "../link/link-error.ts";
import { IdSet } from "../outcomes/id-set.ts";
import { cannotBeResent } from "../outcomes/resend.ts";
import type { Recorded } from "../outcomes/segment.ts";
import { type Entry, entriesOf, plainId } from "../queue/bundle.ts";
import { isFault } from "../spool/fault.ts";
import type { Inspection } from "../spool/threads/jobs.ts";
import { byCheck, byStat, type Questions, type Wish } from "./questions.ts";

/** How many questions are pipelined. */
const AT_A_TIME = 512;
/** A server may file an article a moment after it has accepted it. */
const FILING = SECOND;

/**
 * - wanted: the peer would take it again
 * - absent: it does not say whether it would
 * - remembered: it would not, though it once accepted it
 * - unreadable: the article cannot be read here now, so it may have gone here too
 * - unavailable: only an archive has the article
 */
export type Lack = "wanted" | "absent" | "remembered" | "unreadable" | "unavailable";
export type Excuse = "gone" | "cancelled" | "rejected" | "unwanted";

export interface AuditedFeed {
  peer: PeerSettings;
  spools: Spools;
  /** The peer's outcomes for what was queued in the period, or `onwards` from its start; oldest first. */
  outcomes(onwards: boolean): Iterable<Recorded>;
  /** The ids that are in the peer's queue, and so on their way. */
  waiting: IdSet;
  signal: AbortSignal;
}

const supersedes = fieldReader("Supersedes");
const idOf = ({ id }: Entry): Octets => plainId(id);
const entriesIn = ({ bundle, indexes }: Recorded): Entry[] =>
  entriesOf(bundle, indexes, { state: "pending", attempts: 0, reason: "" });

export class Completeness {
  method: "STAT" | "CHECK" = "STAT";
  asked = 0;
  /** Of those, how many it put off, where CHECK is all that it has. */
  deferred = 0;
  readonly excused: Record<Excuse, number> = { gone: 0, cancelled: 0, rejected: 0, unwanted: 0 };
  readonly lacking: { entry: Entry; why: Lack }[] = [];
  /** Of those that have gone here too, how many the peer would take again. */
  goneAndWanted = 0;
  private readonly gone: Entry[] = [];
  private readonly accepted = new IdSet();
  /** Those that it accepted once, and rejected when they were sent again. */
  private readonly rejected = new IdSet();

  constructor(private readonly feed: AuditedFeed) {}

  /** Throws a LinkError if the peer cannot be asked. */
  async run(): Promise<void> {
    const latest = this.readHistory();
    if (latest === 0) return;
    await sleep(Math.min(FILING, Math.max(0, latest + FILING - Date.now())), this.feed.signal);
    const readable = await this.stillHere(await this.absentThere());
    const wishes = this.method === "CHECK" ? readable.map((): Wish => "wanted") : await this.wishes(readable);
    this.goneAndWanted = (await this.wishes(this.gone)).filter((wish) => wish === "wanted").length;
    const cancelled = wishes.every((wish) => wish === "wanted") ? undefined : await this.cancelledIds();
    readable.forEach((entry, position) => {
      const [id, wish] = [idOf(entry), wishes[position]];
      if (wish === "wanted") this.lacking.push({ entry, why: "wanted" });
      else if (cancelled?.has(id)) this.excused.cancelled++;
      else if (this.rejected.has(id)) this.excused.rejected++;
      else if (wish !== "deferred" && !this.accepted.has(id)) this.excused.unwanted++;
      else this.lacking.push({ entry, why: wish === "unwanted" ? "remembered" : "absent" });
    });
  }

  /** Returns when the peer last accepted or refused one, or 0. */
  private readHistory(): number {
    let latest = 0;
    for (const recorded of this.feed.outcomes(true)) {
      const { outcome, time } = recorded;
      if (outcome === "accepted" || outcome === "refused") latest = time;
      if (outcome !== "accepted" && outcome !== "rejected") continue;
      for (const id of entriesIn(recorded).map(idOf)) {
        if (outcome === "accepted") this.accepted.add(id);
        else if (this.accepted.has(id)) this.rejected.add(id);
      }
    }
    return latest;
  }

  /** Each article that the peer accepted or refused, once. */
  private *pages(onwards: boolean): Generator<Entry[]> {
    const seen = new IdSet();
    const page: Entry[] = [];
    for (const recorded of this.feed.outcomes(onwards)) {
      if (recorded.outcome !== "accepted" && recorded.outcome !== "refused") continue;
      page.push(...entriesIn(recorded).filter((entry) => idOf(entry) !== "" && seen.add(idOf(entry))));
      while (page.length >= AT_A_TIME) yield page.splice(0, AT_A_TIME);
    }
    if (page.length > 0) yield page;
  }

  private async absentThere(): Promise<Entry[]> {
    const { peer, signal, waiting } = this.feed;
    const stat = await byStat(peer, signal);
    this.method = stat ? "STAT" : "CHECK";
    const questions: Questions<boolean | Wish> | undefined = stat ?? (await byCheck(peer, signal));
    if (!questions) throw new LinkError("protocol", "it answers neither STAT nor CHECK", true);
    const absent: Entry[] = [];
    for (const page of this.pages(false)) {
      const settled = page.filter((entry) => !waiting.has(idOf(entry)));
      const answers = await questions.ask(settled.map(idOf));
      this.asked += settled.length;
      this.deferred += answers.filter((answer) => answer === "deferred").length;
      absent.push(...settled.filter((_, at) => answers[at] === false || answers[at] === "wanted"));
    }
    await questions.close();
    return absent;
  }

  /** Those that can be read, each in the place that it has now. */
  private async stillHere(absent: Entry[]): Promise<Entry[]> {
    const readable: Entry[] = [];
    for (const entry of absent.filter(cannotBeResent)) this.lacking.push({ entry, why: "unavailable" });
    const others = absent.filter((entry) => !cannotBeResent(entry));
    for (let from = 0; from < others.length; from += AT_A_TIME) {
      const page = others.slice(from, from + AT_A_TIME);
      const inspections = await inspectAll(this.feed.spools, page);
      const faulty = page.filter((entry) => isFault(inspections.get(entry) as Inspection));
      const places = await findArticles(this.feed.spools, faulty);
      for (const entry of page) {
        const result = inspections.get(entry) as Inspection;
        const place = isFault(result) ? places[faulty.indexOf(entry)] : entry;
        if (place) readable.push({ ...entry, ...place });
        else if (isFault(result) && result.kind !== "missing" && result.kind !== "invalid")
          this.lacking.push({ entry, why: "unreadable" });
        else this.excused.gone = this.gone.push(entry);
      }
    }
    return readable;
  }

  /** Undefined for each, if the peer does not stream. */
  private async wishes(entries: Entry[]): Promise<(Wish | undefined)[]> {
    const questions = entries.length > 0 ? await byCheck(this.feed.peer, this.feed.signal) : undefined;
    if (!questions) return entries.map(() => undefined);
    const wishes: Wish[] = [];
    for (let from = 0; from < entries.length; from += AT_A_TIME)
      wishes.push(...(await questions.ask(entries.slice(from, from + AT_A_TIME).map(idOf))));
    await questions.close();
    return wishes;
  }

  /** What the articles that it was fed have cancelled or superseded. Only INN removes those from the spool here. */
  private async cancelledIds(): Promise<IdSet> {
    const ids = new IdSet();
    for (const page of this.pages(true)) {
      const readable = page.filter((entry) => !cannotBeResent(entry));
      for (const info of (await inspectAll(this.feed.spools, readable, "headers")).values()) {
        if (isFault(info)) continue;
        const cancel = /^cancel\s(.*)/i.exec(fieldOf(info, "Control") ?? "")?.[1];
        for (const id of (cancel ?? supersedes(info.headers ?? ""))?.match(/<[^>]+>/g) ?? []) ids.add(id);
      }
    }
    return ids;
  }
}
