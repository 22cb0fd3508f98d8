import { MINUTE, SECOND } from "../base/units.ts";
import type { Address } from "../nntp/address.ts";

/** How to reach a news server and be let in. */
export interface LinkSettings {
  address: Address;
  starttls: boolean;
  tls: TlsSettings;
  username?: string;
  password?: string;
  compress: boolean;
  /** At most one of each family. With only one, the other family is not used. */
  sourceAddresses?: string[];
  family?: 4 | 6;
  connectTimeout: number;
  replyTimeout: number;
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
  return {
    address,
    starttls: false,
    tls: { verify: true },
    compress: false,
    connectTimeout: 15 * SECOND,
    replyTimeout: MINUTE,
  };
}

export function hasCredentials({ username, password }: LinkSettings): boolean {
  return username !== undefined || password !== undefined;
}
