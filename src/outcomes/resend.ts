// Queues again what was routed to a peer. Each article is queued once, however often it is on record.

import type { Octets } from "../base/octets.ts";
import { pack } from "../base/packed-entries.ts";
import { MIB } from "../base/units.ts";
import { type Entry, entriesOf, plainId, UNINSPECTED } from "../queue/bundle.ts";
import type { Queue } from "../queue/queue.ts";
import type { Reference } from "../spool/reference.ts";
import { storeOf } from "../spool/stores/table.ts";
import { IdSet } from "./id-set.ts";
import type { Recorded } from "./segment.ts";

/** Bounds the entries that are committed together. */
const PAGE_BYTES = MIB;

export interface Resending {
  /** Undefined in a dry run. */
  queue: Queue | undefined;
  to: string;
  /** Whether the peer's rules are to be applied before each offer. */
  filters: boolean;
}

export class Resend {
  readonly counts = { queued: 0, waiting: 0, unavailable: 0 };
  private readonly seen = new IdSet();
  private readonly waiting = new IdSet();
  /** By origin, since sources take turns in the record. */
  private readonly pages = new Map<string, { ids: Octets[]; references: Reference[] }>();
  private pageBytes = 0;

  constructor(private readonly job: Resending) {}

  /** Call this first, with the entries that the peer has in the queue. They are not queued twice. */
  skip(entries: readonly Entry[]): void {
    for (const entry of entries) this.waiting.add(identityOf(entry));
  }

  async addRecorded({ bundle, indexes, outcome }: Recorded): Promise<void> {
    if (outcome !== "filtered")
      await this.add(entriesOf(bundle, indexes, { state: "pending", attempts: 0, reason: "" }));
  }

  async add(entries: readonly Entry[]): Promise<void> {
    const { counts, job } = this;
    for (const entry of entries) {
      const identity = identityOf(entry);
      if (!this.seen.add(identity)) continue;
      if (!this.waiting.add(identity)) counts.waiting++;
      else if (cannotBeResent(entry)) counts.unavailable++;
      else {
        const page = this.pages.get(entry.origin) ?? { ids: [], references: [] };
        this.pages.set(entry.origin, page);
        page.ids.push(job.filters ? UNINSPECTED + plainId(entry.id) : entry.id);
        page.references.push(entry.reference);
        this.pageBytes += entry.id.length + entry.reference.length;
        counts.queued++;
      }
    }
    if (this.pageBytes >= PAGE_BYTES) await this.commit();
  }

  /** Call this last. */
  async commit(): Promise<void> {
    const routes = [{ peer: this.job.to, filtered: 0 }];
    const appended = [...this.pages].map(([origin, { ids, references }]) =>
      this.job.queue?.append({ origin, entries: pack(ids, references), routes, marks: [], fresh: false }),
    );
    this.pages.clear();
    this.pageBytes = 0;
    await Promise.all(appended);
  }
}

/** A large article from an archive was a file of the queue, which goes when its entries have ended. */
export function cannotBeResent({ reference, origin }: Entry): boolean {
  if (reference === "") return true;
  return origin.includes('"copiedFrom":') && storeOf(reference).medium !== "entry";
}

/** An article that could never be read has no id. */
function identityOf({ id, origin, reference }: Entry): Octets {
  return plainId(id) || origin + reference;
}
