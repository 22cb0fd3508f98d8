import { emptyBooks, OUTCOMES, type PeerAccount } from "../queue.ts";
import type { Stock } from "./inventory.ts";
import { KEPT_LANES } from "./layout.ts";
import { waitingElsewhere } from "./shared-accounts.ts";
import { fed } from "./streams.ts";

/** A peer's whole account. What the local queue has counted is from before it had brokers, or is not on them. */
export function addStock(
  local: PeerAccount | undefined,
  { counts, page, oldest }: Stock,
  queueId: string | undefined,
): PeerAccount {
  const times = [oldest, local?.oldest].filter((time) => time !== undefined);
  const account: PeerAccount = {
    ...(local ?? emptyBooks()),
    paused: page.paused,
    oldest: times.length > 0 ? Math.min(...times) : undefined,
  };
  const add = (column: (typeof OUTCOMES)[number] | "failed" | "pending", count: number): void => {
    account[column] += count;
    account.entries += count;
  };
  add("pending", fed(counts) + waitingElsewhere(page, queueId));
  for (const lane of KEPT_LANES) add(lane, counts[lane]);
  for (const outcome of OUTCOMES) add(outcome, page[outcome]);
  return account;
}
