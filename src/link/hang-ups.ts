// Learns which commands a server hangs up over, so that the next connection does without them.
//
// Only a probing command is left out: one that has an older alternative. Its caller gets a refusal in place
// of the answer. An outage can look like a hang-up, so everything is tried again after a time.

import type { Octets } from "../base/octets.ts";
import { MINUTE, SECOND } from "../base/units.ts";
import { CODE } from "../nntp/codes.ts";
import type { Reply } from "../nntp/reply-parser.ts";
import type { LinkError } from "./link-error.ts";

/** How long until a command, or a better feed method, is tried again. It doubles each time. */
export const FIRST_RETRY = 30 * SECOND;
/** Bounds that doubling. */
export const LONGEST_RETRY = 30 * MINUTE;

const PROBING =
  /^(CAPABILITIES|MODE (STREAM|READER)|COMPRESS|DATE|X?OVER|X?HDR|LISTGROUP|AUTHINFO USER|LIST( \S+)?)(?= |$)/;
const NOT_ASKED: Reply = {
  code: CODE.unknownCommand,
  line: `${CODE.unknownCommand} (not asked, since the server hangs up on it)`,
};

/** The name that a probing command is remembered by; undefined for any other command. */
function probingName(command: Octets): string | undefined {
  // Many servers know LIST ACTIVE only without a wildmat.
  return command.startsWith("LIST ACTIVE ") ? "LIST ACTIVE wildmat" : PROBING.exec(command)?.[0];
}

export class HangUps {
  private readonly standIns = new Map<string, Reply>();
  /** Commands that met one hang-up without a word. */
  private readonly suspects = new Set<string>();
  private retryAt: number | undefined;
  private retryAfter = FIRST_RETRY;

  /** What takes the place of the server's reply, if the command is to be left out. */
  standIn(name: string): Reply | undefined {
    return this.standIns.get(name);
  }

  answered(name: string): void {
    this.suspects.delete(name);
  }

  /** The server refused the command, and hung up before it had answered another. */
  afterRefusal(name: string, reply: Reply): void {
    this.standIns.set(name, reply);
  }

  /** The server hung up in place of an answer. It takes two such, where the older way is slower. */
  withoutAnswer(name: string): void {
    if (name === "CAPABILITIES" || this.suspects.has(name)) this.standIns.set(name, NOT_ASKED);
    else this.suspects.add(name);
  }

  /** Call this before a login. It forgets everything if it is time to try again. */
  expire(now: number): void {
    if (this.retryAt === undefined || now < this.retryAt) return;
    this.retryAfter = Math.min(LONGEST_RETRY, 2 * this.retryAfter);
    this.forget();
  }

  /** Starts the time for which the commands stay left out. */
  keep(now: number): void {
    if (this.standIns.size > 0) this.retryAt ??= now + this.retryAfter;
  }

  forget(): void {
    this.standIns.clear();
    this.suspects.clear();
    this.retryAt = undefined;
  }
}

/** Follows the commands of one connection, to tell which of them a hang-up was over. */
export class HangUpTracker {
  /** The probing command that awaits its reply. */
  private open: string | undefined;
  /** Those that were answered. A later hang-up is not over them. */
  private readonly known = new Set<string>();
  /** The last refusal, and how many answers the connection had given by then. */
  private refused: { answers: number; name: string; reply: Reply } | undefined;
  private password: { answers: number; error: LinkError } | undefined;
  private judged = false;

  constructor(
    private readonly connection: { readonly answers: number; readonly hungUp: boolean },
    private readonly hangUps: HangUps,
    /**
     * Whether a command has no alternative on this connection. Then only an explicit refusal leaves it out.
     */
    private readonly essential: (name: string) => boolean,
  ) {}

  /** Returns a reply if the command must not be sent. */
  asking(command: Octets): Reply | undefined {
    const name = probingName(command);
    this.open = undefined;
    if (name === undefined) return undefined;
    const standIn = this.hangUps.standIn(name);
    if (!standIn && !this.essential(name) && !this.known.has(name)) this.open = name;
    return standIn;
  }

  answered(command: Octets, reply: Reply): void {
    const name = probingName(command);
    this.open = undefined;
    if (name === undefined) return;
    this.hangUps.answered(name);
    // CAPABILITIES is asked again after MODE READER, when another program may be listening.
    if (name !== "CAPABILITIES") this.known.add(name);
    if (reply.code >= CODE.authenticationRequired)
      this.refused = { answers: this.connection.answers, name, reply };
  }

  /** Notes an unclear reply to the password, which means `error` if the server hangs up next. */
  doubtPassword(error: LinkError): void {
    this.password = { answers: this.connection.answers, error };
  }

  /** What a hang-up means, if there has been one and a command explains it. */
  verdict(): LinkError | "older way" | undefined {
    const { answers, hungUp } = this.connection;
    if (!hungUp) return undefined;
    if (this.password?.answers === answers) return this.password.error;
    const refused = this.refused?.answers === answers ? this.refused : undefined;
    if (refused) this.hangUps.afterRefusal(refused.name, refused.reply);
    else if (!this.open) return undefined;
    else if (!this.judged) this.hangUps.withoutAnswer(this.open);
    this.judged = true;
    return "older way";
  }
}
