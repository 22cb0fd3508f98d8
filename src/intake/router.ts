// Decides by each peer's rules which entries of a page it gets.

import { entryCount, referenceAt } from "../base/packed-entries.ts";
import type { Route } from "../queue/queue.ts";
import type { Page } from "../sources/source.ts";
import { isFault } from "../spool/fault.ts";
import { storeAt } from "../spool/stores/table.ts";
import type { Rules } from "./rules.ts";
import { compileRules, type Filter, greatestNeed } from "./rules.ts";
import { UNSELECTED } from "./selection.ts";

const EVERYTHING = compileRules({});

export class Router {
  readonly needs: Filter["needs"];
  private readonly filters: Map<string, Filter>;
  /** The peers that must not get an article of which only the headers are stored. */
  private readonly takeWhole: Set<string>;

  constructor(peers: readonly { name: string; rules: Rules; headersOnly?: boolean }[]) {
    this.takeWhole = new Set(peers.filter(({ headersOnly }) => !headersOnly).map(({ name }) => name));
    this.filters = new Map(peers.map(({ name, rules }) => [name, compileRules(rules)]));
    this.needs = greatestNeed([...this.filters.values()]);
  }

  get peers(): string[] {
    return [...this.filters.keys()];
  }

  knows(peer: string): boolean {
    return this.filters.has(peer);
  }

  /**
   * No peer gets the `unselected` entries, and one that could not be read passes every rule. A peer that
   * the page names gets a route even if it is not configured.
   */
  route({ entries, inspections, peers, someHeadersOnly }: Page, unselected?: ReadonlySet<number>): Route[] {
    const names = new Set(this.peers);
    const lists = [...new Set(peers)];
    for (const named of lists) for (const name of named ?? []) names.add(name);
    return [...names].map((peer) => {
      const filter = this.filters.get(peer) ?? EVERYTHING;
      const known = this.knows(peer);
      const getsAll = filter.needs === "nothing" && lists.every((named) => named?.includes(peer) ?? known);
      const needsBodies = someHeadersOnly && this.takeWhole.has(peer);
      if (getsAll && !unselected?.size && !needsBodies) return { peer, filtered: 0 };
      const indexes: number[] = [];
      let filtered = 0;
      const filteredBy = new Map<string, number[]>();
      for (let index = 0; index < entryCount(entries); index++) {
        if (!(peers?.[index]?.includes(peer) ?? known)) continue;
        const article = inspections?.[index];
        const rule = unselected?.has(index)
          ? UNSELECTED
          : needsBodies && storeAt(entries, index).headersOnly?.(referenceAt(entries, index))
            ? "headers_only"
            : article && !isFault(article) && filter.objection(article);
        if (!rule) {
          indexes.push(index);
          continue;
        }
        filtered++;
        if (!filteredBy.has(rule)) filteredBy.set(rule, []);
        filteredBy.get(rule)?.push(index);
      }
      return { peer, indexes, filtered, filteredBy };
    });
  }
}
