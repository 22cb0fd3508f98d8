// Compares an article's numbers at its source and at a peer, by their Xref headers.

import { fieldReader } from "../article/headers.ts";
import { type Octets, toText } from "../base/octets.ts";

const xref = fieldReader("Xref");

/** By group. The first word of Xref is the server's name. */
export function numbersIn(headers: Octets): Map<Octets, number> {
  const places = (xref(headers) ?? "").matchAll(/[ \t]([^\s:]+):(\d+)/g);
  return new Map([...places].map(([, group = "", number]) => [group, Number(number)]));
}

/**
 * Says how they differ, or nothing if they do not. With xrefslave, innd keeps an Xref as it came, even where it
 * lacks a group. So `carried` has the peer's groups, if it lists them.
 */
export function renumbering(
  ours: ReadonlyMap<Octets, number>,
  theirs: ReadonlyMap<Octets, number>,
  carried: ReadonlySet<Octets> | undefined,
): string {
  const differences = [...ours].flatMap(([group, number]) => {
    const there = carried?.has(group) === false ? undefined : theirs.get(group);
    if (there === number) return [];
    return `${toText(group)}:${number} ${there === undefined ? "is not filed" : `is ${there}`} there`;
  });
  return differences.join(", ");
}
