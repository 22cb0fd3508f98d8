// The ways to ask a server for an article (RFC 3977, 6.2). Few servers lack one, but some have only one.

import type { Octets } from "../../../base/octets.ts";
import type { GroupPlace } from "./remote-store.ts";

export type Verb = "ARTICLE" | "HEAD" | "BODY";
/** What is wanted of an article. */
export type Part = "whole" | "headers";

export interface Wanted {
  id: Octets;
  /** Where it was listed, if in a group. */
  place: GroupPlace | undefined;
}

export interface Way {
  verbs: readonly Verb[];
  /** With "current", STAT selects the article and the verbs have no argument. */
  by: "id" | "number" | "current";
}

const VERBS: Record<Part, Verb[][]> = {
  whole: [["ARTICLE"], ["HEAD", "BODY"]],
  headers: [["HEAD"], ["ARTICLE"]],
};

export class Ways {
  private readonly all: Way[];
  /** The one that worked last. */
  private proven: Way | undefined;

  constructor(part: Part) {
    this.all = VERBS[part].flatMap((verbs) =>
      (["id", "number", "current"] as const).map((by) => ({ verbs, by })),
    );
  }

  /** Once one has worked, only the other kind of name is worth a try: a server may have lost one of its indexes. */
  toTry(): Way[] {
    const { all, proven } = this;
    if (!proven) return all;
    const otherName = proven.by === "id" ? "number" : "id";
    return [proven, ...all.filter(({ verbs, by }) => verbs === proven.verbs && by === otherName)];
  }

  worked(way: Way): void {
    this.proven = way;
  }
}
