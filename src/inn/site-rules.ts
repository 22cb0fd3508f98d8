// Has a `send` to a site of the local newsfeeds keep to that site's entries. Otherwise it would leak the
// articles that innd keeps at home.

import { readFileSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { cause, isAbsent, ValueError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { toOctets } from "../base/octets.ts";
import { mistake } from "../config/migration.ts";
import type { PeerSettings } from "../feed/settings.ts";
import { type Filter, greatestNeed } from "../intake/rules.ts";
import { activeGroups } from "../link/list-command.ts";
import type { InnConf } from "../spool/stores/inn/inn-conf.ts";
import { parseInnfeedConf } from "./import/innfeed-conf.ts";
import { type NewsfeedsEntry, parseNewsfeeds } from "./newsfeeds.ts";
import { type LocalServer, type SiteFilter, siteFilter } from "./site-filter.ts";

const WAY_OUT = "--ignore-newsfeeds sends everything";
/** Settings of inn.conf that change which sites get an article, and that `send` does not follow. */
const UNKEPT_SETTINGS = ["ignorenewsgroups", "mergetogroups"];

/** A peer is a site if that has the peer's name or its host's, or if a feeder's settings give it that host. */
export function withSiteRules(
  peers: PeerSettings[],
  conf: InnConf,
  configured: readonly PeerSettings[],
  log: Log,
): PeerSettings[] {
  const newsfeeds = join(conf.etc, "newsfeeds");
  const entries = readEntries(newsfeeds, log);
  const hosts = [
    ...siteHosts(conf),
    ...configured.map(({ name, link }) => [name, link.address.host] as const),
  ];
  let server: LocalServer | undefined;
  return peers.map((peer) => {
    const host = peer.link.address.host.toLowerCase();
    const atHost = hosts.filter((pair) => pair[1].toLowerCase() === host).map(([site]) => site);
    const named = [peer.name.toLowerCase(), host];
    // Two sites may share a host, so a peer's own name decides if it can.
    const isNamed = entries.some(({ site }) => named.includes(site.toLowerCase()));
    const names =
      isNamed || configured.some(({ name }) => name === peer.name)
        ? named
        : atHost.map((site) => site.toLowerCase());
    const own = entries.filter(({ site }) => site !== "ME" && names.includes(site.toLowerCase()));
    const fields = { peer: peer.name };
    if (own.length === 0) {
      if (entries.length > 0) log.info(`has no entry in ${newsfeeds}, so that holds nothing back`, fields);
      return peer;
    }
    const cannotKeep = (place: string, unkept: string[]): unknown =>
      unkept.length > 0 &&
      log.warn(
        `${place}: cannot keep to ${unkept.join(", ")}, so it may get what innd would withhold`,
        fields,
      );
    log.info(`gets only what ${own.map(({ place }) => place).join(" and ")} allows; ${WAY_OUT}`, fields);
    cannotKeep(
      conf.file,
      UNKEPT_SETTINGS.filter((name) => isOn(conf, name)),
    );
    const filters = own.map((entry) => {
      server ??= localServer(conf, log);
      const filter = filterOf(entry, entries, server);
      cannotKeep(entry.place, filter.unkept);
      return filter;
    });
    const site: Filter = {
      needs: greatestNeed(filters),
      objection: (info) => (filters.some(({ wants }) => wants(info)) ? undefined : "newsfeeds"),
    };
    return { ...peer, rules: { ...peer.rules, site } };
  });
}

/** The host of each site of innfeed.conf and nntpsend.ctl. A file that cannot be understood names none. */
function siteHosts({ etc }: InnConf): (readonly [site: string, host: string])[] {
  const from = (
    name: string,
    parse: (file: string, text: string) => [string, string][],
  ): [string, string][] => {
    try {
      return parse(join(etc, name), readFileSync(join(etc, name), "utf8"));
    } catch {
      return [];
    }
  };
  return [
    ...from("innfeed.conf", (file, text) =>
      [...parseInnfeedConf(file, text).peers].map(([site, [own]]) => [
        site,
        own?.get("ip-name")?.value ?? site,
      ]),
    ),
    ...from("nntpsend.ctl", (_, text) =>
      [...text.matchAll(/^([^#:\s]+):([^:\s]+)/gm)].map(([, site = "", host = ""]) => [site, host]),
    ),
  ];
}

function readEntries(file: string, log: Log): NewsfeedsEntry[] {
  try {
    return parseNewsfeeds(file, readFileSync(file, "utf8"));
  } catch (error) {
    if (!isAbsent(error)) log.warn(`cannot read ${file}, so no site's patterns apply: ${cause(error)}`);
    return [];
  }
}

/** innd puts the patterns of ME before those of each entry that follows it. */
function filterOf(entry: NewsfeedsEntry, all: NewsfeedsEntry[], server: LocalServer): SiteFilter {
  const common = all.slice(0, all.indexOf(entry)).find(({ site }) => site === "ME")?.patterns ?? [];
  try {
    return siteFilter(entry, common, server);
  } catch (error) {
    throw error instanceof ValueError ? mistake(entry.place, `${error.message} (${WAY_OUT})`) : error;
  }
}

function localServer(conf: InnConf, log: Log): LocalServer {
  const { values, db } = conf;
  const file = join(db, "active");
  let active: LocalServer["active"];
  try {
    const groups = activeGroups(readFileSync(file, "latin1").split("\n"));
    active = new Map(groups.map(({ name, flags }) => [name, flags]));
  } catch (error) {
    log.warn(`cannot read ${file}, so every group counts as carried here: ${cause(error)}`);
  }
  const own = [values.get("pathcluster"), values.get("pathhost") ?? hostname(), values.get("pathalias")];
  return {
    active,
    ownPath: own.flatMap((name) => (name ? toOctets(name).toLowerCase() : [])),
    wantTrash: isOn(conf, "wanttrash"),
  };
}

function isOn({ values }: InnConf, name: string): boolean {
  return /^(?:true|on|yes)$/i.test(values.get(name) ?? "");
}
