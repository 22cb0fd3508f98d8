// innfeed's settings and backlog files, in newspump's terms.
import { readdirSync, readFileSync } from "node:fs";
import { isIP } from "node:net";
import { join, resolve } from "node:path";
import { errorCode } from "../base/errors.ts";
import type { InnConf } from "../spool/inn/inn-conf.ts";
import type { InnfeedConf, Scope } from "./innfeed-conf.ts";
import { type Migration, peerUrl, type Table } from "./migration.ts";

/** innfeed limits a backlog in bytes, and a line of one has about this many. */
const BYTES_PER_ENTRY = 100;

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
    "see newspump status, [metrics], and innreport under [log]",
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

export function fromInnfeed({ global, peers }: InnfeedConf, inn: InnConf | undefined): Migration {
  const used = new Set<string>();
  const lookUp = (scopes: Scope[], key: string): string | undefined => {
    const settings = scopes.flatMap((scope) => scope.get(key) ?? []);
    for (const { place } of settings) used.add(`${place} ${key}`);
    return settings[0]?.value;
  };
  const defaults = translate((key) => lookUp([global], key), inn);
  const tables = [...peers].map(([name, scopes]): [string, Table] => {
    const own = (key: string): string | undefined => lookUp(scopes.slice(0, 1), key);
    const inherited = (key: string): string | undefined => lookUp([...scopes, global], key);
    const table: Table = { url: peerUrl(own("ip-name") ?? name, inherited("port-number")) };
    for (const key of ["username", "password"]) if (own(key)) table[key] = own(key) as string;
    return [name, { ...table, ...translate(inherited, inn) }];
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
    notes,
    spoolRoot,
    ...backlogIn(directory, [...peers.keys()]),
  };
}

function translate(get: (key: string) => string | undefined, inn: InnConf | undefined): Table {
  const table: Table = {};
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

  const v4 = get("bindaddress") ?? inn?.values.get("sourceaddress") ?? "any";
  const v6 = get("bindaddress6") ?? inn?.values.get("sourceaddress6") ?? "any";
  const family = isOn("force-ipv4") || v6 === "none" ? 4 : v4 === "none" ? 6 : undefined;
  if (family) table.ip_family = family;
  const source = [v4, v6].find((address) => isIP(address) && isIP(address) === (family ?? isIP(address)));
  if (source) table.source_address = source;
  return table;
}

function backlogIn(directory: string, peers: string[]): Pick<Migration, "backlog" | "running"> {
  let names: string[] = [];
  try {
    names = readdirSync(directory).sort();
  } catch (error) {
    if (errorCode(error) !== "ENOENT") throw error;
  }
  // In the order in which innfeed would read them.
  const files = peers.flatMap((peer) =>
    [`${peer}.input`, peer, `${peer}.output`].map((name) => ({ name, peer })),
  );
  const dropped = names
    .filter((name) => name.startsWith("innfeed-dropped."))
    .map((name) => ({ name, peer: undefined }));
  return {
    backlog: [...files.filter(({ name }) => names.includes(name)), ...dropped].map(({ name, peer }) => ({
      file: join(directory, name),
      peer,
    })),
    running: peers.some((peer) => names.includes(`${peer}.lock`) && isAlive(join(directory, `${peer}.lock`))),
  };
}

function isAlive(lockFile: string): boolean {
  try {
    const pid = Number(readFileSync(lockFile, "utf8"));
    // Signal 0 only asks whether the process exists.
    return pid > 0 && process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === "EPERM";
  }
}
