// Which articles a peer gets. docs/protocol.md says where these keys differ from INN's newsfeeds.

import { listItems } from "../article/headers.ts";
import { amount, type Given, joined } from "../base/keys.ts";
import { type Octets, toOctets, toText } from "../base/octets.ts";
import { compilePattern } from "../base/pattern.ts";
import { oneOf, size, wholeNumber } from "../base/values.ts";
import { Wildmat } from "../nntp/wildmat.ts";
import type { ArticleInfo, Fields } from "../spool/threads/jobs.ts";
import { controlGroup, controlVerb, groupsOf } from "./control-messages.ts";
import { fieldOf } from "./field-of.ts";
import { parseHashfeed } from "./hashfeed.ts";
import { headerMatcher, headerTable } from "./header-patterns.ts";

export const ARTICLE_TYPES = ["binary", "html", "control", "cancel"] as const;
export type ArticleType = (typeof ARTICLE_TYPES)[number];

const namesIn = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);

export function articleTypes(text: string): ArticleType[] {
  return namesIn(text).map(oneOf(ARTICLE_TYPES));
}

export function pathPatterns(text: string): string[] {
  const patterns = namesIn(text);
  for (const pattern of patterns) compilePattern(pattern, "shell");
  return patterns;
}

/** The keys of feeds.toml that say which articles a peer gets. */
export const RULE_KEYS = {
  groups: joined((text) => new Wildmat(text).text),
  excludePath: joined(pathPatterns),
  distributions: joined(namesIn),
  minSize: amount(size),
  maxSize: amount(size),
  maxCrossposts: amount(wholeNumber(1)),
  maxHops: amount(wholeNumber(0)),
  hashfeed: joined((text) => parseHashfeed(text) && text),
  excludeTypes: joined(articleTypes),
  excludeHeaders: headerTable,
  requireHeaders: headerTable,
};

export interface Rules extends Given<typeof RULE_KEYS> {
  /** What the local newsfeeds lets the peer have, in a `send`. */
  site?: Filter;
  /** The rules on the command line of a `send`. */
  flags?: Filter;
}

/**
 * What a rule must know of an article. Each includes those before it. The id is at hand, and the rest costs a read:
 * of the headers, of the start of the body too, or a count of the line ends in that.
 */
const NEEDS = ["nothing", "id", "headers", "body", "size"] as const;
export type Need = (typeof NEEDS)[number];

export function greatestNeed(filters: readonly { needs: Need }[]): Need {
  return NEEDS.findLast((need) => filters.some(({ needs }) => needs === need)) ?? "nothing";
}

/** What an inspection must read for that. */
export function fieldsFor(need: Need): Fields {
  return need !== "nothing" && need !== "id" && need;
}

export interface Filter {
  needs: Need;
  /** The name of the first rule that keeps the article out, if one does. */
  objection(info: ArticleInfo): string | undefined;
}

type Test = (info: ArticleInfo) => boolean;

const IS_OF_TYPE: Record<ArticleType, Test> = {
  binary: ({ content }) => content?.binary === true,
  html: ({ content }) => content?.html === true,
  control: (info) => controlVerb(info) !== undefined,
  cancel: (info) => controlVerb(info) === "cancel",
};

export function compileRules(rules: Rules): Filter {
  const { groups, excludePath, distributions, minSize, maxSize, maxCrossposts, maxHops, hashfeed } = rules;
  const filters: Filter[] = [];
  const add = (name: string, passes: Test, needs: Need = "headers"): unknown =>
    filters.push({ needs, objection: (info) => (passes(info) ? undefined : name) });
  if (minSize !== undefined) add("min_size", ({ size }) => size >= minSize);
  if (maxSize !== undefined) add("max_size", ({ size }) => size <= maxSize);
  if (groups !== undefined && groups.trim() !== "*") add("groups", groupsTest(new Wildmat(groups)));
  if (maxCrossposts !== undefined)
    add("max_crossposts", (info) => listItems(fieldOf(info, "Newsgroups")).length <= maxCrossposts);
  if (maxHops !== undefined) add("max_hops", (info) => sitesOf(info).length - 1 <= maxHops);
  if (excludePath?.length) add("exclude_path", pathTest(excludePath));
  if (distributions?.length) add("distributions", distributionTest(distributions.map(lowerOctets)));
  for (const type of rules.excludeTypes ?? []) {
    const needs = type === "binary" || type === "html" ? "body" : "headers";
    add(`exclude_types.${type}`, (info) => !IS_OF_TYPE[type](info), needs);
  }
  for (const [name, patterns] of Object.entries(rules.excludeHeaders ?? {})) {
    const matches = headerMatcher(name, patterns);
    add(`exclude_headers.${name}`, ({ headers = "" }) => !matches(headers));
  }
  for (const [name, patterns] of Object.entries(rules.requireHeaders ?? {})) {
    const matches = headerMatcher(name, patterns);
    add(`require_headers.${name}`, ({ headers = "" }) => matches(headers));
  }
  for (const further of [rules.site, rules.flags]) if (further) filters.push(further);
  if (hashfeed !== undefined) {
    const inShare = parseHashfeed(hashfeed);
    add("hashfeed", ({ id }) => inShare(id), "id");
  }
  return {
    needs: greatestNeed(filters),
    objection(info) {
      for (const filter of filters) {
        const rule = filter.objection(info);
        if (rule) return rule;
      }
      return undefined;
    },
  };
}

/** Plain names are looked up, since a site may exclude hundreds. */
function pathTest(written: string[]): Test {
  const isPattern = (text: string): boolean => /[*?[\\]/.test(text);
  const names = new Set(written.filter((text) => !isPattern(text)).map(lowerOctets));
  const patterns = written.filter(isPattern).map((pattern) => compilePattern(pattern, "shell"));
  const excluded = (site: Octets): boolean =>
    names.has(site) || patterns.some((matches) => matches(toText(site)));
  return (info) => !sitesOf(info).some(excluded);
}

/**
 * A control message also goes where its control group is asked for. Unlike in newsfeeds, that takes
 * a pattern that names it, so that "*,!local.*" keeps the cancels of local articles at home.
 */
function groupsTest(wildmat: Wildmat): Test {
  return (info) => {
    const verb = controlVerb(info);
    const filedIn = verb && controlGroup(verb);
    const askedFor = filedIn && wildmat.decidingPattern(filedIn)?.startsWith("control");
    return wildmat.wants(askedFor ? [...groupsOf(info), filedIn] : groupsOf(info));
  };
}

function lowerOctets(text: string): Octets {
  return toOctets(text).toLowerCase();
}

/** Without the diagnostics of RFC 5537, such as .POSTED, which start with a dot. */
function sitesOf(info: ArticleInfo): Octets[] {
  return (
    fieldOf(info, "Path")
      ?.toLowerCase()
      .match(/(?<![^! \t])[^!. \t][^! \t]*/g) ?? []
  );
}

/** A distribution that is not listed is wanted only if the list is one of exceptions. */
function distributionTest(listed: Octets[]): Test {
  const othersWanted = listed.some((name) => name.startsWith("!"));
  const wanted = (name: Octets): boolean =>
    !listed.includes(`!${name}`) && (othersWanted || listed.includes(name));
  return (info) => {
    const names = listItems(fieldOf(info, "Distribution")?.toLowerCase());
    return names.length === 0 || names.some(wanted);
  };
}
