import { attempt } from "../base/errors.ts";
import { amount, flag, refuse, type Settings, settingsOf, text, withDefault, written } from "../base/keys.ts";
import { MINUTE, SECOND } from "../base/units.ts";
import { timeout } from "../base/values.ts";
import type { Address } from "../nntp/address.ts";

export interface ProxySettings {
  host: string;
  port: number;
  /** Whether it is given the server's name, which is then never looked up here. */
  resolves: boolean;
  username?: string;
  password?: string;
}

/** "none" undoes a proxy under [defaults]. No message repeats the URL, since it may hold a password. */
export function parseProxy(url: string): ProxySettings | "none" {
  if (url === "none") return url;
  const parts = attempt(() => new URL(url));
  const login = parts && attempt(() => [parts.username, parts.password].map(decodeURIComponent));
  if (
    !parts?.hostname ||
    !login ||
    !/^socks5h?:$/.test(parts.protocol) ||
    !/^\/?$/.test(parts.pathname + parts.search + parts.hash)
  )
    refuse("it must be socks5h://[user:password@]host[:port], the same with socks5, or none");
  if (login.some((word) => Buffer.byteLength(word) > 255))
    refuse("its user name or password is longer than 255 bytes");
  const [username, password] = login.map((word) => word || undefined);
  const host = parts.hostname.replace(/^\[|\]$/g, "");
  return {
    host,
    port: Number(parts.port || 1080),
    resolves: parts.protocol === "socks5h:",
    username,
    password,
  };
}

/** The keys of feeds.toml that are settings as they are. config/peer-keys.ts works out the others. */
export const CONNECTION_KEYS = {
  username: text,
  starttls: withDefault(flag, false),
  compress: withDefault(flag, false),
  proxy: written(parseProxy),
  connectTimeout: withDefault(amount(timeout), 15 * SECOND),
  replyTimeout: withDefault(amount(timeout), MINUTE),
};

/** How to reach a news server and be let in. */
export interface LinkSettings extends Settings<typeof CONNECTION_KEYS> {
  address: Address;
  tls: TlsSettings;
  password?: string;
  /** At most one of each family. With only one, the other family is not used. */
  sourceAddresses?: string[];
  family?: 4 | 6;
}

export interface TlsSettings {
  verify: boolean;
  /** PEM text. */
  ca?: string;
  cert?: string;
  key?: string;
  /** The name that the certificate must carry, if not the host's. */
  serverName?: string;
}

export function defaultLink(address: Address): LinkSettings {
  return { ...settingsOf(CONNECTION_KEYS), address, tls: { verify: true } };
}

export function hasCredentials({ username, password }: LinkSettings): boolean {
  return username !== undefined || password !== undefined;
}
