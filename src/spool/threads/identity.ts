// Checks by its Message-ID that what a store has read is the article that was queued. A path, a token or an
// offset cannot show that, since servers give them to new articles once the old ones have expired.

import {
  headerSectionAt,
  InvalidArticle,
  MAX_ARTICLE_BYTES,
  messageIdOf,
  requireArticleStart,
} from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { StoreError } from "../fault.ts";
import type { Store } from "../stores/store.ts";

export function requireSize(length: number): void {
  if (length > MAX_ARTICLE_BYTES) throw new InvalidArticle(`it is larger than ${MAX_ARTICLE_BYTES} bytes`);
}

/**
 * Throws unless the article has the queued id. A file that is no article is invalid if a list named it, and
 * otherwise has replaced one.
 */
export function requireSameArticle(found: () => Octets, queued: Octets, { listed }: Store): void {
  try {
    if (found() === queued) return;
  } catch (error) {
    if (listed || !(error instanceof InvalidArticle)) throw error;
  }
  throw new StoreError("missing", "something else has taken its place");
}

export function readId(bytes: Buffer, start: number, end: number): Octets {
  requireArticleStart(bytes, start, end);
  return messageIdOf(headerSectionAt(bytes, start, end));
}
