// Whether innd would give an article to one entry of newsfeeds. It follows ARTpost and ARTpropagate in innd/art.c,
// and test/inn/site-filter.test.ts compares it with real innd.

import { fieldReader, listItems } from "../article/headers.ts";
import { type Octets, toOctets, toText } from "../base/octets.ts";
import { compilePattern } from "../base/pattern.ts";
import { controlVerb, GROUP_CONTROL_VERBS } from "../intake/control-messages.ts";
import { fieldOf } from "../intake/field-of.ts";
import { parseHashfeed } from "../intake/hashfeed.ts";
import type { Need } from "../intake/rules.ts";
import type { Verdict } from "../nntp/wildmat.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import type { NewsfeedsEntry } from "./newsfeeds.ts";

/** What innd knows besides newsfeeds. */
export interface LocalServer {
  /** The status of each group. Undefined if the active file cannot be read; every group then counts as carried. */
  active: ReadonlyMap<Octets, Octets> | undefined;
  /** What it puts before each Path, in lower case: pathcluster, pathhost and pathalias. */
  ownPath: Octets[];
  wantTrash: boolean;
}

export interface SiteFilter {
  needs: Need;
  wants(info: ArticleInfo): boolean;
  /** The flags that select articles by something that only innd knows. */
  unkept: string[];
}

/** An article as it came to innd. */
interface Arrival {
  info: ArticleInfo;
  groups: Octets[];
  /** Its Path, in lower case. */
  hops: Octets[];
  verb: Octets | undefined;
  /** Whether it has been through this server. */
  stored: boolean;
}

/** These say how a site is fed, and select nothing. */
const OTHER_FLAGS = /^(?:[BFIPSTW]|$)/;

const approved = fieldReader("Approved");
const followupTo = fieldReader("Followup-To");
const injectionInfo = fieldReader("Injection-Info");
const xTrace = fieldReader("X-Trace");

/** `common` has the patterns of ME. Throws a ValueError for a pattern or a share that cannot be read. */
export function siteFilter(entry: NewsfeedsEntry, common: string[], server: LocalServer): SiteFilter {
  const { flags } = entry;
  const argumentsOf = (letter: string): string[] =>
    flags.filter((flag) => flag.startsWith(letter)).map((flag) => flag.slice(1));
  const [checks, kinds] = [argumentsOf("A").join(""), argumentsOf("N").join("")];
  /** 0 stands for no limit, as in innd. */
  const limit = (letter: string, bare: number): number =>
    argumentsOf(letter).reduce((_, text) => (/^\d/.test(text) ? Number.parseInt(text, 10) : bare), 0);
  const atMost = (letter: string, bare: number, count: (arrival: Arrival) => number): Test[] => {
    const most = limit(letter, bare);
    return most > 0 ? [(arrival) => count(arrival) <= most] : [];
  };
  const least = limit(">", 0);
  const [origins, shares] = [argumentsOf("O").at(-1), argumentsOf("Q")];
  const inShare = shares.length > 0 ? shareTest(shares) : undefined;
  const excluded = [...(checks.includes("p") ? [] : [entry.site]), ...entry.exclusions].map((name) =>
    toOctets(name).toLowerCase(),
  );
  const tests: Test[] = [
    subscriptionTest([...common, ...entry.patterns], checks, kinds, server),
    ({ hops }) => !excluded.some((name) => hops.includes(name)),
    distributionTest(entry.distributions.map(toOctets), checks.includes("d")),
    ...atMost("<", 0, sentSize),
    ...(least > 0 ? [(arrival: Arrival) => sentSize(arrival) >= least] : []),
    ...atMost("H", 1, ({ hops }) => hops.length),
    ...atMost("G", 1, ({ groups }) => groups.length),
    ...atMost("U", 1, followups),
    ...atMost("C", 2, (arrival) => arrival.groups.length + followups(arrival) ** 2),
    ...(origins ? [originatorTest(origins.split("/"), checks.includes("O"))] : []),
    ...(inShare ? [({ info }: Arrival) => inShare(info.id)] : []),
  ];
  const kept = server.active ? "cCdejOp" : "cCdjOp";
  return {
    needs: least + limit("<", 0) > 0 ? "size" : "headers",
    wants(info) {
      const arrival = arrivalOf(info, server);
      return tests.every((passes) => passes(arrival));
    },
    unkept: [
      ...[...checks].filter((check) => !kept.includes(check)).map((check) => `A${check}`),
      ...(kinds && !server.active ? [`N${kinds}`] : []),
      ...flags.filter((flag) => !OTHER_FLAGS.test(flag) && !/^[<>ACGHNOQU]/.test(flag)),
    ],
  };
}

type Test = (arrival: Arrival) => boolean;

function arrivalOf(info: ArticleInfo, { ownPath }: LocalServer): Arrival {
  // Any character that a host's name cannot hold ends a hop, so "a!!b" has three.
  const hops = [...(fieldOf(info, "Path") ?? "").toLowerCase().matchAll(/[ \t]*(?=[^ \t])([\w.-]*).?/gs)].map(
    ([, hop = ""]) => hop,
  );
  const length = hops.length;
  for (const name of ownPath) if (hops[0] === name) hops.shift();
  const verb = controlVerb(info);
  const groups = listItems(fieldOf(info, "Newsgroups")).map((group) =>
    verb ? group.replace(/(?<=.)\.ctl$/, "") : group,
  );
  return { info, groups, hops, verb, stored: hops.length < length };
}

/** innd takes the last pattern that matches. Unlike in a wildmat, there need be none that asks for a group. */
function judgeBy(written: string[]): (group: Octets) => Verdict {
  const patterns = written.map((pattern) => {
    const verdict: Verdict = pattern.startsWith("!") ? "no" : pattern.startsWith("@") ? "poison" : "yes";
    return { verdict, matches: compilePattern(pattern.slice(verdict === "yes" ? 0 : 1), "wildmat") };
  });
  return (group) => {
    const name = toText(group);
    return patterns.findLast(({ matches }) => matches(name))?.verdict ?? "no";
  };
}

function subscriptionTest(patterns: string[], checks: string, kinds: string, server: LocalServer): Test {
  const { active, wantTrash } = server;
  const judge = judgeBy(patterns);
  const control = /[cC](?=[^cC]*$)/.exec(checks)?.[0];
  const subscribes = (group: Octets, status: Octets = active?.get(group) ?? "y"): boolean =>
    judge(group) === "yes" && !(active && kinds.includes(status === "m" ? "u" : "m"));
  return ({ info, groups, verb, stored }) => {
    if (groups.some((group) => judge(group) === "poison") || (control === "C" && !verb)) return false;
    const makesGroups = GROUP_CONTROL_VERBS.includes(verb ?? "") && Boolean(approved(info.headers ?? ""));
    // innd would have turned this away, so it is from an archive or its groups have been removed since.
    const foreign = !makesGroups && !groups.some((group) => active?.has(group)) && !(stored && wantTrash);
    let [wanted, accepted, filed] = [false, false, false];
    for (const group of groups) {
      const status = foreign || !active ? "y" : active.get(group);
      if (status === undefined && !makesGroups && checks.includes("e")) return false;
      if (status === undefined) {
        wanted ||= (makesGroups || (wantTrash && checks.includes("j"))) && judge(group) === "yes";
        accepted ||= makesGroups;
      } else if (status !== "x") {
        wanted ||= subscribes(group, status);
        accepted = true;
        filed ||= status !== "j";
      }
    }
    if (!verb || !accepted) return wanted || (!filed && subscribes("junk"));
    const own = `control.${verb}`;
    return control !== "c" && (wanted || subscribes(active?.has(own) === false ? "control" : own));
  };
}

/** The first that names a distribution decides. One that is not named is wanted only among exceptions. */
function distributionTest(listed: Octets[], required: boolean): Test {
  const names = listed.map((name) => name.replace(/^!/, ""));
  const othersWanted = listed.length === 0 || listed.some((name) => name.startsWith("!"));
  const wanted = (name: Octets): boolean => {
    // innd minds the case of the first letter alone.
    const at = names.findIndex((each) => each[0] === name[0] && each.toLowerCase() === name.toLowerCase());
    return at < 0 ? othersWanted : listed[at] === names[at];
  };
  return ({ info }) => {
    const own = listItems(fieldOf(info, "Distribution"));
    return own.length === 0 ? !required : own.some(wanted);
  };
}

function originatorTest(patterns: string[], unknownWanted: boolean): Test {
  const compiled = (poison: boolean): ((name: string) => boolean)[] =>
    patterns
      .filter((pattern) => pattern.startsWith("@") === poison)
      .map((pattern) => compilePattern(pattern.slice(Number(poison)), "wildmat"));
  const [wanted, barred] = [compiled(false), compiled(true)];
  return ({ info: { headers = "" } }) => {
    const [injected, traced] = [injectionInfo(headers), xTrace(headers)];
    if (!injected && !traced) return unknownWanted;
    const name = injected
      ? /^(?:\([^)]*\)\s*)*([^; \t]*)/.exec(injected)?.[1]
      : /^([^ ]*) /.exec(traced ?? "")?.[1];
    const matching = (matches: (name: string) => boolean): boolean => matches(toText(name ?? ""));
    return name !== undefined && wanted.some(matching) && !barred.some(matching);
  };
}

/** With @, the share is of Diablo's older hash, which is the sum of the message-id's bytes. */
function shareTest(shares: string[]): (id: Octets) => boolean {
  const sum = (id: Octets): number => Buffer.from(id, "latin1").reduce((total, byte) => total + byte, 0);
  const tests = shares.map((share) =>
    share.startsWith("@") ? parseHashfeed(share.slice(1), sum) : parseHashfeed(share),
  );
  return (id) => tests.some((inShare) => inShare(id));
}

function followups({ info, groups }: Arrival): number {
  const value = followupTo(info.headers ?? "");
  if (!value) return groups.length;
  return /^poster(?:\s[^,]*)?$/i.test(value) ? 0 : value.split(",").length;
}

function sentSize({ info: { size, growth = 1 } }: Arrival): number {
  return Math.round(size * growth);
}
