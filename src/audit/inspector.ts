// Reads the headers of single offers, many to a job.

import { type Offer, packOffers } from "../feed/offer.ts";
import type { Inspection, SpoolReader } from "../spool/threads/jobs.ts";
import { runInSlices } from "../spool/threads/run-in-slices.ts";

export class Inspector {
  /** By origin. */
  private readonly waiting = new Map<string, { offer: Offer; resolve(result: Inspection): void }[]>();

  constructor(private readonly spoolReader: SpoolReader) {}

  inspect(offer: Offer): Promise<Inspection> {
    const { origin } = offer.lease.bundle;
    const others = this.waiting.get(origin) ?? [];
    this.waiting.set(origin, others);
    return new Promise((resolve) => {
      if (others.push({ offer, resolve }) === 1) queueMicrotask(() => void this.run(origin));
    });
  }

  private async run(origin: string): Promise<void> {
    const { spoolReader } = this;
    const all = this.waiting.get(origin) ?? [];
    this.waiting.delete(origin);
    const results = await runInSlices(spoolReader, all.length, (from, to) => {
      const entries = packOffers(all.slice(from, to).map(({ offer }) => offer));
      return spoolReader.run("inspect", { origin, entries, fields: "headers" });
    });
    for (const [position, { resolve }] of all.entries()) resolve(results[position] as Inspection);
  }
}
