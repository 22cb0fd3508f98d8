// Fetches articles from another news server, pipelined on one connection. What it does not give in one way
// (ways.ts) is asked for in the next.

import { MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../../article/headers.ts";
import { backoff } from "../../../base/backoff.ts";
import type { Log } from "../../../base/log.ts";
import type { Octets } from "../../../base/octets.ts";
import { KIB, SECOND } from "../../../base/units.ts";
import type { Connection } from "../../../link/connection.ts";
import type { Dial } from "../../../link/dial.ts";
import { LinkError } from "../../../link/link-error.ts";
import { Login } from "../../../link/login.ts";
import { refusal } from "../../../link/refusal.ts";
import type { LinkSettings } from "../../../link/settings.ts";
import { formatUrl } from "../../../nntp/address.ts";
import { CODE } from "../../../nntp/codes.ts";
import type { Reply } from "../../../nntp/reply-parser.ts";
import type { Fault } from "../../fault.ts";
import type { GroupPlace } from "../../reference.ts";
import type { Part, Verb, Wanted, Way } from "./fetch-commands.ts";
import { isArticle, Ways } from "./fetch-commands.ts";

/** An unused connection is closed after this long. */
const IDLE_TIMEOUT = 30 * SECOND;
/** Bounds the wait before a server that is down is called again. */
const LONGEST_BACKOFF = 30 * SECOND;
/** An article that came by number must show its message-id within this many bytes. */
const HEADERS_CHECKED = 64 * KIB;
const FOLLOWS: Record<Verb, number> = {
  ARTICLE: CODE.articleFollows,
  HEAD: CODE.headFollows,
  BODY: CODE.bodyFollows,
};
const ABSENT = new Set<number>([
  CODE.noSuchArticle,
  CODE.noSuchNumber,
  CODE.noCurrentArticle,
  CODE.noGroupSelected,
]);
/** These are about the session. Any other failure is about one article or one command. */
const ENDS_SESSION = new Set<number>([
  CODE.serviceUnavailable,
  CODE.wrongMode,
  CODE.authenticationRequired,
  CODE.privacyRequired,
]);

/** `final` is whether no other way is worth a try. */
type Failure = Fault & { final: boolean };

export interface Recipient {
  /** Before an article's first piece. Whatever pieces of it came before are of no use. */
  begin(index: number): void;
  piece(index: number, piece: Octets): void;
  /** With a fault, whatever pieces came are of no use. */
  end(index: number, fault: Fault | undefined): void;
}

export class RemoteServer {
  readonly url: string;
  /** How many articles it has given whole, and how many it has said that it lacks. */
  given = 0;
  lacking = 0;
  private readonly ways = { whole: new Ways("whole"), headers: new Ways("headers") };
  private readonly selectedGroups = new WeakMap<Connection, Octets>();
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
  async fetch(part: Part, wanted: readonly Wanted[], recipient: Recipient): Promise<void> {
    clearTimeout(this.idleTimer);
    this.open++;
    const ways = this.ways[part];
    const faults = new Map<number, Fault>();
    let left = [...wanted.keys()];
    const end = (index: number, fault: Fault | undefined): void => {
      if (fault?.kind === "missing") this.lacking++;
      if (!fault && part === "whole") this.given++;
      recipient.end(index, fault && { kind: fault.kind, cause: fault.cause });
    };
    for (const way of ways.toTry()) {
      if (left.length === 0) break;
      const connection = this.connect();
      const ask = async (index: number): Promise<number[]> => {
        const article = wanted[index] as Wanted;
        if (way.by !== "id" && !article.place) return [index];
        const failure = await this.ask(connection, way, article, index, recipient);
        if (!failure) ways.worked(way);
        if (!failure || failure.final) end(index, failure);
        // That it is not there says more than that a command is unknown.
        else if (faults.get(index)?.kind !== "missing" && (failure.kind === "missing" || !faults.has(index)))
          faults.set(index, failure);
        return failure && !failure.final ? [index] : [];
      };
      // It may be that no article of these is asked for in this way.
      connection.catch(() => {});
      left = (await Promise.all(left.map(ask))).flat();
    }
    for (const index of left) end(index, faults.get(index));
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
    { verbs, by }: Way,
    { id, place }: Wanted,
    index: number,
    recipient: Recipient,
  ): Promise<Failure | undefined> {
    try {
      const connection = await opening;
      if (place && by !== "id") this.select(connection, place, by === "current");
      const argument = by === "id" ? ` ${id}` : by === "number" ? ` ${place?.number}` : "";
      let start: Octets = "";
      const request = (verb: Verb): Promise<Reply> => {
        let begun = false;
        const receive = (piece: Octets): void => {
          if (!begun && verb === "BODY") recipient.piece(index, "\r\n");
          else if (!begun) recipient.begin(index);
          begun = true;
          if (by !== "id" && verb !== "BODY" && start.length < HEADERS_CHECKED) start += piece;
          recipient.piece(index, piece);
        };
        return connection.request(verb + argument, { block: [FOLLOWS[verb], limitOf(verb)], receive });
      };
      const replies = await Promise.all(verbs.map(request));
      const failure = replies
        .map((reply, position) =>
          this.failureOf(connection, reply, verbs[position] as Verb, by === "id" ? id : undefined),
        )
        .find(Boolean);
      if (failure || by === "id" || isArticle(start, id)) return failure;
      return { kind: "missing", cause: `${this.url} has another article under its number`, final: false };
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      return { kind: "unavailable", cause: `${this.url}: ${error.message}`, final: true };
    }
  }

  /** The replies do not matter: if one is a failure, the article does not come or has another id. */
  private select(connection: Connection, { group, number }: GroupPlace, asCurrent: boolean): void {
    if (this.selectedGroups.get(connection) !== group) connection.request(`GROUP ${group}`).catch(() => {});
    this.selectedGroups.set(connection, group);
    if (asCurrent) connection.request(`STAT ${number}`).catch(() => {});
  }

  /** `id` is the one that was asked for, if one was. Throws if the session cannot go on. */
  private failureOf(
    connection: Connection,
    reply: Reply,
    verb: Verb,
    id: Octets | undefined,
  ): Failure | undefined {
    const { code, line, block, tooLong } = reply;
    if (tooLong) return { kind: "invalid", cause: `it is larger than ${limitOf(verb)} bytes`, final: true };
    // What has no @ in it, such as <0>, names no other article.
    const named = /<[^>]*@[^>]*>/.exec(line)?.[0] ?? id;
    if (block !== undefined && (id === undefined || named?.toLowerCase() === id.toLowerCase()))
      return undefined;
    if (block !== undefined || code < CODE.serviceUnavailable || ENDS_SESSION.has(code))
      throw connection.close(refusal(connection, this.settings, reply));
    const cause = `${this.url} said: ${connection.quote(line)}`;
    if (code === CODE.internalFault) return { kind: "unavailable", cause, final: true };
    if (code === CODE.removed) return { kind: "missing", cause, final: true };
    return { kind: ABSENT.has(code) ? "missing" : "unreadable", cause, final: false };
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

function limitOf(verb: Verb): number {
  return verb === "HEAD" ? MAX_HEADER_BYTES : MAX_ARTICLE_BYTES;
}
