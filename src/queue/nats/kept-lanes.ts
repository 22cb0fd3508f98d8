// The missing, failed and rejected entries on the brokers. Any number of instances may work on them at once.

import { entryCount } from "../../base/packed-entries.ts";
import { allIndexes } from "../bundle.ts";
import type { IndexSet } from "../index-set.ts";
import type { Kept, KeptAs, Limits } from "../queue.ts";
import { partOf } from "./layout.ts";
import type { Messages, Stored } from "./messages.ts";
import type { SharedAccounts } from "./shared-accounts.ts";

/** No cursor of the local queue has an @. */
const cursorOf = ({ sequence, stamp }: Stored): string => `${sequence}@${stamp}`;
const sequenceAt = (cursor: string): number => Number.parseInt(cursor, 10);

const NEWEST_MESSAGES = 32;

function keptOf(stored: Stored, as: KeptAs): Kept {
  return { as, cursor: cursorOf(stored), bundle: stored.bundle, indexes: allIndexes(stored.bundle) };
}

export function isOnBrokers(cursor: string | undefined): boolean {
  return cursor?.includes("@") === true;
}

export class KeptLanes {
  constructor(
    private readonly messages: Messages,
    private readonly sharedAccounts: SharedAccounts,
  ) {}

  async next(peer: string, as: KeptAs, cursor?: string): Promise<Kept | undefined> {
    const stored = await this.messages.next(peer, as, cursor ? sequenceAt(cursor) : 0);
    return stored && keptOf(stored, as);
  }

  /** Newest first. A stream can be read only forwards, so this goes back just a short way from the last. */
  async newest(peer: string, as: KeptAs): Promise<Kept[]> {
    const last = await this.messages.lastSequence(peer, as);
    const found: Kept[] = [];
    if (last === undefined) return found;
    for await (const stored of this.messages.walk(peer, as, Math.max(0, last - NEWEST_MESSAGES))) {
      found.unshift(keptOf(stored, as));
      if (stored.sequence >= last) break;
    }
    return found;
  }

  /** As `Queue.reopen`. What stays kept goes to the end of its lane. */
  async reopen(peer: string, { as, cursor }: Kept, again: IndexSet, requeued: IndexSet): Promise<number> {
    const { messages } = this;
    const stored = await messages.next(peer, as, sequenceAt(cursor) - 1);
    if (!stored || cursorOf(stored) !== cursor) return 0;
    const all = allIndexes(stored.bundle);
    const rest = all.without(again, requeued);
    const due = all.without(all.without(again));
    if (rest.size === all.size) return 0;
    // With an attempt counted, the peer is asked before it is sent the article.
    const [first, second] = [
      partOf(stored, due, "deferred", { attempts: 1 }),
      partOf(stored, rest, as, stored.labels),
    ].filter(({ bundle }) => entryCount(bundle) > 0);
    // The brokers take one message of an id within their duplicate window, so only one instance gets
    // past this. If it dies, the old message is still there when the window has passed.
    if (first && !(await messages.put(peer, first, `reopen ${cursor}`))) return 0;
    if (second) await messages.put(peer, second);
    messages.receipts.note(peer, stored, all.without(due, rest));
    return (await messages.remove(peer, stored)) || first ? all.size - rest.size : 0;
  }

  /** As `Queue.forget`, by whole bundles. */
  async forget(peer: string, as: "missing" | "rejected", { before, keep }: Limits): Promise<void> {
    const { messages } = this;
    for await (const stored of messages.walk(peer, as)) {
      const count = entryCount(stored.bundle);
      const old = (stored.labels.since ?? 0) < before;
      if (!old && (keep === Infinity || (await messages.streams.usage(peer)).counts[as] - count < keep))
        break;
      if (await messages.end(peer, stored)) this.sharedAccounts.countsOf(peer)[as] += count;
    }
  }
}
