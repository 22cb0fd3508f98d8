// What newsfeeds says about an innfeed: the flags that it is run with, and the sites that feed into it.

import { basename } from "node:path";
import { parseArgs } from "node:util";
import type { NewsfeedsEntry } from "../newsfeeds.ts";

export interface InnfeedChannel {
  /** -y: a site that innfeed.conf lacks is a peer too, and its name is its host's. */
  dynamicPeers: boolean;
  /** -a, -b and -e, under the names of the settings of innfeed.conf that they override. */
  overrides: Record<"news-spool" | "backlog-directory" | "backlog-limit", string | undefined>;
  /** Its own name in newsfeeds. */
  name: string;
  sites: NewsfeedsEntry[];
  place: string;
}

/** innfeed's options that take a value. */
const OPTIONS = Object.fromEntries(
  [..."abcdelopSs"].map((short) => [short, { type: "string", short } as const]),
);

/** The channels that run innfeed, directly or through another program, with a configuration of this name. */
export function innfeedChannels(entries: NewsfeedsEntry[], confFile: string): InnfeedChannel[] {
  return entries.flatMap(({ site, flags, parameter, place }) => {
    const words = parameter.trim().split(/\s+/);
    const program = words.findIndex((word) => /^(start)?innfeed$/.test(basename(word)));
    if (program < 0 || !flags.includes("Tc")) return [];
    const { values } = parseArgs({ args: words.slice(program + 1), options: OPTIONS, strict: false });
    const value = (flag: string): string | undefined =>
      typeof values[flag] === "string" ? values[flag] : undefined;
    if (basename(value("c") ?? "innfeed.conf") !== basename(confFile)) return [];
    return {
      name: site,
      dynamicPeers: values.y === true,
      overrides: { "news-spool": value("a"), "backlog-directory": value("b"), "backlog-limit": value("e") },
      sites: entries.filter(
        (entry) => entry.flags.includes("Tm") && entry.parameter.toLowerCase() === site.toLowerCase(),
      ),
      place,
    };
  });
}
