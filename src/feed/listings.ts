// What a peer lists about itself: the groups that it carries (for `only_carried_groups`), and its message
// of the day. Both are read during a login.

import type { Octets } from "../base/octets.ts";
import { HOUR, MINUTE, plural } from "../base/units.ts";
import { controlVerb, GROUP_CONTROL_VERBS, groupsOf } from "../intake/control-messages.ts";
import { activeGroups, advertises, list } from "../link/list-command.ts";
import type { Login } from "../link/login.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import type { Environment } from "./context.ts";
import type { PeerSettings } from "./settings.ts";

/** How long a listing is trusted. */
const REFRESH = HOUR;
/** Bounds the lines of a message of the day that are logged. */
const MOTD_LINES = 50;

export class Listings {
  private carried: Set<Octets> | undefined;
  private motd = "";
  private hasMotd = false;
  private dueAt = 0;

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
    return performance.now() >= this.dueAt;
  }

  carries(info: ArticleInfo): boolean {
    const { carried } = this;
    // An outdated listing filters nothing. The article that passes makes an idle peer connect, and so list
    // again.
    if (!carried || this.due) return true;
    // RFC 5537, 3.6: these are relayed whether or not the group exists.
    if (GROUP_CONTROL_VERBS.includes(controlVerb(info) ?? "")) {
      // The peer may act on it, and the new group's first articles must not be filtered for an hour.
      this.dueAt = Math.min(this.dueAt, performance.now() + MINUTE);
      return true;
    }
    // With INN's mergetogroups, the group "to" stands for all of to.*.
    return groupsOf(info).some(
      (group) => carried.has(group) || (group.startsWith("to.") && carried.has("to")),
    );
  }

  /** Returns whether the carried groups were asked for. */
  async refresh(login: Login): Promise<boolean> {
    const { due } = this;
    const readsGroups = due && this.settings.onlyCarriedGroups;
    try {
      if (due || this.hasMotd) {
        this.hasMotd = false;
        if (this.environment.continuous && advertises(login.capabilities, "MOTD")) await this.readMotd(login);
      }
      if (readsGroups) await this.readGroups(login);
    } finally {
      // Also after a failure, since a server whose listing is too long must still be fed.
      if (due && !login.startsOver) this.dueAt = performance.now() + REFRESH;
    }
    return readsGroups;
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
