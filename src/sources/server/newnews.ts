// What to ask a server that can list articles only by NEWNEWS, which goes by its clock (RFC 3977, 7.4).

import { type Octets, toOctets } from "../../base/octets.ts";
import { DAY, MINUTE, SECOND } from "../../base/units.ts";
import type { Marks } from "../../queue/queue.ts";
import { type Pattern, patternKey } from "./server-marks.ts";

/** RFC 3977, 3.1 allows a command 497 octets of arguments, and NEWNEWS needs 20 for its time. */
export const LONGEST_WILDMAT = 477;
/** How far our clock may be ahead of a server that does not tell its own. */
export const CLOCK_MARGIN = 10 * MINUTE;
/** DATE has whole seconds, and its reply takes time. */
const DRIFT = 3 * SECOND;

export interface Query {
  wildmat: Octets;
  since: number;
}

export interface QueryContext {
  marks: Marks;
  prefix: Octets;
  groups: string;
  patterns: readonly Pattern[];
  start: "oldest" | "now";
  /** By the server's clock. */
  now: number;
}

/** As yyyymmddhhmmss. */
export function formatTime(time: number): string {
  return new Date(Math.max(0, time)).toISOString().replace(/\D/g, "").slice(0, 14);
}

export function parseTime(digits: string): number {
  return Date.parse(digits.replace(/^(....)(..)(..)(..)(..)(..)$/, "$1-$2-$3T$4:$5:$6Z"));
}

export function wildmatOf(groups: string): Octets {
  return toOctets(groups).replace(/\s/g, "").replaceAll("@", "!");
}

export function queries(context: QueryContext): Query[] {
  const { groups, patterns, start, now } = context;
  const wildmat = wildmatOf(groups);
  const own = lastAsked(context, groups);
  if (own !== undefined) return [{ wildmat, since: own }];
  // The groups have been changed. Those that were read before go on, and the others start as `start` says.
  const earlier = patterns.filter(({ time }) => time > (patterns[0]?.time ?? 0) - DAY);
  if (earlier.length === 0) return [{ wildmat, since: start === "now" ? now : 0 }];
  const goingOn = {
    wildmat,
    since: Math.min(...earlier.map((pattern) => lastAsked(context, pattern.groups) ?? 0)),
  };
  if (start === "now") return [goingOn];
  const read = earlier.map((pattern) => wildmatOf(pattern.groups)).filter((text) => !text.includes("!"));
  const added = [wildmat, ...read.flatMap((text) => text.split(",").map((pattern) => `!${pattern}`))].join(
    ",",
  );
  return added.length > LONGEST_WILDMAT ? [{ wildmat, since: 0 }] : [goingOn, { wildmat: added, since: 0 }];
}

/** A time by the server's present clock that is not after the last scan with these groups. */
function lastAsked({ marks, prefix, patterns, now }: QueryContext, groups: string): number | undefined {
  const [theirs, ours] = marks.get(patternKey(prefix, "d", groups))?.split(" ") ?? [];
  if (theirs === undefined) {
    // Until now the server listed its groups.
    const pattern = patterns.find((other) => other.groups === groups);
    return pattern && now - Math.abs(Date.now() - pattern.time) - CLOCK_MARGIN;
  }
  const then = parseTime(theirs);
  const elapsed = Date.now() - Number(ours);
  // With no good clock of our own, there is no telling how far back the server's went.
  if (!(elapsed >= 0)) return now < then ? now - DAY : then;
  // If its clock was set back, what came after that bears a time before the last scan.
  return now - elapsed < then - DRIFT ? now - elapsed - DRIFT : then;
}
