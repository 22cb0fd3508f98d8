// From the words on a channel's line to the peers of feeds.toml. In newsfeeds the case of a site's name
// does not count, and a name may hold a space, which innd writes as it is.

import { getOrSet } from "../../base/maps.ts";
import type { Page } from "../../sources/source.ts";

type Names = readonly string[];

/** A word that is part of no configured name stays as it is. */
export function matchWords(words: Names, configured: Names): Names {
  const longest = Math.max(1, ...configured.map((name) => name.split(" ").length));
  const names: string[] = [];
  for (let at = 0; at < words.length; ) {
    let count = Math.min(longest, words.length - at) + 1;
    let name: string | undefined;
    while (name === undefined && --count > 0) {
      const written = words.slice(at, at + count).join(" ");
      name = configured.includes(written)
        ? written
        : configured.find((peer) => peer.toLowerCase() === written.toLowerCase());
    }
    names.push(name ?? (words[at] as string));
    at += Math.max(1, count);
  }
  return names;
}

/** `lists` has the words of each line, as ListParser returns them. */
export function matchPeers(lists: Page["peers"], configured: Names): Page["peers"] {
  const matched = new Map<string, Names>();
  let previous: Names | undefined;
  let key = "";
  return lists?.map((words) => {
    if (!words) return undefined;
    if (words !== previous) key = words.join(" ");
    previous = words;
    return getOrSet(matched, key, () => matchWords(words, configured));
  });
}
