// The connection to the brokers, and the streams and consumers that the queue needs there.
import {
  AckPolicy,
  type Consumer,
  DiscardPolicy,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstream,
  jetstreamManager,
  RetentionPolicy,
  type StreamConfig,
} from "@nats-io/jetstream";
import { connect, credsAuthenticator, type NatsConnection, nanos } from "@nats-io/transport-node";
import { cause, EXIT, UserError } from "../../base/errors.ts";
import { SECOND } from "../../base/units.ts";
import { FORMAT_VERSION, type Lane, Layout, type Publication } from "./layout.ts";
import type { BrokerSettings } from "./settings.ts";

export const REQUEST_TIME = 3 * SECOND;
const NOT_FOUND = 404;

export interface Link {
  connection: NatsConnection;
  client: JetStreamClient;
  manager: JetStreamManager;
}

export function isNotFound(error: unknown): boolean {
  return error instanceof JetStreamApiError && error.status === NOT_FOUND;
}

export class Broker {
  readonly layout: Layout;
  /** Called with each new connection. The client keeps one going by itself once it has been made. */
  onConnect: ((connection: NatsConnection) => void) | undefined;
  private link: Promise<Link> | undefined;
  /** What is known to exist there. Any failure forgets it, in case the brokers have lost it. */
  private readonly ensured = new Map<string, Promise<unknown>>();
  private online = true;
  private closed = false;

  constructor(readonly settings: BrokerSettings) {
    this.layout = new Layout(settings.name);
  }

  /** Runs `work` on the brokers. Whatever goes wrong comes out as a UserError that names them. */
  async use<T>(work: (link: Link) => Promise<T>): Promise<T> {
    try {
      if (this.closed) throw new Error("the queue is closed");
      this.link ??= this.open().catch((error) => {
        this.link = undefined;
        throw error;
      });
      const link = await this.link;
      if (!this.online) throw new Error("the connection is lost");
      await this.once("books", () => this.ensureBooks(link));
      return await work(link);
    } catch (error) {
      this.ensured.clear();
      if (error instanceof UserError) throw error;
      const why = cause(error);
      const code = /authoriz|authentic/i.test(why) ? EXIT.credentials : EXIT.workRemains;
      throw new UserError(code, `cannot use the broker at ${this.settings.servers.join(", ")}: ${why}`);
    }
  }

  /** Resolves when the brokers have stored it. */
  publish(peer: string, { subject, data, headers }: Publication): Promise<unknown> {
    return this.use(async (link) => {
      await this.ensureStream(link, peer);
      return link.client.publish(subject, data, { headers });
    });
  }

  consumer(link: Link, peer: string, lane: Lane): Promise<Consumer> {
    const stream = this.layout.stream(peer);
    return this.once(`${stream} ${lane}`, async () => {
      await this.ensureStream(link, peer);
      const info = await link.manager.consumers.add(stream, {
        durable_name: lane,
        filter_subject: this.layout.subjects(peer, lane),
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(this.settings.takeover),
        // Batches that wait for their time count as unacknowledged, and may be many.
        max_ack_pending: -1,
      });
      return link.client.consumers.getConsumerFromInfo(info);
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.link?.then(({ connection }) => connection.close()).catch(() => {});
  }

  private async open(): Promise<Link> {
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
    }
    this.link = undefined;
    this.online = true;
  }

  private once<T>(what: string, make: () => Promise<T>): Promise<T> {
    if (!this.ensured.has(what)) this.ensured.set(what, make());
    return this.ensured.get(what) as Promise<T>;
  }

  private async ensureBooks(link: Link): Promise<void> {
    const { booksStream: name } = this.layout;
    const description = `newspump queue, format ${FORMAT_VERSION}`;
    const found = await this.ensure(link, {
      name,
      description,
      subjects: [`${name}.*`],
      max_msgs_per_subject: 1,
    });
    const version = Number(/format (\d+)/.exec(found.description ?? "")?.[1]);
    if (version <= FORMAT_VERSION) return;
    const problem = version
      ? `has format version ${version}, and this newspump reads up to ${FORMAT_VERSION}: upgrade newspump`
      : "is not newspump's";
    throw new UserError(EXIT.config, `the stream ${name} ${problem}`);
  }

  private ensureStream(link: Link, peer: string): Promise<unknown> {
    const name = this.layout.stream(peer);
    // A full stream must refuse new entries, never drop old ones.
    const config = {
      name,
      subjects: [this.layout.subjects(peer)],
      retention: RetentionPolicy.Workqueue,
      discard: DiscardPolicy.New,
    };
    return this.once(name, () => this.ensure(link, config));
  }

  /** A stream that exists is left as it is, with whatever limits its administrator has set. */
  private async ensure(
    { manager }: Link,
    config: Partial<StreamConfig> & { name: string },
  ): Promise<StreamConfig> {
    try {
      return (await manager.streams.info(config.name)).config;
    } catch (error) {
      if (!isNotFound(error)) throw error;
      return (await manager.streams.add({ ...config, num_replicas: this.settings.replicas })).config;
    }
  }
}
