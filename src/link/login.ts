// From nothing to a connection that is ready for work: greeting, TLS, credentials, compression.
// A server that hangs up over a probing command is called again at once, and asked the older way.

import type { TLSSocket } from "node:tls";
import { type Octets, toOctets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import { Capabilities } from "../nntp/capabilities.ts";
import { CODE } from "../nntp/codes.ts";
import type { Reply } from "../nntp/reply-parser.ts";
import { blockLines } from "../nntp/reply-parser.ts";
import { Connection, type Expectation, type Trace } from "./connection.ts";
import type { Candidates, Dial } from "./dial.ts";
import { type HangUps, HangUpTracker } from "./hang-ups.ts";
import { LinkError } from "./link-error.ts";
import { overLimit, refusal } from "./refusal.ts";
import { historyOf } from "./server-history.ts";
import { hasCredentials, type LinkSettings } from "./settings.ts";

/** Bounds the reply to CAPABILITIES. */
const MAX_CAPABILITIES = 64 * KIB;
/** Connections for one login: enough to meet each probing command twice. */
const MOST_CALLS = 24;

export interface LoginOptions {
  dial: Dial;
  /** Closes the connection, during the login only. */
  signal: AbortSignal;
  trace?: Trace;
  /** Whether reading commands are wanted, rather than transit ones. */
  readerMode?: boolean;
  /**
   * Whether another connection has shown that the server streams. Then CAPABILITIES, which takes innd two round
   * trips, is left out unless the login itself depends on it.
   */
  brief?: boolean;
}

export class Login {
  connection!: Connection;
  greeting: Octets = "";
  /** Undefined if the server has no CAPABILITIES command. */
  capabilities: Capabilities | undefined;
  tls: TLSSocket | undefined;
  authenticated = false;
  compressed = false;
  lastReply: Reply | undefined;
  /** The shortest time that a command has taken, in milliseconds. */
  roundTrip = Infinity;

  private readonly hangUps: HangUps;
  /** Of the latest connection, once it has been greeted. */
  private tracker: HangUpTracker | undefined;

  constructor(
    private readonly settings: LinkSettings,
    private readonly options: LoginOptions,
  ) {
    this.hangUps = historyOf(settings).hangUps[options.readerMode ? "reader" : "transit"];
  }

  /** Whether the connection is lost, and `run` will start over on another. */
  get startsOver(): boolean {
    return this.tracker?.verdict() === "older way";
  }

  /**
   * Logs in, then does `more` under the same signal. On failure the connection is closed.
   * `more` is called again, on a new connection, if the server hangs up over a probing command.
   */
  async run<T>(more: () => Promise<T>): Promise<T> {
    const candidates: Candidates = {};
    let turnedAway: LinkError | undefined;
    this.hangUps.expire(performance.now());
    for (let calls = 1; ; calls++) {
      try {
        const result = await this.call(candidates, more);
        this.hangUps.keep(performance.now());
        return result;
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        const greeted = this.tracker !== undefined;
        const verdict = this.tracker?.verdict();
        // An address that connects and gives no welcome is passed over, like one that is down.
        const unserved = !greeted && error.kind !== "connect";
        if (unserved) turnedAway ??= error;
        const again = this.startsOver || (unserved && candidates.addresses?.length);
        if (!again || calls === MOST_CALLS || this.options.signal.aborted) {
          // The older way has failed too, so it may have been an outage all along.
          if (calls > 1) this.hangUps.forget();
          throw verdict instanceof LinkError ? verdict : greeted ? error : (turnedAway ?? error);
        }
        if (greeted) candidates.addresses = undefined;
      }
    }
  }

  /** One command and its reply. A 400 ends the connection, whatever was asked. */
  async ask(command: Octets, expectation?: Expectation): Promise<Reply> {
    const { connection } = this;
    const asked = performance.now();
    const standIn = this.tracker?.asking(command);
    const reply = standIn ?? (await connection.request(command, expectation));
    this.lastReply = reply;
    if (standIn) return standIn;
    this.roundTrip = Math.min(this.roundTrip, performance.now() - asked);
    if (reply.tooLong) throw connection.error;
    if (reply.code === CODE.serviceUnavailable) throw refusal(connection, this.settings, reply);
    this.tracker?.answered(command, reply);
    return reply;
  }

  private async call<T>(candidates: Candidates, more: () => Promise<T>): Promise<T> {
    const { settings } = this;
    const { dial, signal, trace } = this.options;
    this.tracker = this.capabilities = this.tls = undefined;
    this.authenticated = this.compressed = false;
    // Loaded first: from the socket's opening on, nothing may wait while the server can speak.
    const secure = settings.address.tls || settings.starttls ? (await import("./tls.ts")).secure : undefined;
    const deflateLayer = settings.compress ? (await import("./deflate.ts")).deflateLayer : undefined;
    const connection = new Connection(await dial(settings, signal, candidates), settings, trace);
    this.connection = connection;
    const stop = (): unknown => connection.close(new LinkError("closed", "stopped"));
    signal.addEventListener("abort", stop);
    if (signal.aborted) stop();
    try {
      const greeted = connection.request(undefined);
      greeted.catch(() => {});
      if (secure && settings.address.tls) this.tls = await secure(connection, settings);
      this.welcome(await greeted);
      const tracker = new HangUpTracker(connection, this.hangUps, (name) => this.essential(name));
      this.tracker = tracker;
      if (!this.options.brief || settings.starttls || settings.compress || hasCredentials(settings))
        await this.askCapabilities();
      if (this.options.readerMode) await this.enterReaderMode();
      if (secure && !this.tls) {
        await this.startTls();
        this.tls = await secure(connection, settings);
        await this.askCapabilities();
      }
      if (this.sendsCredentials()) await this.authenticate();
      if (this.options.readerMode) this.requireReading();
      if (deflateLayer && (await this.startCompression())) connection.upgrade(deflateLayer);
      const result = await more();
      if (connection.error && tracker.verdict()) throw connection.error;
      // A hang-up over the login's last command may show only once the feed has begun. It is noted for the
      // next login.
      connection.onHangUp = () => tracker.verdict();
      return result;
    } catch (error) {
      connection.close(error instanceof LinkError ? error : new LinkError("closed", "stopped"));
      throw error;
    } finally {
      signal.removeEventListener("abort", stop);
    }
  }

  private essential(command: string): boolean {
    if (command === "MODE READER") return this.capabilities !== undefined;
    return command === "AUTHINFO USER" || (command === "LIST" && this.options.readerMode === true);
  }

  private welcome({ code, line }: Reply): void {
    this.greeting = line;
    if (code === CODE.postingAllowed || code === CODE.postingProhibited) return;
    if (code >= 400) throw this.connection.fail("unavailable", "the server turned us away", line);
    throw this.connection.fail("protocol", "the greeting is not that of a news server", line);
  }

  private async askCapabilities(): Promise<void> {
    const { block } = await this.ask("CAPABILITIES", { block: [CODE.capabilities, MAX_CAPABILITIES] });
    this.capabilities = block === undefined ? undefined : new Capabilities(blockLines(block));
  }

  /** RFC 3977, 5.3: before TLS and credentials, and only where it is needed. */
  private async enterReaderMode(): Promise<void> {
    if (this.capabilities && !this.capabilities.has("MODE-READER")) return;
    const reply = await this.ask("MODE READER");
    if (reply.code === CODE.notPermitted || reply.code === CODE.internalFault)
      throw this.connection.fail("unavailable", "reading is not allowed", reply.line);
    await this.askCapabilities();
  }

  /** A paused or throttled innd lists no MODE-READER, and would say 502 to each article as if it were barred. */
  private requireReading(): void {
    const { capabilities } = this;
    if (
      capabilities?.has("IMPLEMENTATION", "INN") &&
      capabilities.has("IHAVE") &&
      !capabilities.has("READER")
    )
      throw new LinkError("unavailable", "the server takes only feeds now, and no readers");
  }

  private async startTls(): Promise<void> {
    if (this.capabilities && !this.capabilities.has("STARTTLS")) {
      throw new LinkError("tls", "the server does not offer STARTTLS, and nothing is sent without it", true);
    }
    const { code, line } = await this.ask("STARTTLS", { upgrade: CODE.continueWithTls });
    if (code !== CODE.continueWithTls) throw this.connection.fail("tls", "the server refused STARTTLS", line);
  }

  /** RFC 4643, 2.1: a bare AUTHINFO, as from an innd that wants no password, rules them out. */
  private sendsCredentials(): boolean {
    if (!this.capabilities?.hasBare("AUTHINFO")) return hasCredentials(this.settings);
    // Only the reply to a user name tells a server that wants none from one that wants TLS first.
    return this.settings.username !== undefined && !this.tls && this.capabilities.has("STARTTLS");
  }

  private async authenticate(): Promise<void> {
    const { username, password } = this.settings;
    let reply = username === undefined ? undefined : await this.ask(`AUTHINFO USER ${toOctets(username)}`);
    const sendsPassword = password !== undefined && (!reply || reply.code === CODE.passwordRequired);
    if (sendsPassword) reply = await this.ask(`AUTHINFO PASS ${toOctets(password)}`);
    const { code, line } = reply as Reply;
    // RFC 4643, 2.3.2.
    const hint = /[ \t]/.test(`${username}${password}`)
      ? " (not every server keeps white space in them)"
      : "";
    const history = historyOf(this.settings);
    const message = `the credentials were refused${hint}: ${this.connection.quote(line)}`;
    // Credentials that have been good are worth trying again, whatever words the server has now.
    const refused = new LinkError("credentials", message, !history.credentialsAccepted);

    this.authenticated = code === CODE.authenticationAccepted;
    history.credentialsAccepted ||= this.authenticated;
    if (code === CODE.privacyRequired) throw refusal(this.connection, this.settings, { code, line });
    const limit = code >= CODE.authenticationRequired && overLimit(this.connection, { code, line });
    if (limit) throw limit;
    if (code === CODE.authenticationOutOfSequence && username === undefined)
      throw this.connection.fail("credentials", "the server wants a user name too, and none is set", line);
    if (code === CODE.passwordRequired && !sendsPassword)
      throw this.connection.fail("credentials", "the server wants a password too, and none is set", line);
    if (code === CODE.internalFault)
      throw this.connection.fail("unavailable", "the server cannot check passwords now", line);
    // A 5xx says that the server wants no password, as innd's 502 does. Servers older than
    // RFC 4643 say 502 to a wrong one too, and then hang up.
    if (!this.authenticated && code < CODE.unknownCommand) throw refused;
    if (!this.authenticated && sendsPassword) this.tracker?.doubtPassword(refused);
    await this.askCapabilities();
  }

  /** Compression is a wish: a server without it is fed all the same. */
  private async startCompression(): Promise<boolean> {
    if (!this.capabilities?.has("COMPRESS", "DEFLATE")) return false;
    const { code } = await this.ask("COMPRESS DEFLATE", { upgrade: CODE.compressionActive });
    this.compressed = code === CODE.compressionActive;
    return this.compressed;
  }
}
