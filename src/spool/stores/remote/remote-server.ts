// Fetches articles from another news server by message-id, pipelined on one connection.

import { MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../../article/headers.ts";
import { backoff } from "../../../base/backoff.ts";
import type { Log } from "../../../base/log.ts";
import type { Octets } from "../../../base/octets.ts";
import { SECOND } from "../../../base/units.ts";
import type { Connection } from "../../../link/connection.ts";
import type { Dial } from "../../../link/dial.ts";
import { LinkError } from "../../../link/link-error.ts";
import { Login } from "../../../link/login.ts";
import { refusal } from "../../../link/refusal.ts";
import type { LinkSettings } from "../../../link/settings.ts";
import { formatUrl } from "../../../nntp/address.ts";
import { CODE } from "../../../nntp/codes.ts";
import type { Receiver } from "../../../nntp/reply-parser.ts";
import type { Fault } from "../../fault.ts";

/** An unused connection is closed after this long. */
const IDLE_TIMEOUT = 30 * SECOND;
/** Bounds the wait before a server that is down is called again. */
const LONGEST_BACKOFF = 30 * SECOND;
const ABSENT = new Set<number>([CODE.noSuchArticle, CODE.noSuchNumber, CODE.noCurrentArticle]);

export interface Recipient {
  piece(index: number, piece: Octets): void;
  /** With a fault, whatever pieces came are of no use. */
  end(index: number, fault: Fault | undefined): void;
}

export class RemoteServer {
  readonly url: string;
  private connection: Promise<Connection> | undefined;
  private readonly stopping = new AbortController();
  private open = 0;
  private idleTimer: NodeJS.Timeout | undefined;
  private failures = 0;
  private failure: { error: LinkError; until: number } | undefined;

  constructor(
    readonly settings: LinkSettings,
    private readonly dial: Dial,
    private readonly log: Log,
  ) {
    this.url = formatUrl(settings.address);
  }

  /** A connection in reader mode. */
  login(signal: AbortSignal): Login {
    const { log, url } = this;
    const trace = log.enabled("trace")
      ? (direction: string, line: string) => log.trace(`[${url}] ${direction} ${line}`)
      : undefined;
    return new Login(this.settings, { dial: this.dial, signal, trace, readerMode: true });
  }

  /** Passes on each article's data block as it arrives, still dot-stuffed and without its terminator. */
  async fetch(command: "ARTICLE" | "HEAD", ids: readonly Octets[], recipient: Recipient): Promise<void> {
    clearTimeout(this.idleTimer);
    this.open++;
    const connection = this.connect();
    await Promise.all(
      ids.map(async (id, index) =>
        recipient.end(
          index,
          await this.ask(connection, command, id, (piece) => recipient.piece(index, piece)),
        ),
      ),
    );
    if (--this.open === 0) this.idleTimer = setTimeout(() => void this.hangUp(), IDLE_TIMEOUT).unref();
  }

  async close(): Promise<void> {
    this.stopping.abort();
    clearTimeout(this.idleTimer);
    await this.hangUp();
  }

  private async hangUp(): Promise<void> {
    const { connection } = this;
    this.connection = undefined;
    await connection?.then((open) => open.quit()).catch(() => {});
  }

  private async ask(
    opening: Promise<Connection>,
    command: "ARTICLE" | "HEAD",
    id: Octets,
    receive: Receiver,
  ): Promise<Fault | undefined> {
    const [code, limit] =
      command === "HEAD" ? [CODE.headFollows, MAX_HEADER_BYTES] : [CODE.articleFollows, MAX_ARTICLE_BYTES];
    try {
      const connection = await opening;
      const reply = await connection.request(`${command} ${id}`, { block: [code, limit], receive });
      const quoted = (): string => `${this.url} said: ${connection.quote(reply.line)}`;
      if (reply.tooLong) return { kind: "invalid", cause: `it is larger than ${limit} bytes` };
      if (ABSENT.has(reply.code)) return { kind: "missing", cause: quoted() };
      if (reply.code === CODE.notPermitted || reply.code === CODE.syntaxError)
        return { kind: "unreadable", cause: quoted() };
      const named = /<[^>]*>/.exec(reply.line)?.[0] ?? id;
      if (reply.block === undefined || named.toLowerCase() !== id.toLowerCase()) {
        throw connection.close(refusal(connection, this.settings, reply));
      }
      return undefined;
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      return { kind: "unavailable", cause: `${this.url}: ${error.message}` };
    }
  }

  /** While the server is down, this fails at once, so that nothing queues up behind it. */
  private connect(): Promise<Connection> {
    if (this.connection) return this.connection;
    if (this.failure && performance.now() < this.failure.until) return Promise.reject(this.failure.error);
    const login = this.login(this.stopping.signal);
    const opening = login.run(async () => login.connection);
    const forget = (): void => {
      if (this.connection === opening) this.connection = undefined;
    };
    this.connection = opening;
    opening.then(
      (connection) => {
        this.failures = 0;
        connection.socket.once("close", forget);
      },
      (error: LinkError) => {
        forget();
        this.failure = { error, until: performance.now() + backoff(++this.failures, LONGEST_BACKOFF) };
      },
    );
    return opening;
  }
}
