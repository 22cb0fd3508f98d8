// From nothing to a connection that is ready for work: greeting, TLS, credentials, compression.
import type { TLSSocket } from "node:tls";
import { type Octets, toOctets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import { Capabilities } from "../nntp/capabilities.ts";
import { CODE } from "../nntp/codes.ts";
import { blockLines } from "../nntp/reply-parser.ts";
import { Connection, type Expectation, type Reply, type Trace } from "./connection.ts";
import type { Dial } from "./dial.ts";
import { LinkError, type LinkErrorKind } from "./link-error.ts";
import { hasCredentials, type LinkSettings } from "./settings.ts";

const MAX_CAPABILITIES = 64 * KIB;

export interface LoginOptions {
  dial: Dial;
  /** Closes the connection, during the login only. */
  signal: AbortSignal;
  trace?: Trace;
  /** For a server that hangs up on commands it does not know. */
  skipCapabilities?: boolean;
  /** Whether reading commands are wanted, rather than transit ones. */
  reader?: boolean;
}

export class Login {
  connection!: Connection;
  greeting: Octets = "";
  /** Undefined if the server has no CAPABILITIES command. */
  capabilities: Capabilities | undefined;
  tls: TLSSocket | undefined;
  authenticated = false;
  compressed = false;
  /** The command that was sent and not answered, if the login failed. */
  unanswered: string | undefined;
  lastReply: Reply | undefined;
  /** The shortest time that a command has taken, in milliseconds. */
  roundTrip = Infinity;

  constructor(
    private readonly settings: LinkSettings,
    private readonly options: LoginOptions,
  ) {}

  /** Logs in, then does `more` under the same signal. On failure the connection is closed. */
  async run<T>(more: () => Promise<T>): Promise<T> {
    const { settings } = this;
    const { dial, signal, trace } = this.options;
    // Loaded first: from the socket's opening on, nothing may wait while the server can speak.
    const secure = settings.address.tls || settings.starttls ? (await import("./tls.ts")).secure : undefined;
    const deflateLayer = settings.compress ? (await import("./deflate.ts")).deflateLayer : undefined;
    const connection = new Connection(await dial(settings, signal), settings, trace);
    this.connection = connection;
    const stop = (): unknown => connection.close(new LinkError("closed", "stopped"));
    signal.addEventListener("abort", stop);
    if (signal.aborted) stop();
    try {
      const greeted = connection.request(undefined);
      greeted.catch(() => {});
      if (secure && settings.address.tls) this.tls = await secure(connection, settings);
      this.welcome(await greeted);
      await this.askCapabilities();
      if (this.options.reader) await this.enterReaderMode();
      if (secure && !this.tls) {
        await this.startTls();
        this.tls = await secure(connection, settings);
        await this.askCapabilities();
      }
      if (this.sendsCredentials()) await this.authenticate();
      if (deflateLayer && (await this.startCompression())) connection.upgrade(deflateLayer);
      return await more();
    } catch (error) {
      connection.close(error instanceof LinkError ? error : new LinkError("closed", "stopped"));
      throw error;
    } finally {
      signal.removeEventListener("abort", stop);
    }
  }

  /** One command and its reply. A 400 ends the connection, whatever was asked. */
  async ask(command: Octets, expectation?: Expectation): Promise<Reply> {
    this.unanswered = command.replace(/^(AUTHINFO \w+) .*/, "$1");
    const asked = performance.now();
    const reply = await this.connection.request(command, expectation);
    this.roundTrip = Math.min(this.roundTrip, performance.now() - asked);
    this.lastReply = reply;
    this.unanswered = undefined;
    if (reply.tooLong) throw this.connection.error;
    if (reply.code === CODE.serviceUnavailable) throw refusal(this.connection, this.settings, reply);
    return reply;
  }

  private welcome({ code, line }: Reply): void {
    this.greeting = line;
    if (code === CODE.postingAllowed || code === CODE.postingProhibited) return;
    if (code >= 400) throw this.connection.fail("unavailable", "the server turned us away", line);
    throw this.connection.fail("protocol", "the greeting is not that of a news server", line);
  }

  private async askCapabilities(): Promise<void> {
    if (this.options.skipCapabilities) return;
    const { block } = await this.ask("CAPABILITIES", { block: [CODE.capabilities, MAX_CAPABILITIES] });
    this.capabilities = block === undefined ? undefined : new Capabilities(blockLines(block));
  }

  /** RFC 3977, 5.3: before TLS and credentials, and only where it is needed. */
  private async enterReaderMode(): Promise<void> {
    if (this.capabilities && !this.capabilities.has("MODE-READER")) return;
    const reply = await this.ask("MODE READER");
    if (reply.code === CODE.notPermitted)
      throw this.connection.fail("unavailable", "reading is not allowed", reply.line);
    await this.askCapabilities();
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
    const refused = (): LinkError =>
      new LinkError("credentials", `the credentials were refused${hint}: ${this.connection.quote(line)}`);

    this.authenticated = code === CODE.authenticationAccepted;
    if (code === CODE.privacyRequired) throw refusal(this.connection, this.settings, { code, line });
    if (code === CODE.authenticationOutOfSequence && username === undefined)
      throw this.connection.fail("credentials", "the server wants a user name too, and none is set", line);
    if (code === CODE.passwordRequired && !sendsPassword)
      throw this.connection.fail("credentials", "the server wants a password too, and none is set", line);
    if (code === CODE.internalFault)
      throw this.connection.fail("unavailable", "the server cannot check passwords now", line);
    // A 5xx says that the server wants no password, as innd's 502 does. Servers older than
    // RFC 4643 say 502 to a wrong one too, and then hang up.
    if (!this.authenticated && code < CODE.unknownCommand) throw refused();
    try {
      await this.askCapabilities();
    } catch (error) {
      throw sendsPassword && !this.authenticated ? refused() : error;
    }
  }

  /** Compression is a wish: a server without it is fed all the same. */
  private async startCompression(): Promise<boolean> {
    if (!this.capabilities?.has("COMPRESS", "DEFLATE")) return false;
    const { code } = await this.ask("COMPRESS DEFLATE", { upgrade: CODE.compressionActive });
    this.compressed = code === CODE.compressionActive;
    return this.compressed;
  }
}

/** What a reply means that any command can get (RFC 3977, 3.2.1), and what to do about it. */
export function refusal(connection: Connection, settings: LinkSettings, { code, line }: Reply): LinkError {
  const because = (kind: LinkErrorKind, what: string): LinkError =>
    new LinkError(kind, `${what}: ${connection.quote(line)}`, kind === "credentials" || kind === "tls");
  switch (code) {
    case CODE.serviceUnavailable:
    case CODE.internalFault:
      return because("unavailable", "the server is not taking work now");
    case CODE.authenticationRequired:
      return hasCredentials(settings)
        ? because("credentials", "the server does not let these credentials in")
        : because("credentials", "the server wants a user name and password, and none is set");
    case CODE.privacyRequired:
      return because("tls", "the server wants TLS (use nntps:// or STARTTLS)");
    case CODE.wrongMode:
      return because("unavailable", "the server must first be put in another mode");
    case CODE.notPermitted:
      return because("unavailable", "the server does not allow this from here");
    default:
      return because("protocol", "unexpected reply");
  }
}
