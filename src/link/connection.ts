// One NNTP connection: writes in order, parses replies, and gives up on a server that stalls.
// Replies go to `request`s while any is open, and otherwise to the consumer.

import { Socket } from "node:net";
import type { Duplex } from "node:stream";
import Denque from "denque";
import { cause } from "../base/errors.ts";
import { type Octets, toOctets, toText } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import { CODE } from "../nntp/codes.ts";
import type { Reply } from "../nntp/reply-parser.ts";
import { type Receiver, ReplyParser, ReplyTooLong, type Skimmer } from "../nntp/reply-parser.ts";
import { limitUnsent } from "../os/socket.ts";
import { LinkError, type LinkErrorKind } from "./link-error.ts";
import { historyOf } from "./server-history.ts";
import type { LinkSettings } from "./settings.ts";
import { Watchdog } from "./watchdog.ts";
import { Writer } from "./writer.ts";

/** How long the reply to QUIT is waited for. */
const QUIT_WAIT = SECOND;
/** Bounds the bytes of a reply that go into a message. */
const LONGEST_QUOTE = 300;

export interface Expectation {
  /** The codes that a multi-line data block follows, and the most that block may hold. */
  block?: [codes: number | readonly number[], limit: number];
  /** Takes the block as it arrives. The reply's own `block` is then empty. */
  receive?: Receiver;
  /** The code after which the server speaks through another layer. */
  upgrade?: number;
}

export interface Consumer {
  reply(code: number, line: Octets): void;
  /** Takes replies as bytes before they are parsed, as far as it can. */
  skim?: Skimmer;
  /** After the last reply of those that arrived together. */
  replied(): void;
  /** Where the oldest unanswered command ends, in bytes from the connection's start. */
  awaited(): number | undefined;
  closed(error: LinkError): void;
}

export type Trace = (direction: ">" | "<", line: string) => void;

interface Request extends Expectation {
  endOffset: number;
  resolve(reply: Reply): void;
  reject(error: LinkError): void;
}

export class Connection {
  readonly writer: Writer;
  consumer: Consumer | undefined;
  /** Why it is closed. */
  error: LinkError | undefined;
  /** Grows with every reply but a 400. */
  answers = 0;
  /** Whether the server has hung up, said 400 or fallen silent. */
  hungUp = false;
  /** Called when `hungUp` becomes true, before anyone else hears of it. */
  onHangUp: (() => void) | undefined;

  private readonly parser = new ReplyParser(
    (code, line) => this.reply(code, line),
    (bytes, at) => this.skim(bytes, at),
  );
  private readonly requests = new Denque<Request>();
  private readonly watchdog: Watchdog;
  /** The lowest layer, unless that is no TCP socket. */
  private readonly tcp: Socket | undefined;
  /** The reply whose block is arriving. */
  private inBlock: Reply | undefined;

  constructor(
    public socket: Duplex,
    private readonly settings: LinkSettings,
    readonly trace?: Trace,
  ) {
    this.writer = new Writer(socket);
    this.tcp = socket instanceof Socket ? socket : undefined;
    this.watchdog = new Watchdog(
      {
        writer: this.writer,
        awaited: () => this.requests.peekFront()?.endOffset ?? this.consumer?.awaited(),
        close: (error) => this.lost(error),
      },
      settings.replyTimeout,
      historyOf(settings),
    );
    this.attach(socket);
  }

  /** Sends a command, or none to wait for the greeting. Requests may be pipelined. */
  request(command: Octets | undefined, expectation: Expectation = {}): Promise<Reply> {
    return new Promise((resolve, reject) => {
      if (this.error) throw this.error;
      if (command !== undefined) {
        // Callers check what they put in commands. This is the last line of defence.
        if (/[\0\r\n]/.test(command)) throw new LinkError("protocol", "a command cannot hold a line break");
        this.trace?.(">", command.replace(/^(AUTHINFO PASS ).*/, "$1********"));
        this.writer.send([`${command}\r\n`]);
      }
      this.requests.push({ ...expectation, endOffset: this.writer.queued, resolve, reject });
    });
  }

  /** From now on the kernel holds no more unsent data than one write, so that fresh news finds little ahead of it. */
  keepSendQueueShort(): void {
    const { tcp, writer } = this;
    if (!tcp) return;
    writer.onLimit = (limit) => limitUnsent(tcp, limit);
    writer.onLimit(writer.limit);
  }

  /** Puts TLS or compression between here and the socket. */
  upgrade(layer: (socket: Duplex) => Duplex): void {
    this.socket.off("data", this.receive).off("end", this.ended);
    this.socket = this.writer.socket = layer(this.socket);
    this.attach(this.socket);
  }

  /** A reply as people may see it: cut short, and without the password if the server echoed it. */
  quote(line: Octets): string {
    const { password } = this.settings;
    const safe = password ? line.replaceAll(toOctets(password), "********") : line;
    return toText(safe.slice(0, LONGEST_QUOTE)).trim();
  }

  /** Closes for a reason that a reply gave. */
  fail(kind: LinkErrorKind, what: string, line: Octets): LinkError {
    return this.close(new LinkError(kind, `${what}: ${this.quote(line)}`));
  }

  async quit(): Promise<void> {
    const close = (): unknown => this.close(new LinkError("closed", "the session is over"));
    const timer = setTimeout(close, QUIT_WAIT);
    await this.request("QUIT").catch(close);
    clearTimeout(timer);
    close();
  }

  /** Returns the first reason it was closed for. */
  close(error: LinkError): LinkError {
    if (this.error) return this.error;
    this.error = error;
    this.watchdog.stop();
    this.parser.discardRest();
    this.socket.destroy();
    this.writer.abandon();
    while (this.requests.length > 0) this.requests.shift()?.reject(error);
    this.consumer?.closed(error);
    return error;
  }

  private lost(error: LinkError): void {
    this.noteHangUp();
    this.close(error);
  }

  private noteHangUp(): void {
    if (this.error || this.hungUp) return;
    this.hungUp = true;
    this.onHangUp?.();
  }

  private attach(socket: Duplex): void {
    this.watchdog.watch(socket);
    socket.on("data", this.receive).on("end", this.ended).on("close", this.ended);
    socket.on("error", (error) =>
      this.lost(error instanceof LinkError ? error : new LinkError("closed", cause(error))),
    );
  }

  private readonly ended = (): void => {
    this.lost(new LinkError("closed", "the server closed the connection"));
  };

  private readonly receive = (chunk: Buffer): void => {
    if (this.error) return;
    if (this.inBlock) this.watchdog.blockBytes += chunk.length;
    this.watchdog.replying();
    try {
      this.parser.push(chunk);
    } catch (error) {
      if (!(error instanceof ReplyTooLong)) throw error;
      if (this.inBlock) this.requests.shift()?.resolve({ ...this.inBlock, tooLong: true });
      this.close(new LinkError("protocol", error.message));
    }
    if (!this.error) this.consumer?.replied();
  };

  private skim(bytes: DataView, at: number): number {
    const end = this.trace || this.requests.length > 0 ? at : (this.consumer?.skim?.(bytes, at) ?? at);
    if (end > at) this.answers++;
    return end;
  }

  private reply(code: number, line: Octets): void {
    this.trace?.("<", this.quote(line));
    const request = this.requests.peekFront();
    if (code === CODE.serviceUnavailable || !(request || this.consumer)) this.noteHangUp();
    else this.answers++;
    if (!request) {
      if (this.consumer) this.consumer.reply(code, line);
      else this.fail("closed", "the server said, unasked", line);
      return;
    }
    const reply = { code, line };
    if (request.block && [request.block[0]].flat().includes(code)) {
      this.inBlock = reply;
      this.parser.expectBlock(
        request.block[1],
        (block) => {
          this.inBlock = undefined;
          this.requests.shift()?.resolve({ ...reply, block });
        },
        request.receive,
      );
      return;
    }
    // RFC 4642, 2.2.2: nothing that came before the handshake may be taken as coming after it.
    if (code === request.upgrade) this.parser.discardRest();
    this.requests.shift()?.resolve(reply);
  }
}
