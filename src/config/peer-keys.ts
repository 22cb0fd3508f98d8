// From the keys of a peer, however they were given, to its settings.

import { isIP } from "node:net";
import { defaultPeer, type ModeSetting, type PeerSettings } from "../feed/settings.ts";
import { defaultLink, type LinkSettings } from "../link/settings.ts";
import type { Address } from "../nntp/address.ts";
import type { KeyContext } from "./key-files.ts";
import { readCertificates, readKeyFile } from "./key-files.ts";

export interface SecretKeys {
  password?: string;
  password_file?: string;
  password_env?: string;
}

export interface LinkKeys extends SecretKeys {
  username?: string;
  starttls?: boolean;
  tls_verify?: boolean;
  tls_ca?: string;
  tls_cert?: string;
  tls_key?: string;
  tls_server_name?: string;
  compress?: boolean;
  source_address?: string;
  ip_family?: 4 | 6 | "any";
  connect_timeout?: number;
  reply_timeout?: number;
}

export interface PeerKeys extends LinkKeys {
  mode?: ModeSetting;
  max_connections?: number;
  idle_timeout?: number;
  max_backoff?: number;
  groups?: string;
  exclude_path?: string[];
  distributions?: string[];
  min_size?: number;
  max_size?: number;
  max_crossposts?: number;
  max_hops?: number;
  hashfeed?: string;
  only_carried_groups?: boolean;
  headers_only?: boolean;
  delay?: number;
  max_age?: number;
  max_backlog?: number;
  rate?: number;
  hours?: number[];
}

const SECRET_KEYS = ["password", "password_file", "password_env"] as const;
/** What fits in an AUTHINFO line of 512 bytes. */
const LONGEST_CREDENTIAL = 496;

/** `own` wins. One way to give the password replaces any other. */
export function mergeKeys<Keys extends SecretKeys>(inherited: Keys, own: Keys): Keys {
  const given = Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined));
  const base = { ...inherited };
  if (SECRET_KEYS.some((key) => key in given)) for (const key of SECRET_KEYS) delete base[key];
  return { ...base, ...given };
}

export function readPassword(keys: SecretKeys, context: KeyContext): string | undefined {
  const [key, second] = SECRET_KEYS.filter((name) => keys[name] !== undefined);
  if (key === undefined || context.offline) return undefined;
  if (second) context.complain(second, `${key} is set too; keep one of them`);
  const variable = keys.password_env;
  const password =
    key === "password_file"
      ? readKeyFile(key, keys.password_file, context)?.replace(/[\r\n]+$/, "")
      : (keys.password ?? process.env[variable ?? ""]);
  if (password !== undefined) checkCredential(key, "password", password, context);
  else if (key === "password_env") context.complain(key, `the environment variable ${variable} is not set`);
  return password;
}

function checkCredential(key: string, what: string, text: string, { complain }: KeyContext): void {
  if (text === "") complain(key, `the ${what} is empty`);
  else if (/[\0\r\n]/.test(text)) complain(key, `the ${what} must be a single line`);
  else if (Buffer.byteLength(text) > LONGEST_CREDENTIAL)
    complain(key, `the ${what} is longer than ${LONGEST_CREDENTIAL} bytes`);
}

export function linkSettings(address: Address, keys: LinkKeys, context: KeyContext): LinkSettings {
  const usual = defaultLink(address);
  const { complain } = context;
  const family = keys.ip_family === "any" ? undefined : keys.ip_family;
  if (keys.username !== undefined) checkCredential("username", "user name", keys.username, context);
  const sourceAddresses = keys.source_address?.split(",");
  if (family && sourceAddresses?.every((source) => isIP(source) !== family)) {
    complain("source_address", `it is not an IPv${family} address, as ip_family demands`);
  }
  const tls = {
    ...readCertificates(keys, context),
    verify: keys.tls_verify ?? true,
    serverName: keys.tls_server_name,
  };
  return {
    address,
    starttls: keys.starttls ?? usual.starttls,
    tls,
    username: keys.username,
    password: readPassword(keys, context),
    compress: keys.compress ?? usual.compress,
    sourceAddresses,
    family,
    connectTimeout: keys.connect_timeout ?? usual.connectTimeout,
    replyTimeout: keys.reply_timeout ?? usual.replyTimeout,
  };
}

export function peerSettings(
  name: string,
  address: Address,
  keys: PeerKeys,
  context: KeyContext,
): PeerSettings {
  const usual = defaultPeer(name, address);
  if ((keys.min_size ?? 0) > (keys.max_size ?? Infinity))
    context.complain("min_size", "it is larger than max_size");
  if ((keys.delay ?? 0) >= (keys.max_age ?? Infinity))
    context.complain("delay", "articles would pass max_age before they are sent");
  return {
    name,
    link: linkSettings(address, keys, context),
    mode: keys.mode ?? usual.mode,
    maxConnections: keys.max_connections ?? usual.maxConnections,
    idleTimeout: keys.idle_timeout ?? usual.idleTimeout,
    maxBackoff: keys.max_backoff ?? usual.maxBackoff,
    rules: {
      groups: keys.groups,
      excludePath: keys.exclude_path,
      distributions: keys.distributions,
      minSize: keys.min_size,
      maxSize: keys.max_size,
      maxCrossposts: keys.max_crossposts,
      maxHops: keys.max_hops,
      hashfeed: keys.hashfeed,
    },
    delay: keys.delay ?? usual.delay,
    maxAge: keys.max_age ?? usual.maxAge,
    maxBacklog: keys.max_backlog ?? usual.maxBacklog,
    rate: keys.rate ?? usual.rate,
    hours: keys.hours,
    headersOnly: keys.headers_only ?? usual.headersOnly,
    order: usual.order,
    onlyCarriedGroups: keys.only_carried_groups ?? usual.onlyCarriedGroups,
  };
}
