// Asks a peer things on a connection of its own, which is open only while there is something to ask. Nothing
// depends on the answers, so a peer that gives none is not asked again.

import type { Octets } from "../base/octets.ts";
import { SECOND } from "../base/units.ts";
import type { Dial } from "../link/dial.ts";
import { LinkError } from "../link/link-error.ts";
import { activeGroups, list } from "../link/list-command.ts";
import { Login } from "../link/login.ts";
import type { LinkSettings } from "../link/settings.ts";
import { CODE } from "../nntp/codes.ts";

/** An unused connection is closed after this long, since the feed may need its place. */
const IDLE_TIMEOUT = SECOND / 2;
/** Rejected entries wait for the answers, so a login or a reply may take no longer. */
const LONGEST_WAIT = 10 * SECOND;

export class Inquiry {
  private login: Promise<Login> | undefined;
  private active: Promise<Map<Octets, Octets> | undefined> | undefined;
  private open = 0;
  private timer: NodeJS.Timeout | undefined;
  private failed = false;

  constructor(
    private readonly link: LinkSettings,
    private readonly dial: Dial,
    private readonly signal: AbortSignal,
  ) {}

  /** The status of each group that it lists. Undefined if it lists none. */
  groups(): Promise<Map<Octets, Octets> | undefined> {
    this.active ??= this.ask(async (login) => {
      const groups = activeGroups((await list(login, "ACTIVE")).lines ?? []);
      return groups.length > 0 ? new Map(groups.map(({ name, flags }) => [name, flags])) : undefined;
    });
    return this.active;
  }

  async has(id: Octets): Promise<boolean> {
    return (await this.ask((login) => login.ask(`STAT ${id}`)))?.code === CODE.articleExists;
  }

  async close(): Promise<void> {
    const { login } = this;
    clearTimeout(this.timer);
    this.login = undefined;
    await login?.then(({ connection }) => connection.quit()).catch(() => {});
  }

  private async ask<T>(question: (login: Login) => Promise<T>): Promise<T | undefined> {
    if (this.failed) return undefined;
    clearTimeout(this.timer);
    this.open++;
    try {
      this.login ??= this.connect();
      return await question(await this.login);
    } catch (error) {
      if (!(error instanceof LinkError)) throw error;
      this.failed = true;
      return undefined;
    } finally {
      if (--this.open === 0) this.timer = setTimeout(() => void this.close(), IDLE_TIMEOUT).unref();
    }
  }

  private connect(): Promise<Login> {
    const { link, dial } = this;
    const signal = AbortSignal.any([this.signal, AbortSignal.timeout(LONGEST_WAIT)]);
    const login = new Login(
      { ...link, replyTimeout: Math.min(link.replyTimeout, LONGEST_WAIT) },
      { dial, signal },
    );
    return login.run(async () => login);
  }
}
