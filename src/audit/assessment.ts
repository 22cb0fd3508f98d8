// What an innd on its defaults would hold against an article.

import { parseDate } from "../article/date.ts";
import { splitFields, valueIn } from "../article/fields.ts";
import { flawOf } from "../article/flaws.ts";
import { repair } from "../article/repair.ts";
import type { Octets } from "../base/octets.ts";
import { DAY } from "../base/units.ts";
import { controlVerb, GROUP_CONTROL_VERBS, groupsOf } from "../intake/control-messages.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";

/** artcutoff and maxartsize in inn.conf, and how far ahead innd lets a date be. */
const INND = { cutoff: 10 * DAY, size: 1_000_000, ahead: DAY };

export interface Assessment {
  /** As `flawOf` gives it, or a date in the future. */
  flaw: string | undefined;
  repairable: boolean;
  tooOld: boolean;
  tooLarge: boolean;
  approved: boolean;
  /** Those of which the peer must carry one. */
  groups: Octets[];
}

/** `info` must have all the headers. `length` is that of the article as sent. */
export function assess(info: ArticleInfo, length: number): Assessment {
  const { headers = "", size, repairs } = info;
  const fields = splitFields(headers);
  const hasBody = repairs !== undefined || size > headers.length;
  const flaw = flawOf(fields, hasBody);
  const age =
    Date.now() -
    (parseDate(valueIn(fields, "Injection-Date") ?? valueIn(fields, "Date") ?? "") ?? Date.now());
  return {
    flaw: flaw ?? (age < -INND.ahead ? 'a "Date" header in the future' : undefined),
    repairable: flaw !== undefined && repair(hasBody ? `${headers}\n` : headers) !== undefined,
    tooOld: age > INND.cutoff,
    tooLarge: length > INND.size,
    approved: valueIn(fields, "Approved") !== undefined,
    groups: GROUP_CONTROL_VERBS.includes(controlVerb(info) ?? "")
      ? []
      : controlVerb(info)
        ? groupsOf(info).filter((group) => !group.endsWith(".ctl"))
        : groupsOf(info),
  };
}
