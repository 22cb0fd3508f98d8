// From a page of articles to the peers that get each.
import { entryCount, type Packed } from "../base/packed-entries.ts";
import type { PeerSettings } from "../feed/settings.ts";
import type { Route } from "../queue/queue.ts";
import type { Facts } from "../spool/threads/jobs.ts";
import { compileRules, type Filter } from "./rules.ts";

export interface Page {
  entries: Packed;
  /** Present if some filter needs it. An article that could not be read has none, and passes. */
  facts?: readonly (Facts | undefined)[];
  /** Articles that no peer gets. */
  unselected?: ReadonlySet<number>;
  peers?: readonly (readonly string[] | undefined)[];
}

const EVERYTHING = compileRules({});

export class Router {
  readonly needs: Filter["needs"];
  private readonly filters: Map<string, Filter>;

  constructor(peers: readonly PeerSettings[]) {
    this.filters = new Map(peers.map(({ name, rules }) => [name, compileRules(rules)]));
    this.needs = greatestNeed([...this.filters.values()]);
  }

  get peers(): string[] {
    return [...this.filters.keys()];
  }

  knows(peer: string): boolean {
    return this.filters.has(peer);
  }

  /** A peer that the page names gets a route even if it is not configured. */
  route({ entries, facts, unselected, peers }: Page): Route[] {
    const names = new Set(this.peers);
    const lists = [...new Set(peers)];
    for (const named of lists) for (const name of named ?? []) names.add(name);
    return [...names].map((peer) => {
      const filter = this.filters.get(peer) ?? EVERYTHING;
      const known = this.knows(peer);
      const getsAll = filter.needs === "nothing" && lists.every((named) => named?.includes(peer) ?? known);
      if (getsAll && !unselected?.size) return { peer, filtered: 0 };
      const indexes: number[] = [];
      let filtered = 0;
      for (let index = 0; index < entryCount(entries); index++) {
        if (!(peers?.[index]?.includes(peer) ?? known)) continue;
        const article = facts?.[index];
        if (unselected?.has(index) || (article && !filter.passes(article))) filtered++;
        else indexes.push(index);
      }
      return { peer, indexes, filtered };
    });
  }
}

export function greatestNeed(filters: readonly Pick<Filter, "needs">[]): Filter["needs"] {
  return (
    (["article", "id"] as const).find((need) => filters.some(({ needs }) => needs === need)) ?? "nothing"
  );
}
