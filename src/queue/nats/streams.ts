// Reads the peers' streams and deletes from them, without a consumer. A stream that does not exist is empty.

import type { StoredMsg } from "@nats-io/jetstream";
import { type Broker, ifExists } from "./broker.ts";
import { FED_LANES, KEPT_LANES, type Lane, RECEIPTS } from "./layout.ts";

/** Entries by lane. A bundle that a feeder is working on counts whole. */
export type Counts = Record<Lane, number>;

export interface Usage {
  counts: Counts;
  /** Those of which the local queue that asked has copies. */
  own: Counts;
  /** Whether there are receipts for that queue. */
  receipts: boolean;
  bytes: number;
  messages: number;
  /** What an administrator has set on the stream. */
  limits: { bytes: number; messages: number };
  /** Sequence numbers. */
  first: number;
  last: number;
  /** When the stream was made. */
  created: number | undefined;
  /** Any replica answers then, however far behind it is. */
  leaderless: boolean;
}

export function fed(counts: Counts): number {
  return FED_LANES.reduce((sum, lane) => sum + counts[lane], 0);
}

export function total(counts: Counts): number {
  return KEPT_LANES.reduce((sum, lane) => sum + counts[lane], fed(counts));
}

const noCounts = (): Counts => ({ deferred: 0, backlog: 0, fresh: 0, missing: 0, failed: 0, rejected: 0 });
const limit = (value: number | undefined): number => (value && value > 0 ? value : Infinity);

export class Streams {
  constructor(private readonly broker: Broker) {}

  /** Those that have a stream or an account. */
  peers(): Promise<string[]> {
    const { layout } = this.broker;
    return this.broker.use(async ({ manager: { streams } }) => {
      const sharedAccounts = await ifExists(streams.info(layout.accountsStream, { subjects_filter: ">" }));
      if (!sharedAccounts) this.broker.forgetStreams();
      const names = new Set(
        Object.keys(sharedAccounts?.state.subjects ?? {}).map((subject) => layout.streamOfAccount(subject)),
      );
      for await (const name of streams.names(`${layout.name}.>`)) names.add(name);
      const peerOf = async (name: string): Promise<string | undefined> =>
        layout.peerOf(name) ?? (await ifExists(streams.info(name)))?.config.description;
      return (await Promise.all([...names].map(peerOf))).filter((peer) => peer !== undefined);
    });
  }

  usage(peer: string, queueId?: string): Promise<Usage> {
    const { layout } = this.broker;
    return this.broker.use(async ({ manager }) => {
      const name = layout.stream(peer);
      const info = await ifExists(manager.streams.info(name, { subjects_filter: ">" }));
      const usage: Usage = {
        ...{ counts: noCounts(), own: noCounts(), receipts: false },
        bytes: info?.state.bytes ?? 0,
        messages: info?.state.messages ?? 0,
        limits: { bytes: limit(info?.config.max_bytes), messages: limit(info?.config.max_msgs) },
        first: info?.state.first_seq ?? 0,
        last: info?.state.last_seq ?? 0,
        created: info && Date.parse(info.created),
        leaderless: info !== undefined && info.config.num_replicas > 1 && !info.cluster?.leader,
      };
      for (const [subject, messages] of Object.entries(info?.state.subjects ?? {})) {
        const { lane, count, queue } = layout.parse(subject);
        const own = queue !== undefined && queue === queueId;
        if (lane === RECEIPTS) usage.receipts ||= own;
        else
          for (const counts of own ? [usage.counts, usage.own] : [usage.counts])
            counts[lane] += count * messages;
      }
      return usage;
    });
  }

  /** In order, and with those that are added on the way. */
  async *walk(peer: string, subjects: string, after: number = 0): AsyncIterable<StoredMsg> {
    const stream = this.broker.layout.stream(peer);
    for (let last = after; ; ) {
      const request = { seq: last + 1, next_by_subj: subjects };
      const found = await this.broker.use(({ manager }) =>
        ifExists(manager.streams.getMessage(stream, request)),
      );
      if (!found) return;
      last = found.seq;
      yield found;
    }
  }

  async lastSequence(peer: string, subjects: string): Promise<number | undefined> {
    const stream = this.broker.layout.stream(peer);
    const found = await this.broker.use(({ manager }) =>
      ifExists(manager.streams.getMessage(stream, { last_by_subj: subjects })),
    );
    return found?.seq;
  }

  /** Resolves to whether it was still there. */
  remove(peer: string, sequence: number): Promise<boolean> {
    return this.broker.use(({ manager }) =>
      manager.streams.deleteMessage(this.broker.layout.stream(peer), sequence, false).catch((error) => {
        if (/not found|no message/i.test(String(error))) return false;
        throw error;
      }),
    );
  }
}
