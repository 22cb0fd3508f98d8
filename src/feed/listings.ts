// What a peer says about itself: the groups it carries, and its message of the day.
import { listItems } from "../article/headers.ts";
import type { Octets } from "../base/octets.ts";
import { HOUR, plural } from "../base/units.ts";
import { activeGroups, advertises, list } from "../link/lists.ts";
import type { Login } from "../link/login.ts";
import type { Facts } from "../spool/reader/jobs.ts";
import type { Environment } from "./context.ts";
import type { PeerSettings } from "./settings.ts";

const REFRESH = HOUR;
const MOTD_LINES = 50;

export class Listings {
  private carried: Set<Octets> | undefined;
  private motd = "";
  private hasMotd = false;
  private askedAt: number | undefined;

  constructor(
    private readonly environment: Environment,
    private readonly settings: PeerSettings,
  ) {}

  get filters(): boolean {
    return this.carried !== undefined;
  }

  /** Whether it is worth a new connection to ask again. */
  get stale(): boolean {
    return (this.settings.onlyCarriedGroups || this.hasMotd) && this.due;
  }

  private get due(): boolean {
    return this.askedAt === undefined || performance.now() - this.askedAt >= REFRESH;
  }

  carries({ newsgroups }: Facts): boolean {
    const { carried } = this;
    return !carried || listItems(newsgroups).some((group) => carried.has(group));
  }

  /** Returns whether the carried groups were asked for. */
  async refresh(login: Login): Promise<boolean> {
    const { due } = this;
    // Noted first: a server that hangs up on LIST must still be fed.
    if (due) this.askedAt = performance.now();
    if (due || this.hasMotd) {
      this.hasMotd = false;
      if (this.environment.continuous && advertises(login.capabilities, "MOTD")) await this.readMotd(login);
    }
    if (!due || !this.settings.onlyCarriedGroups) return false;
    await this.readGroups(login);
    return true;
  }

  private async readMotd(login: Login): Promise<void> {
    const { lines = [] } = await list(login, "MOTD");
    this.hasMotd = true;
    if (lines.join("\n") === this.motd) return;
    this.motd = lines.join("\n");
    for (const line of lines.filter((text) => text.trim() !== "").slice(0, MOTD_LINES)) {
      this.environment.log.info(`message of the day: ${login.connection.quote(line)}`, {
        peer: this.settings.name,
      });
    }
  }

  private async readGroups(login: Login): Promise<void> {
    const { log } = this.environment;
    const fields = { peer: this.settings.name };
    this.carried = undefined;
    const triesExtended = !login.capabilities || advertises(login.capabilities, "XACTIVE");
    let listing = triesExtended ? await list(login, "XACTIVE") : undefined;
    if (!listing?.lines?.length) listing = await list(login, "ACTIVE");
    // In LIST ACTIVE, x marks a group that takes no articles (RFC 6048, 3.1).
    const groups = activeGroups(listing.lines ?? []).filter(
      ({ flags }) => listing.keyword === "XACTIVE" || flags !== "x",
    );
    if (groups.length === 0) {
      log.warn(`lists no groups, so all are offered: ${login.connection.quote(listing.reply)}`, fields);
      return;
    }
    this.carried = new Set(groups.map(({ name }) => name));
    log.debug(`carries ${plural(groups.length, "group")}`, fields);
  }
}
