// Fetches articles from another news server, on one connection. What it does not give in one way
// (fetch-commands.ts) is asked for in the next.
//
// Commands are pipelined until the server first surprises us: with a reply that does not fit its command, as
// when public-inbox lets a 430 overtake a 220, or with a 412 to a message-id, as Synchronet gives. From then on
// it gets one command at a time, after GROUP, and whatever was open is asked for again.

import {
  headerSection,
  MAX_ARTICLE_BYTES,
  MAX_HEADER_BYTES,
  readMessageId,
} from "../../../article/headers.ts";
import { isSameId } from "../../../article/repair-id.ts";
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
import type { Part, Verb, Wanted, Way } from "./fetch-commands.ts";
import { Ways } from "./fetch-commands.ts";
import type { GroupPlace } from "./remote-store.ts";

/** An unused connection is closed after this long. */
const IDLE_TIMEOUT = 30 * SECOND;
/** Bounds the wait before a server that is down is called again. */
const LONGEST_BACKOFF = 30 * SECOND;
/** An article must show its message-id within this many bytes. */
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
  /** Once it has surprised us: resolves when the latest article that was asked for has had its turn. */
  private turn: Promise<unknown> | undefined;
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
    const left = new Map<number, Fault | undefined>(wanted.map((_, index) => [index, undefined]));
    const end = (index: number, fault: Fault | undefined): void => {
      left.delete(index);
      if (fault?.kind === "missing") this.lacking++;
      if (!fault && part === "whole") this.given++;
      recipient.end(index, fault && { kind: fault.kind, cause: fault.cause });
    };
    const pipelined = !this.turn;
    await this.tryWays(this.ways[part], wanted, left, { ...recipient, end });
    // After a surprise, any failure may have been the reply to another command.
    if (pipelined && this.turn) {
      for (const index of left.keys()) left.set(index, undefined);
      await this.tryWays(this.ways[part], wanted, left, { ...recipient, end });
    }
    for (const [index, fault] of left) end(index, fault);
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

  /** Ends the articles that come. `left` keeps the others, each with the failure that says most. */
  private async tryWays(
    ways: Ways,
    wanted: readonly Wanted[],
    left: Map<number, Fault | undefined>,
    recipient: Recipient,
  ): Promise<void> {
    const pipelined = !this.turn;
    const hopeless = new Set<number>();
    for (const way of ways.toTry()) {
      const ask = async (index: number): Promise<void> => {
        const article = wanted[index] as Wanted;
        if (hopeless.has(index) || (way.by !== "id" && !article.place)) return;
        const failure = await this.inTurn(() => this.ask(way, article, index, recipient));
        if (!failure) {
          ways.worked(way);
          return recipient.end(index, undefined);
        }
        if (failure.final) hopeless.add(index);
        // That it is not there says more than that a command is unknown.
        const known = left.get(index);
        if (!known || failure.final || (failure.kind === "missing" && known.kind !== "missing"))
          left.set(index, failure);
      };
      await Promise.all([...left.keys()].map(ask));
      if (pipelined && this.turn) return;
    }
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (!this.turn) return work();
    const result = this.turn.then(work);
    this.turn = result.catch(() => {});
    return result;
  }

  private async ask(
    { verbs, by }: Way,
    { id, place }: Wanted,
    index: number,
    recipient: Recipient,
  ): Promise<Failure | undefined> {
    const pipelined = !this.turn;
    try {
      const connection = await this.connect();
      const argument = by === "id" ? ` ${id}` : by === "number" ? ` ${place?.number}` : "";
      let start: Octets = "";
      const request = (verb: Verb): Promise<Reply> => {
        let begun = false;
        const receive = (piece: Octets): void => {
          if (!begun && verb === "BODY") recipient.piece(index, "\r\n");
          else if (!begun) recipient.begin(index);
          begun = true;
          if (verb !== "BODY" && start.length < HEADERS_CHECKED) start += piece;
          recipient.piece(index, piece);
        };
        return connection.request(verb + argument, { block: [FOLLOWS[verb], limitOf(verb)], receive });
      };
      // If GROUP or STAT fails, the article does not come or has another id.
      const selection = place && (by !== "id" || !pipelined) ? this.select(connection, place, by) : [];
      const commands = [...selection, ...verbs.map((verb) => () => request(verb))];
      const all: Reply[] = pipelined ? await Promise.all(commands.map((send) => send())) : [];
      if (!pipelined) for (const send of commands) all.push(await send());
      const replies = all.slice(selection.length);

      const own = readMessageId(headerSection(start) ?? start);
      const surprise =
        pipelined && replies.find((reply, at) => surprises(reply, verbs[at] as Verb, by, id, own));
      if (surprise) throw this.simplify(connection, surprise);
      const failure = replies
        .map((reply, at) => this.failureOf(connection, reply, verbs[at] as Verb))
        .find(Boolean);
      if (failure || (own ? isSameId(own, id) : by === "id")) return failure;
      const name = by === "id" ? "message-id" : "number";
      return { kind: "missing", cause: `${this.url} has another article under its ${name}`, final: false };
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      return { kind: "unavailable", cause: `${this.url}: ${error.message}`, final: true };
    }
  }

  /** The commands that must come before an article is asked for by its place. */
  private select(
    connection: Connection,
    { group, number }: GroupPlace,
    by: Way["by"],
  ): (() => Promise<Reply>)[] {
    const commands = this.selectedGroups.get(connection) === group ? [] : [`GROUP ${group}`];
    this.selectedGroups.set(connection, group);
    if (by === "current") commands.push(`STAT ${number}`);
    return commands.map((command) => () => connection.request(command));
  }

  /** Ends the pipeline for good. */
  private simplify(connection: Connection, { line }: Reply): LinkError {
    if (!this.turn) {
      const reply = connection.quote(line);
      this.log.info(
        `${this.url} gets one command at a time from now on, after an unexpected reply: ${reply}`,
      );
      this.turn = Promise.resolve();
      this.connection = undefined;
    }
    return connection.fail("protocol", "an unexpected reply", line);
  }

  /** Throws if the session cannot go on. */
  private failureOf(connection: Connection, reply: Reply, verb: Verb): Failure | undefined {
    const { code, line, block, tooLong } = reply;
    if (tooLong) return { kind: "invalid", cause: `it is larger than ${limitOf(verb)} bytes`, final: true };
    if (block !== undefined) return undefined;
    if (code < CODE.serviceUnavailable || ENDS_SESSION.has(code))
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

/** Whether a reply in a pipeline may belong to another command. `own` is the id in the article that came. */
function surprises(
  { code, line, block }: Reply,
  verb: Verb,
  by: Way["by"],
  id: Octets,
  own?: Octets,
): boolean {
  if (block === undefined)
    return code < CODE.serviceUnavailable
      ? code !== FOLLOWS[verb]
      : code === CODE.noGroupSelected && by === "id";
  // RFC 3977 lets a server say <0> for an article that has no id.
  const named = /<(?!0>)[^>]*>/.exec(line)?.[0];
  const ids = [own, named].filter((one) => one) as Octets[];
  return ids.length === 0 || ids.some((one) => !isSameId(one, id));
}
