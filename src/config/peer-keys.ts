// From the keys of a peer, however they were given, to its settings.

import { isIP } from "node:net";
import { settingsOf, tomlName } from "../base/keys.ts";
import { FEED_KEYS, inOrder, type PeerSettings } from "../feed/settings.ts";
import { RULE_KEYS } from "../intake/rules.ts";
import { CONNECTION_KEYS, type LinkSettings } from "../link/settings.ts";
import type { Address } from "../nntp/address.ts";
import { type KeyContext, readCertificates, readKeyFile } from "./key-files.ts";
import type { LinkKeys, PeerKeys } from "./schema.ts";

const SECRET_KEYS = ["password", "passwordFile", "passwordEnv"] as const;
/** What fits in an AUTHINFO line of 512 bytes. */
const LONGEST_CREDENTIAL = 496;

/** `own` wins. One way to give the password replaces any other. */
export function mergeKeys(inherited: PeerKeys, own: PeerKeys): PeerKeys {
  const given = Object.fromEntries(Object.entries(own).filter(([, value]) => value !== undefined));
  const base = { ...inherited };
  if (SECRET_KEYS.some((key) => key in given)) for (const key of SECRET_KEYS) delete base[key];
  return { ...base, ...given };
}

export function readPassword(
  keys: Pick<LinkKeys, (typeof SECRET_KEYS)[number]>,
  context: KeyContext,
): string | undefined {
  const [key, second] = SECRET_KEYS.filter((name) => keys[name] !== undefined).map(tomlName);
  if (key === undefined || context.offline) return undefined;
  if (second) context.complain(second, `${key} is set too; keep one of them`);
  const variable = keys.passwordEnv;
  const password =
    key === "password_file"
      ? readKeyFile(key, keys.passwordFile, context)?.replace(/[\r\n]+$/, "")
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
  const { complain } = context;
  const family = keys.ipFamily === "any" ? undefined : keys.ipFamily;
  if (keys.username !== undefined) checkCredential("username", "user name", keys.username, context);
  const sourceAddresses = keys.sourceAddress?.split(",");
  if (family && sourceAddresses?.every((source) => isIP(source) !== family)) {
    complain("source_address", `it is not an IPv${family} address, as ip_family demands`);
  }
  const tls = {
    ...readCertificates(keys, context),
    verify: keys.tlsVerify ?? true,
    serverName: keys.tlsServerName,
  };
  const password = readPassword(keys, context);
  return { ...settingsOf(CONNECTION_KEYS, keys), address, tls, password, sourceAddresses, family };
}

export function peerSettings(
  name: string,
  address: Address,
  keys: PeerKeys,
  context: KeyContext,
): PeerSettings {
  if ((keys.minSize ?? 0) > (keys.maxSize ?? Infinity))
    context.complain("min_size", "it is larger than max_size");
  if ((keys.delay ?? 0) >= (keys.maxAge ?? Infinity))
    context.complain("delay", "articles would pass max_age before they are sent");
  const link = linkSettings(address, keys, context);
  const rules = settingsOf(RULE_KEYS, keys);
  const peer: PeerSettings = { ...settingsOf(FEED_KEYS, keys), name, link, rules, order: "any" };
  return keys.ordered ? inOrder(peer, "strict") : peer;
}
