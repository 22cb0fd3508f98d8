// What the report and the article log are told about each article.

import type { Ending } from "../queue/account.ts";

export interface ArticleEvent {
  /** Empty for an invalid input, which is no peer's. */
  peer: string;
  outcome: Ending | "invalid" | "wanted" | "verified" | "absent" | "renumbered" | "unnumbered";
  /** Empty if the article was never read. */
  id: string;
  place: string;
  /** The peer's reply to a rejected article, the rule that filtered it, or why it is missing or failed. */
  reason: string;
}
