// Each peer's outcomes over all instances. An instance counts in memory and adds its counts to those on the
// brokers about twice a second, so one that is killed loses its latest. The entries themselves do not
// depend on this.

import { JetStreamApiCodes } from "@nats-io/jetstream";
import { getOrSet } from "../../base/maps.ts";
import { OUTCOMES, type Outcome, zeroOutcomes } from "../account.ts";
import { type Broker, type BrokerClient, codeOf, ifExists } from "./broker.ts";

export type Outcomes = Record<Outcome, number>;
export type SharedAccount = Outcomes & {
  paused: boolean;
  /** By the id of a local queue: how many entries wait there for room on the brokers. */
  waiting?: Record<string, number>;
};

export function waitingElsewhere({ waiting = {} }: SharedAccount, ownId: string | undefined): number {
  return Object.entries(waiting).reduce((sum, [id, count]) => sum + (id === ownId ? 0 : count), 0);
}

/** From errors.json in nats-server. A cluster gives the second while another write is still on its way. */
const OUTDATED: number[] = [JetStreamApiCodes.StreamWrongLastSequence, 10164];

export class SharedAccounts {
  private readonly unsaved = new Map<string, Outcomes>();
  private saving: Promise<unknown> = Promise.resolve();

  constructor(private readonly broker: Broker) {}

  /** The counts that have not been sent yet, for the caller to add to. */
  countsOf(peer: string): Outcomes {
    return getOrSet(this.unsaved, peer, zeroOutcomes);
  }

  /** What the brokers have, with what they have not been sent yet. */
  async read(peer: string): Promise<SharedAccount> {
    await this.saving;
    const { shared } = await this.broker.use((clients) => this.fetch(clients, peer));
    for (const outcome of OUTCOMES) shared[outcome] += this.unsaved.get(peer)?.[outcome] ?? 0;
    return shared;
  }

  save(): Promise<unknown> {
    const saveOne = async ([peer, counts]: [string, Outcomes]): Promise<void> => {
      const sent = { ...counts };
      if (OUTCOMES.every((outcome) => sent[outcome] === 0)) return;
      await this.change(peer, (shared) => {
        for (const outcome of OUTCOMES) shared[outcome] += sent[outcome];
      });
      for (const outcome of OUTCOMES) counts[outcome] -= sent[outcome];
    };
    // What cannot be saved now stays for the next time.
    this.saving = this.saving.then(() => Promise.allSettled([...this.unsaved].map(saveOne)));
    return this.saving;
  }

  setWaiting(peer: string, queue: string, count: number): Promise<void> {
    return this.change(peer, (shared) => {
      if (count > 0) shared.waiting = { ...shared.waiting, [queue]: count };
      else delete shared.waiting?.[queue];
    });
  }

  /** The brokers take the new account only if nobody has written since it was read. */
  change(peer: string, edit: (shared: SharedAccount) => void): Promise<void> {
    return this.broker.use(async (clients) => {
      for (;;) {
        const { shared, sequence } = await this.fetch(clients, peer);
        const before = JSON.stringify(shared);
        edit(shared);
        if (JSON.stringify(shared) === before) return;
        // A name that is too long for a subject can only be sent from the peer's stream.
        if (sequence === 0) await this.broker.ensureStream(clients, peer);
        try {
          await clients.client.publish(this.broker.layout.sharedAccounts(peer), JSON.stringify(shared), {
            expect: { lastSubjectSequence: sequence },
          });
          return;
        } catch (error) {
          if (!OUTDATED.includes(codeOf(error))) throw error;
        }
      }
    });
  }

  private async fetch(
    { manager }: BrokerClient,
    peer: string,
  ): Promise<{ shared: SharedAccount; sequence: number }> {
    const { layout } = this.broker;
    const request = { last_by_subj: layout.sharedAccounts(peer) };
    const stored = await ifExists(manager.streams.getMessage(layout.accountsStream, request));
    return {
      shared: stored?.json<SharedAccount>() ?? { ...zeroOutcomes(), paused: false },
      sequence: stored?.seq ?? 0,
    };
  }
}
