// Which articles a peer gets. docs/protocol.md says where the rules differ from those of INN's newsfeeds.

import { listItems } from "../article/headers.ts";
import { amount, type Given, joined } from "../base/keys.ts";
import { type Octets, toOctets } from "../base/octets.ts";
import { size, wholeNumber } from "../base/values.ts";
import { Wildmat } from "../nntp/wildmat.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import { controlGroup, controlVerb, groupsOf } from "./control-messages.ts";
import { parseHashfeed } from "./hashfeed.ts";

const names = joined((text) => text.split(/[\s,]+/).filter(Boolean));

/** The keys of feeds.toml that say which articles a peer gets. */
export const RULE_KEYS = {
  groups: joined((text) => new Wildmat(text).text),
  excludePath: names,
  distributions: names,
  minSize: amount(size),
  maxSize: amount(size),
  maxCrossposts: amount(wholeNumber(1)),
  maxHops: amount(wholeNumber(0)),
  hashfeed: joined((text) => parseHashfeed(text) && text),
};

export interface Rules extends Given<typeof RULE_KEYS> {
  /** An article must also pass one of these, as a site may have several entries in newsfeeds. */
  anyOf?: Rules[];
}

export interface Filter {
  /** What it must know of an article. The id is at hand; the rest costs a read. */
  needs: "nothing" | "id" | "article";
  /** The key of the first rule that keeps the article out, if one does. */
  objection(info: ArticleInfo): string | undefined;
}

type Test = (info: ArticleInfo) => boolean;

export function compileRules(rules: Rules): Filter {
  const { groups, excludePath, distributions, minSize, maxSize, maxCrossposts, maxHops, hashfeed } = rules;
  const tests: [key: string, Test][] = [];
  const add = (key: string, test: Test): unknown => tests.push([key, test]);
  if (minSize !== undefined) add("min_size", ({ size }) => size >= minSize);
  if (maxSize !== undefined) add("max_size", ({ size }) => size <= maxSize);
  if (groups !== undefined && groups.trim() !== "*") add("groups", groupsTest(new Wildmat(groups)));
  if (maxCrossposts !== undefined)
    add("max_crossposts", ({ newsgroups }) => listItems(newsgroups).length <= maxCrossposts);
  if (maxHops !== undefined) add("max_hops", ({ path }) => sitesOf(path).length - 1 <= maxHops);
  if (excludePath?.length) {
    const excluded = new Set(excludePath.map(lowerOctets));
    add("exclude_path", ({ path }) => !sitesOf(path).some((site) => excluded.has(site)));
  }
  if (distributions?.length) add("distributions", distributionTest(distributions.map(lowerOctets)));
  const alternatives = rules.anyOf?.map(compileRules);
  if (alternatives) add("newsfeeds", (info) => alternatives.some((filter) => !filter.objection(info)));
  const readsArticle = tests.length > 0;
  if (hashfeed !== undefined) {
    const inShare = parseHashfeed(hashfeed);
    add("hashfeed", ({ id }) => inShare(id));
  }
  return {
    needs: readsArticle ? "article" : tests.length > 0 ? "id" : "nothing",
    objection: (info) => tests.find(([, test]) => !test(info))?.[0],
  };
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
function sitesOf(path: Octets = ""): Octets[] {
  return path.toLowerCase().match(/(?<![^! \t])[^!. \t][^! \t]*/g) ?? [];
}

/** A distribution that is not listed is wanted only if the list is one of exceptions. */
function distributionTest(listed: Octets[]): Test {
  const othersWanted = listed.some((name) => name.startsWith("!"));
  const wanted = (name: Octets): boolean =>
    !listed.includes(`!${name}`) && (othersWanted || listed.includes(name));
  return ({ distribution }) => {
    const names = listItems(distribution?.toLowerCase());
    return names.length === 0 || names.some(wanted);
  };
}
