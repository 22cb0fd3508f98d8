// Looks at and manages the batches on the brokers, without consuming them.

import type { StoredMsg } from "@nats-io/jetstream";
import { entryCount } from "../../base/packed.ts";
import { allIndexes, decodeBatch, entriesOf } from "../batch.ts";
import type { Batch, Entry, Limits } from "../queue.ts";
import { type Broker, isNotFound, type Link } from "./broker.ts";
import { bufferOf, FED_LANES, type Labels, type Lane, labelsOf } from "./layout.ts";
import type { Page, SharedBooks } from "./shared-books.ts";

export interface Stock {
  /** Entries by lane. A batch that a feeder is working on counts whole. */
  counts: Record<Lane, number>;
  oldest: number | undefined;
  page: Page;
}

interface Stored extends Labels {
  sequence: number;
  batch: Batch;
}

export class Inventory {
  constructor(
    private readonly broker: Broker,
    private readonly books: SharedBooks,
  ) {}

  stock(): Promise<Map<string, Stock>> {
    const { layout } = this.broker;
    return this.broker.use(async (link) => {
      const { streams } = link.manager;
      const { state } = await streams.info(layout.booksStream, { subjects_filter: ">" });
      const peers = new Set(Object.keys(state.subjects ?? {}).map((subject) => layout.parse(subject).peer));
      for await (const stream of streams.names(`${layout.name}.>`)) peers.add(layout.peerOf(stream));
      const stockOf = async (peer: string): Promise<[string, Stock]> => {
        const [counts, page] = await Promise.all([this.counts(link, peer), this.books.read(link, peer)]);
        const firsts = await Promise.all(
          FED_LANES.filter((lane) => counts[lane] > 0).map((lane) => this.next(peer, lane, 0)),
        );
        const times = firsts.flatMap((first) => first?.batch.time ?? []);
        return [peer, { counts, page, oldest: times.length > 0 ? Math.min(...times) : undefined }];
      };
      return new Map(await Promise.all([...peers].map(stockOf)));
    });
  }

  async *list(peer: string): AsyncIterable<Entry[]> {
    for (const lane of ["failed", ...FED_LANES] as const) {
      const state = lane === "failed" || lane === "deferred" ? lane : "pending";
      for await (const { batch, attempts, reason = "" } of this.walk(peer, lane)) {
        yield entriesOf(batch, allIndexes(batch), { state, attempts, reason });
      }
    }
  }

  /** By whole batches. Every feeder may be doing this at once, so the excess is read anew for each. */
  async trim(peer: string, { before, keep }: Limits): Promise<number> {
    let expired = 0;
    for (const lane of FED_LANES) {
      const lentUpTo = await this.lentUpTo(peer, lane);
      for await (const stored of this.walk(peer, lane, lentUpTo)) {
        const { time } = stored.batch;
        if (
          time >= before &&
          !(keep < Infinity && (await this.pending(peer)) - entryCount(stored.batch) >= keep)
        )
          break;
        expired += await this.expire(peer, stored);
      }
    }
    return expired;
  }

  async retry(peer: string, failedToo: boolean, now: number): Promise<number> {
    const { broker } = this;
    let count = 0;
    for (const lane of failedToo ? (["deferred", "failed"] as const) : (["deferred"] as const)) {
      for await (const { batch, sequence, attempts, due = 0 } of this.walk(peer, lane)) {
        if (lane === "deferred" && due <= now) continue;
        const labels = { attempts: lane === "failed" ? 0 : attempts };
        await broker.publish(
          peer,
          broker.layout.publication(peer, "deferred", batch, allIndexes(batch), labels),
        );
        await this.remove(peer, sequence);
        count += entryCount(batch);
      }
    }
    return count;
  }

  async purge(peer: string, failedOnly: boolean): Promise<number> {
    let count = 0;
    for (const lane of failedOnly ? (["failed"] as const) : (["failed", ...FED_LANES] as const)) {
      for await (const stored of this.walk(peer, lane)) count += await this.expire(peer, stored);
    }
    return count;
  }

  private async expire(peer: string, { sequence, batch }: Stored): Promise<number> {
    const count = (await this.remove(peer, sequence)) ? entryCount(batch) : 0;
    this.books.countsOf(peer).expired += count;
    return count;
  }

  /** Returns whether it was still there. */
  private remove(peer: string, sequence: number): Promise<boolean> {
    return this.broker.use(({ manager }) =>
      manager.streams.deleteMessage(this.broker.layout.stream(peer), sequence, false).catch((error) => {
        if (/not found|no message/i.test(String(error))) return false;
        throw error;
      }),
    );
  }

  /** Batches up to here may be in a feeder's hands. Each feeder checks the age of those it takes. */
  private lentUpTo(peer: string, lane: Lane): Promise<number> {
    return this.broker.use(async ({ manager }) => {
      const info = await absentAs(undefined, manager.consumers.info(this.broker.layout.stream(peer), lane));
      return info?.num_ack_pending ? info.delivered.stream_seq : 0;
    });
  }

  private async pending(peer: string): Promise<number> {
    const counts = await this.broker.use((link) => this.counts(link, peer));
    return FED_LANES.reduce((sum, lane) => sum + counts[lane], 0);
  }

  private async counts({ manager }: Link, peer: string): Promise<Stock["counts"]> {
    const { layout } = this.broker;
    const info = await absentAs(
      undefined,
      manager.streams.info(layout.stream(peer), { subjects_filter: ">" }),
    );
    const counts = { deferred: 0, backlog: 0, fresh: 0, failed: 0 };
    for (const [subject, messages] of Object.entries(info?.state.subjects ?? {})) {
      const { lane, count } = layout.parse(subject);
      counts[lane] += count * messages;
    }
    return counts;
  }

  private async *walk(peer: string, lane: Lane, after: number = 0): AsyncIterable<Stored> {
    for (
      let stored = await this.next(peer, lane, after);
      stored;
      stored = await this.next(peer, lane, stored.sequence)
    ) {
      yield stored;
    }
  }

  private next(peer: string, lane: Lane, after: number): Promise<Stored | undefined> {
    const { layout } = this.broker;
    const request = { seq: after + 1, next_by_subj: layout.subjects(peer, lane) };
    return this.broker.use(async ({ manager }) => {
      const found: StoredMsg | null = await absentAs(
        null,
        manager.streams.getMessage(layout.stream(peer), request),
      );
      return found
        ? { sequence: found.seq, batch: decodeBatch(0, bufferOf(found.data)), ...labelsOf(found.header) }
        : undefined;
    });
  }
}

function absentAs<T, Absent>(absent: Absent, request: Promise<T>): Promise<T | Absent> {
  return request.catch((error) => {
    if (isNotFound(error)) return absent;
    throw error;
  });
}
