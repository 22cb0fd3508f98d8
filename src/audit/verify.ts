// Asks a peer by STAT whether the articles that it was offered are there. A 239 is no guarantee, and a 438 may
// mean only that it once rejected the article. To compare their numbers too, it asks by HEAD.

import { isStrictId } from "../article/flaws.ts";
import { sleep } from "../base/clock.ts";
import type { Octets } from "../base/octets.ts";
import { toText } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import type { Environment } from "../feed/context.ts";
import { type Offer, offersOf } from "../feed/offer.ts";
import { KEPT_REJECTIONS } from "../feed/rejections.ts";
import type { PeerSettings } from "../feed/settings.ts";
import type { RepairCounts } from "../intake/repair-counts.ts";
import { LinkError } from "../link/link-error.ts";
import { activeGroups, list } from "../link/list-command.ts";
import { Login } from "../link/login.ts";
import { plainId } from "../queue/bundle.ts";
import type { Lease } from "../queue/lease.ts";
import type { LocalQueue } from "../queue/local/local-queue.ts";
import { isFault } from "../spool/fault.ts";
import { askFor } from "./ask-for.ts";
import { Inspector } from "./inspector.ts";
import { numbersIn, renumbering } from "./numbers.ts";

/** How many STAT commands are pipelined. */
const AT_A_TIME = 512;
/** A server may file an article a moment after it has accepted it. */
const SECOND_CHANCE = SECOND;
/** Absent articles beyond this many are logged at debug level only. */
const NAMED_IN_LOG = 10;

interface Found {
  outcome: "verified" | "renumbered" | "unnumbered";
  reason: string;
}

export class Verification {
  /** Of the articles that it accepted or refused. */
  verified = 0;
  absent = 0;
  /** Of the absent ones. */
  refusedAbsent = 0;
  /** Besides the absent ones. */
  rejectedAbsent = 0;
  /** If numbers are compared: of the verified articles, those with other numbers there, and those with none here. */
  readonly numbers: { renumbered: number; unnumbered: number } | undefined;
  /** Why not every article could be asked about. */
  error: string | undefined;
  private leftForLater = 0;
  private readonly inspector: Inspector;
  private carried: Set<Octets> | undefined;
  /** The first of those. One that a resumed run has offered again counts by its later answer. */
  private readonly rejectedIds = new Set<Octets>();

  constructor(
    private readonly environment: Environment,
    private readonly queue: LocalQueue,
    private readonly settings: PeerSettings,
    private readonly repairs: RepairCounts,
    comparesNumbers: boolean,
  ) {
    this.inspector = new Inspector(environment.spoolReader);
    if (comparesNumbers) this.numbers = { renumbered: 0, unnumbered: 0 };
  }

  /** Whether the peer has all that it was asked about. */
  get complete(): boolean {
    const { renumbered = 0, unnumbered = 0 } = this.numbers ?? {};
    return this.absent + this.rejectedAbsent + renumbered + unnumbered === 0;
  }

  /** What it does not get to stays in the queue, for the next run. */
  async run(signal: AbortSignal): Promise<void> {
    try {
      // innd answers STAT to a feeder. Other servers do so only to a reader.
      await this.session(false, signal).catch((error) => {
        if (!(error instanceof LinkError) || signal.aborted) throw error;
        return this.session(true, signal);
      });
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      this.error = error.message;
      this.environment.log.warn(`cannot verify: ${error.message}`, { peer: this.settings.name });
    }
    await this.queue.flush();
  }

  private async session(readerMode: boolean, signal: AbortSignal): Promise<void> {
    await this.queue.flush();
    const login = new Login(this.settings.link, { dial: this.environment.dial, signal, readerMode });
    await login.run(async () => {
      const groups = activeGroups((this.numbers && (await list(login, "ACTIVE")).lines) ?? []);
      if (groups.length > 0) this.carried = new Set(groups.map(({ name }) => name));
      await this.pass(login, false);
      if (this.leftForLater === 0) return;
      await sleep(SECOND_CHANCE, signal);
      await this.pass(login, true);
    });
    await login.connection.quit();
  }

  private async pass(login: Login, last: boolean): Promise<void> {
    // Those that are not found stay leased until the pass is over, or they would be taken again.
    const later: Offer[] = [];
    try {
      for (let leases = this.take(); leases.length > 0; leases = this.take()) {
        const offers = leases.flatMap(offersOf).flatMap((offer) => offer.singles());
        await this.identify(offers);
        const found = await Promise.allSettled(offers.map((offer) => this.find(login, offer)));
        offers.forEach((offer, position) => {
          const answer = found[position];
          // An absent article gets a second chance only while few are absent: many would take too much
          // memory.
          if (
            answer?.status !== "fulfilled" ||
            !(answer.value || last || answerOf(offer) !== "accepted" || later.length > AT_A_TIME)
          )
            later.push(offer);
          else this.record(offer, answer.value);
        });
        for (const answer of found) if (answer.status === "rejected") throw answer.reason;
      }
    } finally {
      this.leftForLater = later.length;
      for (const offer of later) offer.lease.release(offer);
      await this.queue.flush();
    }
  }

  private take(): Lease[] {
    return this.queue.takeAnswered(this.settings.name, AT_A_TIME);
  }

  /** An article that could not be read at intake was queued without its id. */
  private async identify(offers: Offer[]): Promise<void> {
    for (const offer of offers) {
      offer.foundId = plainId(offer.id);
      if (offer.id !== "") continue;
      const info = await this.inspector.inspect(offer);
      if (!isFault(info)) offer.foundId = info.id;
    }
  }

  /** Undefined if the peer lacks the article. */
  private async find(login: Login, offer: Offer): Promise<Found | undefined> {
    if (offer.id === "") return undefined;
    const reply = await askFor(login, this.settings.link, offer.id, this.numbers ? "HEAD" : "STAT");
    if (!reply || !this.numbers) return reply && { outcome: "verified", reason: "" };
    const info = await this.inspector.inspect(offer);
    const ours = numbersIn(isFault(info) ? "" : (info.headers ?? ""));
    if (ours.size === 0)
      return { outcome: "unnumbered", reason: isFault(info) ? info.cause : "it has no Xref header here" };
    const reason = renumbering(ours, numbersIn(reply.block ?? ""), this.carried);
    return { outcome: reason ? "renumbered" : "verified", reason };
  }

  private record(offer: Offer, found: Found | undefined): void {
    const { log, onArticle } = this.environment;
    const peer = this.settings.name;
    offer.lease.remove(offer);
    const answer = answerOf(offer);
    // A rejection has been reported as such. But it may have been of an article that the peer has.
    if (answer === "rejected" && found) return;
    if (this.rejectedIds.delete(offer.id)) this.rejectedAbsent--;
    if (answer === "rejected" && this.rejectedIds.size < KEPT_REJECTIONS.count)
      this.rejectedIds.add(offer.id);
    if (answer === "rejected") this.rejectedAbsent++;
    else if (found) {
      this.verified++;
      if (this.numbers && found.outcome !== "verified" && ++this.numbers[found.outcome] <= NAMED_IN_LOG)
        log.warn(`${offer} is ${found.outcome}: ${found.reason}`, { peer });
    } else {
      log[++this.absent <= NAMED_IN_LOG ? "warn" : "debug"](`${answer} ${offer}, but does not have it`, {
        peer,
      });
      if (answer === "refused") this.refusedAbsent++;
      if (offer.id !== "" && !isStrictId(offer.id)) this.repairs.want(offer.id);
    }
    onArticle?.({
      peer,
      outcome: found?.outcome ?? "absent",
      id: toText(offer.id),
      place: offer.place,
      reason: found?.reason ?? (answer === "accepted" ? "" : answer),
    });
  }
}

function answerOf({ lease }: Offer): string {
  return lease.answer || "accepted";
}
