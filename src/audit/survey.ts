// What a dry run learns of the articles that a peer would be sent: how many an innd on its defaults would reject,
// and which of their groups the peer lacks.

import { isStrictId } from "../article/flaws.ts";
import { type Octets, toText } from "../base/octets.ts";
import type { RepairCounts } from "../intake/repair-counts.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import { assess } from "./assessment.ts";

/** Bounds the distinct groups that are remembered. */
const MOST_GROUPS = 500_000;
/** RFC 5536, 3.1.4, with UTF-8. The names go to ctlinnd by way of a shell, and are whatever a poster wrote. */
const GROUP_NAME = /^(?!-|\d+$)[\w+\x80-\xff-]+(?:\.[\w+\x80-\xff-]+)*$/;

export class Survey {
  malformed = 0;
  tooOld = 0;
  tooLarge = 0;
  /** In order. Undefined until `compare` has been given the peer's groups. */
  lackingGroups: string[] | undefined;
  private readonly groups = new Set<Octets>();

  constructor(private readonly repairs: RepairCounts) {}

  add(info: ArticleInfo, length: number): void {
    const { flaw, repairable, tooOld, tooLarge, groups } = assess(info, length);
    if (flaw !== undefined) this.malformed++;
    if (repairable) this.repairs.want(info.id);
    if (tooOld) this.tooOld++;
    if (tooLarge) this.tooLarge++;
    for (const group of groups) {
      if (
        this.groups.has(group) ||
        this.groups.size >= MOST_GROUPS ||
        group.length > 200 ||
        !GROUP_NAME.test(group)
      )
        continue;
      // A copy, since a slice would keep its whole header section in memory.
      this.groups.add(Buffer.from(group, "latin1").toString("latin1"));
    }
  }

  /** innd refuses a malformed message-id as if it had the article. */
  refused(id: Octets): void {
    if (isStrictId(id)) return;
    this.malformed++;
    this.repairs.want(id);
  }

  compare(carried: ReadonlyMap<Octets, unknown> | undefined): void {
    this.lackingGroups =
      carried &&
      [...this.groups]
        .filter((group) => !carried.has(group))
        .sort()
        .map(toText);
  }
}
