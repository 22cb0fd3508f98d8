// Finds why a peer has rejected an article. innd gives no reason with a 439, and a second offer by IHAVE would
// be refused, so the reason must come from the article and from what the peer lists.

import type { Offer } from "../feed/offer.ts";
import type { RepairCounts } from "../intake/repair-counts.ts";
import { isFault } from "../spool/fault.ts";
import { assess } from "./assessment.ts";
import type { Inquiry } from "./inquiry.ts";
import type { Inspector } from "./inspector.ts";

export interface Explaining {
  inspector: Inspector;
  inquiry: Inquiry;
  repairs: RepairCounts;
}

/** Empty if nothing is found, or if the reply was not `bare` and so has the peer's own reason. */
export async function explain(
  offer: Offer,
  bare: boolean,
  { inspector, inquiry, repairs }: Explaining,
): Promise<string> {
  const info = await inspector.inspect(offer);
  if (isFault(info)) return "";
  const { flaw, repairable, tooOld, tooLarge, approved, groups } = assess(info, offer.size);
  if (repairable) repairs.want(offer.id);
  if (!bare) return "";
  if (flaw !== undefined) return `it has ${flaw}`;
  if (offer.unchecked && (await inquiry.has(offer.id))) return "the peer has it already";
  const carried = await inquiry.groups();
  if (!approved && groups.some((group) => carried?.get(group) === "m"))
    return 'it is in a moderated group, and has no "Approved" header';
  // Each of these depends on settings that cannot be seen from here. In LIST ACTIVE, x marks a closed group.
  const homeless =
    carried && groups.length > 0 && groups.every((group) => (carried.get(group) ?? "x") === "x");
  return [
    tooOld && "it is too old for innd's default artcutoff",
    tooLarge && "it is too large for innd's default maxartsize",
    homeless && "the peer carries none of its newsgroups",
  ]
    .filter(Boolean)
    .join("; ");
}
