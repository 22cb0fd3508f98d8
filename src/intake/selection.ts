// Which articles a backfill takes, whatever the peer: --groups, --since, --until and --limit.

import { parseDate } from "../article/date.ts";
import type { Origin } from "../spool/reference.ts";
import type { ArticleInfo } from "../spool/threads/jobs.ts";
import { fieldOf } from "./field-of.ts";
import { compileRules, type Filter } from "./rules.ts";

/** Stands for a rule's key where it is the selection that has kept an article out. */
export const UNSELECTED = "selection";

export interface SelectionSettings {
  groups?: string;
  /** By the Date header, or the arrival where a source knows that: from `since` on, and before `until`. */
  since?: number;
  until?: number;
  limit?: number;
}

export class Selection {
  readonly needs: Filter["needs"];
  readonly limit: number;
  /** Articles whose Date could not be read. They pass: the peer can judge them. */
  unreadableDates = 0;
  private readonly groups: Filter;
  readonly dated: boolean;

  constructor(private readonly settings: SelectionSettings = {}) {
    this.groups = compileRules({ groups: settings.groups });
    this.dated = settings.since !== undefined || settings.until !== undefined;
    this.needs = this.dated ? "headers" : this.groups.needs;
    this.limit = settings.limit ?? Infinity;
  }

  passes(info: ArticleInfo, origin?: Origin): boolean {
    if (this.groups.objection(info)) return false;
    if (!this.dated || origin?.byArrival) return true;
    const { since = -Infinity, until = Infinity } = this.settings;
    const date = parseDate(fieldOf(info, "Date") ?? "");
    if (date === undefined) this.unreadableDates++;
    return date === undefined || (since <= date && date < until);
  }
}
