import { amount, flag, type Settings, settingsOf, text, withDefault } from "../base/keys.ts";
import { MINUTE, SECOND } from "../base/units.ts";
import { timeout } from "../base/values.ts";
import type { Address } from "../nntp/address.ts";

/** The keys of feeds.toml that are settings as they are. config/peer-keys.ts works out the others. */
export const CONNECTION_KEYS = {
  username: text,
  starttls: withDefault(flag, false),
  compress: withDefault(flag, false),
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
