// What the local newsfeeds lets a site have, as routing rules. A `send` to that site keeps to them, or it would
// leak the groups that innd keeps at home.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cause, isAbsent, ValueError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { mistake } from "../config/migration.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { compileRules, type Filter, type Rules } from "../intake/rules.ts";
import type { InnConf } from "../spool/stores/inn/inn-conf.ts";
import { type NewsfeedsEntry, parseNewsfeeds } from "./newsfeeds.ts";

const WAY_OUT = "--ignore-newsfeeds sends everything";

/** A peer is a site if that has the peer's name, or the name of its host. */
export function withSiteRules(peers: PeerSettings[], { etc }: InnConf, log: Log): PeerSettings[] {
  const entries = readEntries(join(etc, "newsfeeds"), log);
  const common = entries.find(({ site }) => site === "ME")?.patterns ?? [];
  return peers.map((peer) => {
    const names = [peer.name, peer.link.address.host].map((name) => name.toLowerCase());
    const own = entries.filter(({ site }) => site !== "ME" && names.includes(site.toLowerCase()));
    if (own.length === 0) return peer;
    const places = own.map(({ place }) => place).join(" and ");
    log.info(`gets only the groups, distributions and paths that ${places} allows; ${WAY_OUT}`, {
      peer: peer.name,
    });
    const filters = own.flatMap((entry) => rulesOf(entry, common)).map(compileRules);
    const site: Filter = {
      needs: "article",
      objection: (info) => (filters.some((filter) => !filter.objection(info)) ? undefined : "newsfeeds"),
    };
    return { ...peer, rules: { ...peer.rules, site } };
  });
}

function readEntries(file: string, log: Log): NewsfeedsEntry[] {
  try {
    return parseNewsfeeds(file, readFileSync(file, "utf8"));
  } catch (error) {
    if (!isAbsent(error)) log.warn(`cannot read ${file}, so no site's patterns apply: ${cause(error)}`);
    return [];
  }
}

/** None if the entry asks for no group. innd puts the patterns of ME, which are `common`, before each site's. */
function rulesOf(
  { site, exclusions, patterns, distributions, flags, place }: NewsfeedsEntry,
  common: string[],
): Rules[] {
  const groups = [...common, ...patterns].filter((pattern) => !/^[!@]$/.test(pattern));
  if (groups.every((pattern) => /^[!@]/.test(pattern))) return [];
  // With Ap, the site's own name in a Path does not keep the article from it.
  const excludePath = flags.some((flag) => /^A.*p/.test(flag)) ? exclusions : [site, ...exclusions];
  const rules = { groups: groups.join(","), distributions, excludePath };
  try {
    compileRules(rules);
  } catch (error) {
    throw error instanceof ValueError ? mistake(place, `${error.message} (${WAY_OUT})`) : error;
  }
  return [rules];
}
