// What routing must know of control messages (RFC 5537, 5), as innd reads them.

import { listItems } from "../article/headers.ts";
import type { Octets } from "../base/octets.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";

/** They are posted to the group that they are about, which need not exist. */
export const GROUP_CONTROL_VERBS = ["newgroup", "rmgroup", "checkgroups"];

/** In lower case; undefined for an ordinary article. */
export function controlVerb({ control }: ArticleInfo): Octets | undefined {
  return /\S+/.exec(control ?? "")?.[0].toLowerCase();
}

/** The group that a stock INN files a control message in. */
export function controlGroup(verb: Octets): Octets {
  return verb === "cancel" || GROUP_CONTROL_VERBS.includes(verb) ? `control.${verb}` : "control";
}

/** The groups that an article is routed by. A control message to foo.ctl counts as one to foo. */
export function groupsOf({ newsgroups, control }: ArticleInfo): Octets[] {
  const groups = listItems(newsgroups);
  return control
    ? groups.flatMap((group) => (group.endsWith(".ctl") ? [group, group.slice(0, -4)] : group))
    : groups;
}
