// innfeed's settings and backlog files, in newspump's terms.

import { readdirSync } from "node:fs";
import { isIP } from "node:net";
import { join, resolve } from "node:path";
import { attempt, errorCode } from "../../base/errors.ts";
import { peerUrl, type TomlTable } from "../../config/migration.ts";
import { parseAddress } from "../../nntp/address.ts";
import type { InnConf } from "../../spool/stores/inn/inn-conf.ts";
import { isHeld } from "../site-lock.ts";
import type { InnfeedChannel } from "./from-newsfeeds.ts";
import type { InnMigration } from "./inn-migration.ts";
import type { InnfeedConf, Scope } from "./innfeed-conf.ts";

/** innfeed limits a backlog in bytes, and a line of one has about this many. */
const BYTES_PER_ENTRY = 100;

/** innfeed's defaults, where a peer may count on them and ours differ. */
const USUAL: Record<string, string> = { "max-connections": "2", "response-timeout": "300" };

const ANY_IPV4 = "0.0.0.0";
const ANY_IPV6 = "::";

const WHY_NOT: [RegExp, string][] = [
  [
    /^(max-queue-size|initial-connections|min-queue-connection|dynamic-.*|host-queue-highwater)$/,
    "the window and the number of connections adapt",
  ],
  [/^no-check-/, 'the switch between modes has fixed thresholds; mode = "check" turns it off'],
  [/^(no-backlog|drop-deferred)$/, "nothing is dropped; max_age and max_backlog bound a backlog"],
  [/^backlog-/, "the queue takes the place of backlog files, and fresh news goes first"],
  [
    /^(status-file|gen-html|stats-.*|connection-stats)$/,
    "see newspump status and stats, the page of listen under [metrics], and innreport under [log]",
  ],
  [/^(log-.*|debug-.*)$/, "see [log]"],
  [
    /^(close-period|initial-reconnect-time|dns-.*)$/,
    "it reconnects by itself, from one second on, and looks the host up each time",
  ],
  [/^input-file$/, "a file of channel lines is read with spill under [inn]"],
  [/^(username|password)$/, "innfeed itself ignores it outside a peer block"],
  [/^(pid-file|initial-sleep|fast-exit|use-mmap|stdio-fdmax|deliver-.*)$/, "it has no counterpart"],
];

/** The backlog of `otherPeers` is looked for too: newsfeeds may no longer show who innfeed -y fed. */
export function fromInnfeed(
  conf: InnfeedConf,
  channels: InnfeedChannel[],
  inn: InnConf | undefined,
  otherPeers: string[],
): InnMigration {
  const { global, peers, siteNotes } = asRun(conf, channels);
  const used = new Set<string>();
  const lookUp = (scopes: Scope[], key: string): string | undefined => {
    const settings = scopes.flatMap((scope) => scope.get(key) ?? []);
    for (const { place } of settings) used.add(`${place} ${key}`);
    return settings[0]?.value ?? USUAL[key];
  };
  const defaults = translate((key) => lookUp([global], key), inn, 0);
  const tables = [...peers].map(([name, scopes]): [string, TomlTable] => {
    const own = (key: string): string | undefined => lookUp(scopes.slice(0, 1), key);
    const inherited = (key: string): string | undefined => lookUp([...scopes, global], key);
    const host = own("ip-name") ?? name;
    const table: TomlTable = { url: peerUrl(host, inherited("port-number")) };
    for (const key of ["username", "password"]) if (own(key)) table[key] = own(key) as string;
    return [name, { ...table, ...translate(inherited, inn, isIP(host)) }];
  });
  // A key can be a default only if every peer has it, since a peer cannot unset one.
  for (const key of Object.keys(defaults))
    if (tables.some(([, table]) => !(key in table))) delete defaults[key];
  for (const [, table] of tables)
    for (const key of Object.keys(defaults)) if (table[key] === defaults[key]) delete table[key];

  const spool = inn?.spool ?? "/var/spool/news";
  const directory = resolve(spool, lookUp([global], "backlog-directory") ?? "innfeed");
  const spoolRoot = lookUp([global], "news-spool");
  const notes = [...new Set([global, ...[...peers.values()].flat()])]
    .flatMap((scope) => [...scope])
    .filter(([key, { place }]) => !used.has(`${place} ${key}`))
    .map(([setting, { place }]) => ({
      place,
      setting,
      why: WHY_NOT.find(([keys]) => keys.test(setting))?.[1] ?? "innfeed does not know it here either",
    }));
  return {
    defaults,
    peers: Object.fromEntries(tables),
    sources: [],
    notes: [...notes, ...siteNotes],
    directory,
    spoolRoot,
    ...backlogIn(directory, [...new Set([...peers.keys(), ...otherPeers])]),
  };
}

/** The configuration with what innfeed's command line adds to it. */
function asRun(
  conf: InnfeedConf,
  channels: InnfeedChannel[],
): InnfeedConf & { siteNotes: InnMigration["notes"] } {
  const [global, peers] = [new Map(conf.global), new Map(conf.peers)];
  const siteNotes: InnMigration["notes"] = [];
  for (const { dynamicPeers, overrides, sites, place } of channels) {
    for (const [key, value] of Object.entries(overrides))
      if (value !== undefined) global.set(key, { value, place });
    for (const setting of ["news-spool", "backlog-directory"] as const) {
      const why = `it is given by a flag; write "${setting}: ${overrides[setting]}" into innfeed.conf before this line is changed, or --backlog-only will not know it`;
      if (overrides[setting] !== undefined) siteNotes.push({ place, setting, why });
    }
    if (dynamicPeers)
      siteNotes.push({ place, setting: "-y", why: "a site that is added later needs a peer in feeds.toml" });
    for (const { site, place } of sites.filter(({ site }) => !peers.has(site))) {
      if (dynamicPeers && attempt(() => parseAddress(site).host) === site) peers.set(site, [new Map()]);
      else {
        const why = "innfeed has no host for this site; its articles will wait for a peer of that name";
        siteNotes.push({ place, setting: site, why });
      }
    }
  }
  return { global, peers, siteNotes };
}

/** `hostFamily` is 4 or 6 for a peer that is given by its address, and otherwise 0. */
function translate(
  get: (key: string) => string | undefined,
  inn: InnConf | undefined,
  hostFamily: number,
): TomlTable {
  const table: TomlTable = {};
  const isOn = (key: string): boolean | undefined =>
    get(key) === undefined ? undefined : /^(true|yes|on)$/i.test(get(key) ?? "");
  const number = (key: string): number => Number(get(key));
  if (isOn("streaming") === false) table.mode = "ihave";
  if (number("max-connections") >= 0) table.max_connections = Math.min(500, number("max-connections") || 500);
  const times = {
    "response-timeout": "reply_timeout",
    "article-timeout": "idle_timeout",
    "max-reconnect-time": "max_backoff",
  };
  for (const [theirs, ours] of Object.entries(times))
    if (number(theirs) > 0) table[ours] = `${number(theirs)}s`;
  if (number("backlog-limit") > 0) table.max_backlog = Math.ceil(number("backlog-limit") / BYTES_PER_ENTRY);

  const [v4, v6] = ["", "6"].map(
    (suffix) => get(`bindaddress${suffix}`) ?? inn?.values.get(`sourceaddress${suffix}`) ?? "any",
  ) as [string, string];
  // innfeed ignores "none" if it is said of both families.
  const excludesOne = (v4 === "none") !== (v6 === "none");
  const family = isOn("force-ipv4") ? 4 : excludesOne ? (v6 === "none" ? 4 : 6) : 0;
  if (family && family === (hostFamily || family)) table.ip_family = family;
  // Each binds only its own family, and leaves the other free.
  const sources = [isIP(v4) === 4 ? v4 : ANY_IPV4, isIP(v6) === 6 ? v6 : ANY_IPV6].filter(
    (source) => isIP(source) === (hostFamily || family || isIP(source)),
  );
  if (sources.some((source) => source !== ANY_IPV4 && source !== ANY_IPV6))
    table.source_address = sources.join(", ");
  return table;
}

function backlogIn(directory: string, peers: string[]): Pick<InnMigration, "backlog" | "running"> {
  let names: string[] = [];
  try {
    names = readdirSync(directory).sort();
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
  }
  // In the order in which innfeed would read them.
  const files = peers.flatMap((peer) =>
    [`${peer}.input`, peer, `${peer}.output`]
      .filter((name) => names.includes(name))
      .map((name) => ({ file: join(directory, name), peer })),
  );
  const dropped = names.filter((name) => name.startsWith("innfeed-dropped."));
  return {
    backlog: [...files, ...dropped.map((name) => ({ file: join(directory, name) }))],
    running: peers.some((peer) => names.includes(`${peer}.lock`) && isHeld(join(directory, `${peer}.lock`))),
  };
}
