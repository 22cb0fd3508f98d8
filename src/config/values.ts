// Values as people write them, in feeds.toml and on the command line.

import { isIP } from "node:net";
import { parseDate } from "../article/date.ts";
import { ValueError } from "../base/errors.ts";
import { LONGEST_TIMER, parseDuration, parseRate, parseSize } from "../base/units.ts";
import { parseHashfeed } from "../intake/hashfeed.ts";
import { Wildmat } from "../nntp/wildmat.ts";

function must<T>(value: T | undefined, text: string, expected: string): T {
  if (value === undefined) throw new ValueError(`"${text}" is not ${expected}`);
  return value;
}

export function duration(text: string): number {
  return must(parseDuration(text), text, 'a duration, such as "90s", "15m" or "10d"');
}

/** A duration that a timer is set to. */
export function timeout(text: string): number {
  const value = duration(text);
  return must(
    value > 0 && value <= LONGEST_TIMER ? value : undefined,
    text,
    "a time above zero and up to 24 days",
  );
}

export function age(text: string): number {
  return /^(never|none)$/.test(text)
    ? Infinity
    : must(duration(text) || undefined, text, 'above zero (for no limit, write "never")');
}

export function size(text: string): number {
  return must(parseSize(text), text, 'a size, such as "64KiB" or "1MB"');
}

export function rate(text: string): number {
  if (text === "none") return Infinity;
  const value = parseRate(text);
  return must(
    value !== undefined && value >= 1 ? value : undefined,
    text,
    'a rate, such as "2MB/s" or "100Mbit/s"',
  );
}

export function wholeNumber(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  return (text) => {
    const value = /^\d+$/.test(text) ? Number(text) : Number.NaN;
    return must(value >= least && value <= most ? value : undefined, text, `a whole number ${range}`);
  };
}

export function oneOf<const Choice extends string>(choices: readonly Choice[]): (text: string) => Choice {
  return (text) =>
    must(
      choices.find((choice) => choice === text),
      text,
      `one of ${choices.join(", ")}`,
    );
}

export function wildmat(text: string): string {
  return new Wildmat(text).text;
}

export function hashfeed(text: string): string {
  parseHashfeed(text);
  return text;
}

/** One address, or one of each family with a comma between them. */
export function ipAddress(text: string): string {
  const addresses = text.split(/\s*,\s*/);
  for (const address of addresses) must(isIP(address) || undefined, address, "an IP address");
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
    port !== "" && parsed.port <= 65535 ? parsed : undefined,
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
  const ago = /^\d+$/.test(text) ? undefined : parseDuration(text);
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
      /^(nats|tls):\/\/[^/]+$/.test(url) && URL.canParse(url) ? url : undefined,
      url,
      "of the form nats://host[:port]",
    );
  });
}

/** A program and its first arguments. */
export function command(words: string[]): string[] {
  if (!words[0] || words.some((word) => word.includes("\0"))) throw new ValueError("it must name a program");
  return words;
}

/** As Diablo has them: "20,3-7" is from 20:00 to 21:00 and from 3:00 to 8:00. A range may pass midnight. */
export function hours(text: string): number[] {
  const all = text.split(",").flatMap((range) => {
    const [, first, last = first] = /^\s*(\d\d?)(?:\s*-\s*(\d\d?))?\s*$/.exec(range) ?? [];
    const [from, to] = [Number(first), Math.min(23, Number(last))];
    must(
      from <= 23 && Number(last) <= 24 ? range : undefined,
      range,
      'an hour from 0 to 23, or a range such as "22-6"',
    );
    return Array.from({ length: ((to - from + 24) % 24) + 1 }, (_, step) => (from + step) % 24);
  });
  return [...new Set(all)].sort((a, b) => a - b);
}
