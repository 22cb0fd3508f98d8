// The connection to the brokers, and the streams and consumers that the queue needs there.

import {
  AckPolicy,
  type Consumer,
  type ConsumerInfo,
  DiscardPolicy,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  RetentionPolicy,
  type StreamConfig,
  type StreamInfo,
} from "@nats-io/jetstream";
import { connect, credsAuthenticator, type NatsConnection, nanos } from "@nats-io/transport-node";
import { cause, EXIT, requireFormat, UserError } from "../../base/errors.ts";
import { getOrSet } from "../../base/maps.ts";
import { KIB, MIB, SECOND } from "../../base/units.ts";
import { FORMAT_VERSION, type Lane, Layout, type Publication } from "./layout.ts";
import type { BrokerSettings } from "./settings.ts";

/** How long any request to the brokers may take. */
export const REQUEST_TIME = 3 * SECOND;
/** Room in a message for its subject, its headers and the bundle's own header. */
export const OVERHEAD = 8 * KIB;
/** Where an account wants a size for each stream, it sets that aside. What does not fit waits in the local queue. */
const RESERVED = { most: 64 * MIB, streams: 32 };
const NOT_FOUND = 404;
/** From errors.json in nats-server. */
const CODE = {
  accountFull: 10002,
  serverFull: 10023,
  noStorage: 10047,
  notStored: 10077,
  maxBytesRequired: 10113,
  consumerExists: 10148,
};

/** The brokers work, but have no room for more. */
export class NoRoom extends UserError {
  constructor(
    message: string,
    /** Whether the limit is one that an administrator has set on a single stream. */
    readonly ofStream: boolean,
  ) {
    super(EXIT.workRemains, message);
  }
}

export interface BrokerClient {
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
}

/** Resolves to undefined if the stream, consumer or message does not exist. */
export function ifExists<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) => {
    if (error instanceof JetStreamApiError && error.status === NOT_FOUND) return undefined;
    throw error;
  });
}

/** Resolves to false if it failed for lack of room. */
export async function fits(request: Promise<unknown>): Promise<boolean> {
  try {
    await request;
    return true;
  } catch (error) {
    if (error instanceof NoRoom) return false;
    throw error;
  }
}

export function codeOf(error: unknown): number {
  return error instanceof JetStreamApiError ? error.code : 0;
}

const DESCRIPTION = `newspump queue, format ${FORMAT_VERSION}`;

export class Broker {
  readonly layout: Layout;
  /** Called with each new connection. The client keeps one going by itself once it has been made. */
  onConnect: ((connection: NatsConnection) => void) | undefined;
  private clients: Promise<BrokerClient> | undefined;
  /** The streams and consumers that are known to exist. Any failure clears this, in case the brokers have lost them. */
  private readonly ensured = new Map<string, Promise<unknown>>();
  private online = true;
  private closed = false;

  constructor(readonly settings: BrokerSettings) {
    this.layout = new Layout(settings.name);
  }

  /** Runs `work` on the brokers. Whatever goes wrong comes out as a UserError that names them. */
  async use<T>(work: (clients: BrokerClient) => Promise<T>): Promise<T> {
    try {
      if (this.closed) throw new Error("the queue is closed");
      this.clients ??= this.open().catch((error) => {
        this.clients = undefined;
        throw error;
      });
      const clients = await this.clients;
      if (!this.online) throw new Error("the connection is lost");
      await this.once("books", () => this.ensureAccountsStream(clients));
      return await work(clients);
    } catch (error) {
      this.forgetStreams();
      if (error instanceof UserError) throw error;
      const why = cause(error);
      const message = `cannot use the broker at ${this.settings.servers.join(", ")}: ${why}`;
      const ofStream = codeOf(error) === CODE.notStored && /maximum (bytes|messages)/.test(why);
      const full = [CODE.accountFull, CODE.serverFull, CODE.noStorage].includes(codeOf(error));
      if (ofStream || full) throw new NoRoom(message, ofStream);
      throw new UserError(/authoriz|authentic/i.test(why) ? EXIT.credentials : EXIT.workRemains, message);
    }
  }

  /** Makes the next use of each stream and consumer check that it still exists. */
  forgetStreams(): void {
    this.ensured.clear();
  }

  /** Resolves when the brokers have stored it; or to false, if they have just had another with this `id`. */
  publish(peer: string, { subject, data, headers }: Publication, id?: string): Promise<boolean> {
    return this.use(async (clients) => {
      await this.once("version", () => this.raiseVersion(clients));
      await this.ensureStream(clients, peer);
      return !(await clients.client.publish(subject, data, { headers, msgID: id })).duplicate;
    });
  }

  /** The most bytes of data that a message can have. */
  largestMessage(): Promise<number> {
    return this.use(async ({ connection }) => (connection.info?.max_payload ?? Infinity) - OVERHEAD);
  }

  consumer(clients: BrokerClient, peer: string, lane: Lane): Promise<Consumer> {
    return this.once(`${this.layout.stream(peer)} ${lane}`, async () => {
      await this.ensureStream(clients, peer);
      return clients.client.consumers.getConsumerFromInfo(await this.ensureConsumer(clients, peer, lane));
    });
  }

  consumerInfo(peer: string, lane: Lane): Promise<ConsumerInfo | undefined> {
    return this.use(({ manager }) => ifExists(manager.consumers.info(this.layout.stream(peer), lane)));
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.clients?.then(({ connection }) => connection.close()).catch(() => {});
  }

  private async open(): Promise<BrokerClient> {
    const { servers, username, password, credentials, tls } = this.settings;
    const connection = await connect({
      servers,
      name: "newspump",
      tls,
      ...(username === undefined ? { token: password } : { user: username, pass: password }),
      authenticator: credentials === undefined ? undefined : credsAuthenticator(Buffer.from(credentials)),
      timeout: REQUEST_TIME,
      maxReconnectAttempts: -1,
      reconnectTimeWait: SECOND / 2,
      pingInterval: 5 * SECOND,
      ignoreAuthErrorAbort: true,
      // It would make a stack trace for every request.
      noAsyncTraces: true,
    });
    void this.watch(connection);
    this.onConnect?.(connection);
    const manager = await jetstreamManager(connection, { timeout: REQUEST_TIME, checkAPI: false });
    return { connection, manager, client: jetstream(connection, { timeout: REQUEST_TIME }) };
  }

  private async watch(connection: NatsConnection): Promise<void> {
    for await (const { type } of connection.status()) {
      if (type === "disconnect" || type === "reconnect") this.online = type === "reconnect";
      if (type === "reconnect") this.forgetStreams();
    }
    this.clients = undefined;
    this.online = true;
  }

  private once<T>(what: string, make: () => Promise<T>): Promise<T> {
    return getOrSet(this.ensured, what, make) as Promise<T>;
  }

  /** Resolves to the queue's format version. */
  private async ensureAccountsStream(clients: BrokerClient): Promise<number> {
    const { accountsStream: name } = this.layout;
    const found = await this.ensure(clients, {
      name,
      description: DESCRIPTION,
      subjects: [`${name}.*`],
      max_msgs_per_subject: 1,
    });
    const version = Number(/format (\d+)/.exec(found.description ?? "")?.[1]);
    if (Number.isNaN(version)) throw new UserError(EXIT.config, `the stream ${name} is not newspump's`);
    requireFormat(`the stream ${name}`, version, FORMAT_VERSION);
    return version;
  }

  /**
   * Called before the first message, so that the release which made the queue can still open it after a
   * `status`.
   */
  private async raiseVersion(clients: BrokerClient): Promise<void> {
    if ((await this.ensureAccountsStream(clients)) < FORMAT_VERSION)
      await clients.manager.streams.update(this.layout.accountsStream, { description: DESCRIPTION });
  }

  /** From 2.10 on, nats-server refuses to create a consumer that exists with other settings. */
  private async ensureConsumer(clients: BrokerClient, peer: string, lane: Lane): Promise<ConsumerInfo> {
    const { consumers } = clients.manager;
    const stream = this.layout.stream(peer);
    const ack_wait = nanos(this.settings.takeover);
    const found = await ifExists(consumers.info(stream, lane));
    if (found)
      return found.config.ack_wait === ack_wait ? found : consumers.update(stream, lane, { ack_wait });
    try {
      return await consumers.add(stream, {
        durable_name: lane,
        filter_subject: this.layout.subjects(peer, lane),
        ack_policy: AckPolicy.Explicit,
        ack_wait,
        // Bundles that wait for their time count as unacknowledged, and may be many.
        max_ack_pending: -1,
      });
    } catch (error) {
      if (codeOf(error) !== CODE.consumerExists) throw error;
      return consumers.info(stream, lane);
    }
  }

  ensureStream(clients: BrokerClient, peer: string): Promise<unknown> {
    const name = this.layout.stream(peer);
    // A full stream must refuse new entries, never drop old ones.
    const config = {
      name,
      description: peer,
      subjects: [this.layout.subjects(peer)],
      retention: RetentionPolicy.Workqueue,
      discard: DiscardPolicy.New,
    };
    return this.once(name, () => this.ensure(clients, config));
  }

  /** A stream that exists is left as it is, with whatever limits its administrator has set. */
  private async ensure(
    { manager }: BrokerClient,
    config: Partial<StreamConfig> & { name: string },
  ): Promise<StreamConfig> {
    const found = await ifExists(manager.streams.info(config.name));
    if (found) return found.config;
    const { replicas } = this.settings;
    const add = (max_bytes?: number): Promise<StreamInfo> =>
      manager.streams.add({ ...config, num_replicas: replicas, ...(max_bytes && { max_bytes }) });
    const added = await add().catch(async (error) => {
      if (codeOf(error) !== CODE.maxBytesRequired) throw error;
      const { limits: common, tiers } = await manager.getAccountInfo();
      const limits = tiers?.[`R${replicas}` as "R1"]?.limits ?? common;
      const bounds = [
        RESERVED.most,
        limits.storage_max_stream_bytes,
        limits.max_storage / replicas / RESERVED.streams,
      ];
      return add(Math.floor(Math.min(...bounds.filter((bound) => bound > 0))));
    });
    return added.config;
  }
}
