// Addresses, dates and patterns as people write them, in feeds.toml and on the command line.

import { isIP } from "node:net";
import { parseDate } from "../article/date.ts";
import { ValueError } from "../base/errors.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { parseDuration } from "../base/units.ts";
import { duration, must, oneOf, refuseDoubt } from "../base/values.ts";
import { Wildmat } from "../nntp/wildmat.ts";

export * from "../base/values.ts";

export function wildmat(text: string): string {
  return new Wildmat(text).text;
}

/** One address, or one of each family with a comma between them. */
export function ipAddress(text: string): string {
  const addresses = text.split(/\s*,\s*/);
  for (const address of addresses) must(isIP(address) > 0, address, "an IP address");
  if (new Set(addresses.map(isIP)).size < addresses.length)
    throw new ValueError(`"${text}" has two addresses of one family`);
  return addresses.join(",");
}

export function ipFamily(text: string): 4 | 6 | "any" {
  const family = oneOf(["4", "6", "any"])(text.replace(/^ipv/i, ""));
  return family === "any" ? family : family === "4" ? 4 : 6;
}

export interface Listen {
  host: string;
  port: number;
}

/** A bare port is on loopback. Port 0 is any free one. */
export function listen(text: string): Listen {
  const [, ipv6, name, port = ""] = /^(?:\[([\da-f:.]+)\]:|([\w.-]*):)?(\d{1,5})$/i.exec(text) ?? [];
  const parsed = { host: ipv6 ?? (name || "127.0.0.1"), port: Number(port) };
  return must(
    port !== "" && parsed.port <= 65535 && parsed,
    text,
    'an address to listen on, such as "127.0.0.1:11990"',
  );
}

export function httpUrl(text: string): string {
  // The text is not repeated: it may hold a password.
  if (!/^https?:\/\//.test(text) || !URL.canParse(text))
    throw new ValueError("it must be an http:// or https:// URL");
  return text;
}

/** A date, in UTC unless it has a zone, or a duration that is counted back from now. */
export function moment(text: string): number {
  const ago = /^\d+$/.test(text) ? undefined : parseDuration(text) && duration(text, refuseDoubt);
  const date = parseDate(text.replace(/^\d{4}$/, "$&-01").replace(/^\d{4}-\d\d$/, "$&-01"));
  return must(
    ago === undefined ? date : Date.now() - ago,
    text,
    'a date, such as "1993-04-20", or an age, such as "10d"',
  );
}

export function natsUrls(text: string): string[] {
  if (text.includes("@"))
    throw new ValueError("the URL cannot hold a user name or password; use the keys for them");
  return text.split(",").map((written) => {
    const url = written.trim();
    return must(
      /^(nats|tls):\/\/[^/]+$/.test(url) && URL.canParse(url) && url,
      url,
      "of the form nats://host[:port]",
    );
  });
}

/** With or without its angle brackets. */
export function messageId(text: string): Octets {
  const id = /^<.*>$/s.test(text) ? text : `<${text}>`;
  return toOctets(must(/^<[^\s<>]+>$/.test(id) && id, text, "a message-id"));
}
