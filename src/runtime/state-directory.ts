// A state directory: opens the queue in it, locks it, and reaches whichever instance is feeding from it.

import { existsSync, readdirSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { Clock } from "../base/clock.ts";
import { attempt, EXIT, UserError } from "../base/errors.ts";
import { findUser, isRoot, makeDirectory } from "../base/file-owner.ts";
import { toOctets } from "../base/octets.ts";
import type { Config } from "../config/config.ts";
import { usualUser } from "../config/default-path.ts";
import { RecordDirectory } from "../outcomes/record-directory.ts";
import { RecordWriter } from "../outcomes/record-writer.ts";
import type { RecordLimits } from "../outcomes/settings.ts";
import { removeOrphans } from "../queue/local/article-files.ts";
import { LmdbTable, QUEUE_FILE } from "../queue/local/lmdb-table.ts";
import { LocalQueue } from "../queue/local/local-queue.ts";
import { askOwner, type OwnerRequest, Ownership, SOCKET_NAME } from "../queue/local/owner.ts";
import { KEY } from "../queue/local/records.ts";
import { readAccount } from "../queue/local/transaction.ts";
import type { NatsQueue } from "../queue/nats/nats-queue.ts";
import type { BrokerSettings } from "../queue/nats/settings.ts";
import type { Queue } from "../queue/queue.ts";

/** What a state directory is opened with, besides its place. */
export interface StateOptions {
  /** Who gets the directory if root makes it. */
  user?: string;
  /** Without this, no record of outcomes is kept. `backfillOf` is the state directory whose record a backfill adds to. */
  record?: { limits: RecordLimits; backfillOf?: string };
  warn?(message: string): void;
}

export function configuredState({
  file,
  queue,
  outcomes,
}: Config): StateOptions & { directory: string; broker?: BrokerSettings } {
  return { directory: queue.path, broker: queue.broker, user: usualUser(file), record: { limits: outcomes } };
}

export function hasQueue(directory: string): boolean {
  return existsSync(join(directory, QUEUE_FILE));
}

export class StateDirectory {
  private ownership: Ownership | undefined;
  private peerLock: Ownership | undefined;
  private respond: (request: OwnerRequest) => Promise<object> = async () => ({});

  private constructor(
    readonly directory: string,
    readonly clock: Clock,
    readonly local: LocalQueue,
    readonly broker: NatsQueue | undefined,
    readonly record: RecordWriter | undefined,
  ) {}

  static async open(
    directory: string,
    settings?: BrokerSettings,
    options: StateOptions = {},
  ): Promise<StateDirectory> {
    const clock = new Clock();
    const { user, record: recording, warn = () => {} } = options;
    // If this fails, opening the table says why.
    if (user && isRoot() && !existsSync(directory)) attempt(() => makeDirectory(directory, findUser(user)));
    const local = await LocalQueue.open(new LmdbTable(directory), clock);
    const backfill = recording?.backfillOf !== undefined;
    // A queue that has relayed to brokers has its counts there.
    const relayed = local.copies.id !== undefined;
    const hasPast = (): boolean =>
      backfill ||
      relayed ||
      local.peers().some((peer) => readAccount(local.table, peer).entries > local.pending(peer));
    const record =
      recording &&
      new RecordWriter(new RecordDirectory(recording.backfillOf ?? directory), clock, {
        ...recording,
        backfill,
        hasPast,
        warn,
      });
    local.listener = record;
    const broker =
      settings && new (await import("../queue/nats/nats-queue.ts")).NatsQueue(local, settings, clock);
    return new StateDirectory(directory, clock, local, broker, record);
  }

  get queue(): Queue {
    return this.broker ?? this.local;
  }

  get owned(): boolean {
    return this.ownership !== undefined;
  }

  /** Makes this process one that `ask` reaches. */
  answer(respond: (request: OwnerRequest) => Promise<object>): void {
    this.respond = respond;
    this.broker?.control.answer((request) => respond(request as OwnerRequest));
  }

  /** Returns false if another instance has the local queue. */
  async own(): Promise<boolean> {
    this.local.table.refresh();
    if (this.ownership) return true;
    this.ownership = await Ownership.acquire(this.local.table, this.directory);
    if (!this.ownership) return false;
    this.ownership.answer = (request) => this.respond(request);
    await removeOrphans(this.local.table);
    this.broker?.startRelay();
    return true;
  }

  /** For a command that queues articles again: two at once would queue each of them twice. It lasts until `close`. */
  async lockPeer(peer: string): Promise<void> {
    this.peerLock = await Ownership.acquire(this.local.table, this.directory, KEY.lock + toOctets(peer));
    if (!this.peerLock)
      throw new UserError(EXIT.workRemains, `another resend or audit --fix for ${peer} is running`);
  }

  /** For a command, which must not wait for ever as a daemon does. Rejects if the queue cannot be written. */
  unlessUnwritable(work: Promise<void>): Promise<void> {
    return new Promise((resolve, reject) => {
      this.queue.listen({ work() {}, gap: async () => {}, trouble: (error) => error && reject(error) });
      work.then(resolve, reject);
    });
  }

  /** The answers of the instances that are running. */
  async ask<Answer>(request: OwnerRequest): Promise<Answer[]> {
    if (this.broker && request !== "wake") return this.broker.control.askAll(request);
    this.local.table.refresh();
    const answer = await askOwner<Answer>(this.local.table, this.directory, request);
    return answer === undefined ? [] : [answer];
  }

  /** With `remove`, deletes the queue, and its directory unless something else is in it. */
  async close(remove: boolean = false): Promise<void> {
    const { directory } = this;
    // A record that is made only now asks the queue whether it has a past.
    await this.record?.save();
    await this.queue.close();
    await this.record?.close();
    this.peerLock?.release();
    const ours = (name: string): boolean => name.startsWith(QUEUE_FILE) || SOCKET_NAME.test(name);
    for (const name of remove ? readdirSync(directory).filter(ours) : [])
      rmSync(join(directory, name), { force: true });
    if (remove) rmSync(this.local.articleDirectory, { recursive: true, force: true });
    this.ownership?.release();
    // This fails if it holds other files, is a mount point, or is in a directory that is not ours.
    if (remove) attempt(() => rmdirSync(directory));
  }
}
