// Finds out what a peer is and can do. It sends no article.

import type { TLSSocket } from "node:tls";
import { parseDate } from "../article/date.ts";
import type { Octets } from "../base/octets.ts";
import type { Method } from "../feed/control/fallback.ts";
import { isForReaders, negotiate } from "../feed/session/negotiate.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { LinkError } from "../link/link-error.ts";
import { advertises, type ListKeyword, list } from "../link/list-command.ts";
import { Login, type LoginOptions } from "../link/login.ts";
import { hasCredentials } from "../link/settings.ts";
import { formatUrl } from "../nntp/address.ts";
import { CODE } from "../nntp/codes.ts";
import { Wildmat } from "../nntp/wildmat.ts";

/** Of a list of groups, this many lines are kept unless groups were asked for. */
const SAMPLE = 20;
/** Bounds the lines that are shown of any other reply. */
const MOST_LINES = 1000;

export interface Certificate {
  protocol: string | null;
  cipher: string;
  subject: string;
  issuer: string;
  names: string;
  valid_until: string;
  sha256: string;
  /** Why it is not trusted; null if it is. */
  problem: string | null;
}

export interface ListResult {
  supported: boolean;
  /** The keyword that answered, which may be a fall-back. */
  keyword: ListKeyword;
  count: number;
  lines: string[];
}

export interface Findings {
  peer: string;
  url: string;
  greeting: string | null;
  software: string | null;
  capabilities: string[] | null;
  tls: Certificate | null;
  credentials: "none given" | "required" | "accepted" | "not needed" | "refused" | null;
  round_trip_seconds: number | null;
  /** Positive if the peer's clock is ahead. */
  clock_skew_seconds: number | null;
  method: Method | "none" | null;
  /** Whether the server has shown that it takes a feed from here. */
  let_in: boolean;
  lists: Partial<Record<"motd" | "subscriptions" | "prettynames" | "xactive", ListResult>>;
  error: string | null;
}

const LISTS = {
  motd: ["MOTD"],
  subscriptions: ["SUBSCRIPTIONS"],
  prettynames: ["PRETTYNAMES", "NEWSGROUPS"],
  xactive: ["XACTIVE", "ACTIVE"],
} as const;

export class Probe {
  readonly findings: Findings;
  error: LinkError | undefined;

  constructor(
    private readonly settings: PeerSettings,
    private readonly options: LoginOptions,
    private readonly groups: string | undefined,
    /** Whether it may ask about a made-up message-id. */
    private readonly offers: boolean = false,
  ) {
    this.findings = {
      ...{
        peer: settings.name,
        url: formatUrl(settings.link.address),
        greeting: null,
        software: null,
        capabilities: null,
        tls: null,
      },
      ...{
        credentials: null,
        round_trip_seconds: null,
        clock_skew_seconds: null,
        method: null,
        let_in: false,
        lists: {},
        error: null,
      },
    };
  }

  async run(): Promise<void> {
    try {
      const switches = await this.session(false, (login) => this.lookAt(login));
      // A mode-switching server answers DATE and LIST only after MODE READER.
      await this.readLists(false);
      if (switches) await this.readLists(true);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      this.error = error;
      this.findings.error = error.message;
      if (error.kind === "credentials") this.findings.credentials = "refused";
      if (error.kind === "tls" && !this.findings.tls) await this.lookAtCertificate();
    }
  }

  private async session<T>(
    readerMode: boolean,
    work: (login: Login) => Promise<T>,
    link = this.settings.link,
  ): Promise<T> {
    const login = new Login(link, { ...this.options, readerMode });
    try {
      const result = await login.run(() => work(login));
      await login.connection.quit();
      return result;
    } catch (error) {
      if (login.greeting) this.findings.greeting ??= login.connection.quote(login.greeting);
      throw error;
    }
  }

  /**
   * Fills in the findings about the login and the feed. Returns whether the server may have a reader mode.
   */
  private async lookAt(login: Login): Promise<boolean> {
    const { findings, settings } = this;
    const { connection, capabilities } = login;
    const greeting = connection.quote(login.greeting);
    findings.greeting = greeting;
    findings.capabilities =
      capabilities?.lines.slice(0, MOST_LINES).map((line) => connection.quote(line)) ?? null;
    const named = findings.capabilities
      ?.find((line) => /^IMPLEMENTATION /i.test(line))
      ?.replace(/^\S+ +/, "");
    findings.software =
      named ??
      /\b(INN|Diablo|Leafnode|Cyclone|Typhoon|DNEWS|NNTPRelay)\b( v?[\d.]+\w*)?/i.exec(greeting)?.[0] ??
      null;
    findings.tls = login.tls ? certificateOf(login.tls) : null;
    const given = hasCredentials(settings.link);
    findings.credentials = login.authenticated ? "accepted" : given ? "not needed" : "none given";

    const negotiated = await negotiate(login, settings, "streaming", false);
    const { code } = login.lastReply ?? {};
    const transit = capabilities?.has("IHAVE") ?? true;
    // innd says 203 to anyone. That it wants a password shows only in what it does not advertise.
    const asksForMore = !transit && capabilities?.has("AUTHINFO", "USER") && !capabilities.has("READER");
    const barred = negotiated !== "streaming" && (code === CODE.authenticationRequired || asksForMore);
    if (barred) findings.credentials = given ? "refused" : "required";
    findings.method = barred || (negotiated === "ihave" && !transit) ? "none" : negotiated;
    findings.let_in = findings.method !== "none" && (await this.takesOffers(login, negotiated));
    if (!findings.let_in && negotiated === "ihave") findings.method = "none";
    findings.round_trip_seconds = Math.round(1000 * login.roundTrip) / 1e6;
    return capabilities?.has("MODE-READER") ?? true;
  }

  /**
   * A server may announce a feed and then bar each offer, as with 480 or 502. Only an offer shows that, and
   * CHECK is the one that commits to nothing. An IHAVE is made only if the server has announced nothing at all.
   */
  private async takesOffers(login: Login, method: Method): Promise<boolean> {
    if (method === "ihave") {
      if (login.capabilities || isForReaders(login)) return !isForReaders(login);
      const { code } = await login.ask(`IHAVE <probe.${Date.now()}@newspump.invalid>`);
      // It now waits for the article, so a QUIT would be taken for that.
      if (code === CODE.ihaveWanted || code === CODE.postWanted)
        login.connection.close(new LinkError("closed", "stopped"));
      return (code >= 300 && code < 400) || (code >= CODE.ihaveNotWanted && code <= CODE.ihaveRejected);
    }
    if (!this.offers) return true;
    const reply = await login.ask(`CHECK <probe.${Date.now()}@newspump.invalid>`);
    return [CODE.checkWanted, CODE.checkNotWanted, CODE.checkLater].some((answer) => answer === reply.code);
  }

  /** Asks for whatever is still unknown. Unsupported is a normal answer, even if the server hangs up over it. */
  private async readLists(readerMode: boolean): Promise<void> {
    const { findings } = this;
    for (const [name, [keyword]] of Object.entries(LISTS)) {
      findings.lists[name as keyof typeof LISTS] ??= { supported: false, keyword, count: 0, lines: [] };
    }
    await this.session(readerMode, async (login) => {
      if (findings.clock_skew_seconds === null) await this.readClock(login);
      for (const [name, keywords] of Object.entries(LISTS) as [
        keyof typeof LISTS,
        readonly ListKeyword[],
      ][]) {
        for (const keyword of keywords) {
          const offered =
            !login.capabilities ||
            advertises(login.capabilities, keyword) ||
            keyword === "ACTIVE" ||
            keyword === "NEWSGROUPS";
          if (offered && !findings.lists[name]?.supported)
            findings.lists[name] = await this.readList(login, keyword);
        }
      }
    }).catch((error) => {
      if (!(error instanceof LinkError) || this.options.signal.aborted) throw error;
    });
  }

  private async readClock(login: Login): Promise<void> {
    const asked = Date.now();
    const { line } = await login.ask("DATE");
    const time = /^111 +\d{14}/.test(line)
      ? parseDate(line.replace(/^111 +(....)(..)(..)(..)(..)(..).*/, "$1-$2-$3 $4:$5:$6"))
      : undefined;
    // The answer is in whole seconds, so half a second is added.
    if (time !== undefined)
      this.findings.clock_skew_seconds = Math.trunc((time + 500 - (asked + Date.now()) / 2) / 1000) + 0;
  }

  private async readList(login: Login, keyword: ListKeyword): Promise<ListResult> {
    const { lines } = await list(login, keyword);
    const ofGroups = keyword !== "MOTD" && keyword !== "SUBSCRIPTIONS";
    const wildmat = ofGroups && this.groups !== undefined ? new Wildmat(this.groups) : undefined;
    const matching = (lines ?? []).filter(
      (line: Octets) => !wildmat || wildmat.judge(line.split(/[ \t]/, 1)[0] ?? "") === "yes",
    );
    const shown = matching
      .slice(0, ofGroups && !wildmat ? SAMPLE : MOST_LINES)
      .map((line) => login.connection.quote(line));
    return { supported: lines !== undefined, keyword, count: matching.length, lines: shown };
  }

  /** A certificate that was refused is shown all the same. No password goes over that connection. */
  private async lookAtCertificate(): Promise<void> {
    const { link } = this.settings;
    const anonymous = {
      ...link,
      tls: { ...link.tls, verify: false },
      username: undefined,
      password: undefined,
    };
    const look = async ({ tls }: Login): Promise<void> => {
      this.findings.tls = tls ? certificateOf(tls) : null;
    };
    await this.session(false, look, anonymous).catch(() => {});
  }
}

function certificateOf(socket: TLSSocket): Certificate {
  const certificate = socket.getPeerX509Certificate();
  const oneLine = (name: string = ""): string => name.replaceAll("\n", ", ");
  return {
    protocol: socket.getProtocol(),
    cipher: socket.getCipher().name,
    subject: oneLine(certificate?.subject),
    issuer: oneLine(certificate?.issuer),
    names: certificate?.subjectAltName ?? "",
    valid_until: certificate ? new Date(certificate.validTo).toISOString() : "",
    sha256: certificate?.fingerprint256 ?? "",
    problem: socket.authorized ? null : String(socket.authorizationError),
  };
}
