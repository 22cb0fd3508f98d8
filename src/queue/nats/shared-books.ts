// Each peer's outcomes over all instances. They count in memory and add their counts now and then,
// so one that is killed loses its last second's. The entries themselves do not depend on this.
import { JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { OUTCOMES, type Outcome, zeroOutcomes } from "../queue.ts";
import type { Broker, Link } from "./broker.ts";

export type Outcomes = Record<Outcome, number>;
export type Page = Outcomes & { paused: boolean };

export class SharedBooks {
  private readonly unsaved = new Map<string, Outcomes>();
  private saving: Promise<unknown> = Promise.resolve();

  constructor(private readonly broker: Broker) {}

  /** To add to. */
  countsOf(peer: string): Outcomes {
    const counts = this.unsaved.get(peer) ?? zeroOutcomes();
    this.unsaved.set(peer, counts);
    return counts;
  }

  /** What the brokers have, with what they have not been told yet. */
  async read(link: Link, peer: string): Promise<Page> {
    await this.saving;
    const { page } = await this.fetch(link, peer);
    for (const outcome of OUTCOMES) page[outcome] += this.unsaved.get(peer)?.[outcome] ?? 0;
    return page;
  }

  save(): Promise<unknown> {
    const saveOne = async ([peer, counts]: [string, Outcomes]): Promise<void> => {
      const told = { ...counts };
      if (OUTCOMES.every((outcome) => told[outcome] === 0)) return;
      await this.change(peer, (page) => {
        for (const outcome of OUTCOMES) page[outcome] += told[outcome];
      });
      for (const outcome of OUTCOMES) counts[outcome] -= told[outcome];
    };
    // What cannot be saved now stays for the next time.
    this.saving = this.saving.then(() => Promise.allSettled([...this.unsaved].map(saveOne)));
    return this.saving;
  }

  /** The brokers take the new page only if nobody has written since it was read. */
  change(peer: string, edit: (page: Page) => void): Promise<void> {
    return this.broker.use(async (link) => {
      for (;;) {
        const { page, sequence } = await this.fetch(link, peer);
        edit(page);
        try {
          await link.client.publish(this.broker.layout.books(peer), JSON.stringify(page), {
            expect: { lastSubjectSequence: sequence },
          });
          return;
        } catch (error) {
          if (
            !(error instanceof JetStreamApiError) ||
            error.code !== JetStreamApiCodes.StreamWrongLastSequence
          )
            throw error;
        }
      }
    });
  }

  private async fetch({ manager }: Link, peer: string): Promise<{ page: Page; sequence: number }> {
    const { layout } = this.broker;
    const stored = await manager.streams.getMessage(layout.booksStream, { last_by_subj: layout.books(peer) });
    return { page: stored?.json<Page>() ?? { ...zeroOutcomes(), paused: false }, sequence: stored?.seq ?? 0 };
  }
}
