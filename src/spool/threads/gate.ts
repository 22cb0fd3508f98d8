// The gate that every article passes before its terminator can be written: its own Message-ID, after any
// repair, must be the one that it is offered under. No store is trusted with that, and the gate looks at the
// very bytes that will be sent: a frame's in the cache, and a large article's while they are checksummed.

import {
  headerSectionAt,
  InvalidArticle,
  MAX_ARTICLE_BYTES,
  messageIdOf,
  readMessageId,
  requireArticleStart,
} from "../../article/headers.ts";
import { isSameId } from "../../article/repair-id.ts";
import type { Octets } from "../../base/octets.ts";
import { StoreError } from "../fault.ts";
import type { Store } from "../stores/store.ts";

export function requireSize(length: number): void {
  if (length > MAX_ARTICLE_BYTES) throw new InvalidArticle(`it is larger than ${MAX_ARTICLE_BYTES} bytes`);
}

/** `start`..`end` is the article, or as much of it as holds its headers. */
export function requireOfferedId(
  bytes: Buffer,
  start: number,
  end: number,
  offered: Octets,
  { medium, listed }: Store,
): void {
  try {
    requireArticleStart(bytes, start, end);
    const headers = headerSectionAt(bytes, start, end);
    if (medium === "spool" ? messageIdOf(headers) === offered : mayHaveId(headers, offered)) return;
  } catch (error) {
    // What a list names may never have been an article. Anything else was one, and has been replaced.
    if (listed || !(error instanceof InvalidArticle)) throw error;
  }
  throw new StoreError("missing", "something else has taken its place");
}

/** For an article that was asked for by its id. Old servers hold articles that have no Message-ID header. */
function mayHaveId(headers: Octets, id: Octets): boolean {
  const own = readMessageId(headers);
  return !own || isSameId(own, id);
}
