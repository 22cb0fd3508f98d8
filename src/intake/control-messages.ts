// What routing must know of control messages (RFC 5537, 5), as innd reads them.

import { listItems } from "../article/headers.ts";
import type { Octets } from "../base/octets.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import { fieldOf } from "./field-of.ts";

/** They are posted to the group that they are about, which need not exist. */
export const GROUP_CONTROL_VERBS = ["newgroup", "rmgroup", "checkgroups"];

/** In lower case; undefined for an ordinary article. */
export function controlVerb(info: ArticleInfo): Octets | undefined {
  return fieldOf(info, "Control")?.match(/\S+/)?.[0].toLowerCase();
}

/** The group that a stock INN files a control message in. */
export function controlGroup(verb: Octets): Octets {
  return verb === "cancel" || GROUP_CONTROL_VERBS.includes(verb) ? `control.${verb}` : "control";
}

/** The groups that an article is routed by. A control message to foo.ctl counts as one to foo. */
export function groupsOf(info: ArticleInfo): Octets[] {
  const groups = listItems(fieldOf(info, "Newsgroups"));
  return fieldOf(info, "Control")
    ? groups.flatMap((group) => (group.endsWith(".ctl") ? [group, group.slice(0, -4)] : group))
    : groups;
}
