// Every table of feeds.toml, with its keys (base/keys.ts). docs/configuration.md says what each means. Most of a
// peer's keys are declared beside the code that uses them, in the tables that PEER_KEYS joins.

import { resolve } from "node:path";
import { ARTICLE_FORMATS } from "../article/encoding.ts";
import {
  amount,
  flag,
  type Given,
  joined,
  type Key,
  list,
  nonEmpty,
  path,
  refuse,
  text,
  withDefault,
  written,
} from "../base/keys.ts";
import { LOG_FORMATS, LOG_LEVELS } from "../base/log.ts";
import { DAY, MINUTE, SECOND } from "../base/units.ts";
import { FEED_KEYS } from "../feed/settings.ts";
import { RULE_KEYS } from "../intake/rules.ts";
import { CONNECTION_KEYS } from "../link/settings.ts";
import { parseAddress } from "../nntp/address.ts";
import * as value from "./values.ts";

function matching(pattern: RegExp, rule: string): Key<string> {
  return (given) => (pattern.test(nonEmpty(given)) ? text(given) : refuse(rule));
}

/** A program and its first arguments. A name without a slash is left to be looked for on PATH. */
const command: Key<string[]> = (given, directory) => {
  const [program, ...args] = list(given);
  if (!program || [program, ...args].join("").includes("\0")) refuse("it must name a program");
  return [program.includes("/") ? resolve(directory, program) : program, ...args];
};

const secretKeys = { password: text, passwordFile: path, passwordEnv: nonEmpty };
const certificateKeys = { tlsCa: path, tlsCert: path, tlsKey: path };

const linkKeys = {
  url: written(parseAddress),
  ...CONNECTION_KEYS,
  ...secretKeys,
  tlsVerify: flag,
  ...certificateKeys,
  tlsServerName: nonEmpty,
  sourceAddress: written(value.ipAddress),
  ipFamily: amount(value.ipFamily),
};

export const PEER_KEYS = { ...linkKeys, ...FEED_KEYS, ...RULE_KEYS };

export type LinkKeys = Given<typeof linkKeys>;
export type PeerKeys = Given<typeof PEER_KEYS>;

export const SOURCE_TYPES = ["spool", "batch", "server", "diablo"] as const;

export const COMMON_SOURCE_KEYS = {
  type: written(value.oneOf(SOURCE_TYPES)),
  /** The only peers that get its articles. */
  peers: list,
  interval: amount(value.timeout),
  repair: flag,
};
const spool = {
  ...COMMON_SOURCE_KEYS,
  path,
  articleFormat: written(value.oneOf(ARTICLE_FORMATS)),
  settle: amount(value.duration),
};

export const SOURCE_KEYS = {
  spool,
  batch: {
    ...spool,
    spoolRoot: path,
    /** The site in newsfeeds that writes the batch. */
    flush: matching(/^[^\s-]\S*$/, "it must be a site's name in newsfeeds"),
  },
  server: {
    ...COMMON_SOURCE_KEYS,
    ...linkKeys,
    groups: RULE_KEYS.groups,
    start: written(value.oneOf(["oldest", "now"])),
  },
  diablo: {
    ...COMMON_SOURCE_KEYS,
    path,
    spoolRoot: path,
    dicmd: command,
    flushInterval: amount(value.timeout),
  },
};

export const SECTIONS = {
  queue: {
    path,
    url: joined(value.natsUrls),
    name: withDefault(matching(/^[A-Za-z0-9]{1,64}$/, "it may hold only letters and digits"), "newspump"),
    replicas: withDefault(amount(value.wholeNumber(1, 5)), 1),
    takeover: withDefault(amount(value.timeout), 15 * SECOND),
    username: nonEmpty,
    ...secretKeys,
    credentialsFile: path,
    tls: flag,
    ...certificateKeys,
  },
  metrics: {
    listen: amount(value.listen),
    textfile: path,
    pushgateway: written(value.httpUrl),
    job: nonEmpty,
    instance: nonEmpty,
  },
  log: {
    level: written(value.oneOf(LOG_LEVELS)),
    format: written(value.oneOf(LOG_FORMATS)),
    file: path,
    articles: flag,
    innreport: flag,
    innreportInterval: withDefault(amount(value.timeout), 10 * MINUTE),
    syslogSocket: path,
  },
  outcomes: {
    maxAge: withDefault(amount(value.age), 7 * DAY),
    maxSize: withDefault(amount(value.size), 256e6),
  },
  uplink: { rate: FEED_KEYS.rate },
  inn: { conf: path, spill: path },
};
