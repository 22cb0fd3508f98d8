// Reads articles straight to where they will be sent from, and encodes them there.

import { headerFeedForm } from "../../article/header-feed.ts";
import {
  bomLength,
  headerSectionAt,
  InvalidArticle,
  MAX_ARTICLE_BYTES,
  messageIdOf,
  requireArticleStart,
} from "../../article/headers.ts";
import { lengthThatFits, type WireEncoder } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import { faultOf, StoreError } from "../fault.ts";
import type { Store } from "../stores/store.ts";
import type { FrameJob, Frames } from "./jobs.ts";

/** The length of the line before each data block. */
export function commandLength(id: Octets): number {
  return "TAKETHIS \r\n".length + id.length;
}

export function requireSize(length: number): void {
  if (length > MAX_ARTICLE_BYTES) throw new InvalidArticle(`it is larger than ${MAX_ARTICLE_BYTES} bytes`);
}

export function requireSameArticle(found: () => Octets, queued: Octets): void {
  try {
    if (found() === queued) return;
  } catch (error) {
    if (!(error instanceof InvalidArticle)) throw error;
  }
  throw new StoreError("missing", "something else has taken its place");
}

export function frameArticles(job: FrameJob, store: Store, encoder: WireEncoder): Frames {
  const { bytes } = encoder;
  const frames: Frames = { ends: [], faults: new Map(), doubledDots: new Map(), unfitLength: 0 };
  const target = { bytes, at: 0, room: 0 };
  let at = job.start;
  for (let index = 0; index < job.ids.length; index++) {
    const id = job.ids[index] as Octets;
    const start = at + commandLength(id);
    target.at = start;
    target.room = lengthThatFits(job.end - start);
    if (target.room <= 0) break;
    try {
      const length = store.read(index, target);
      requireSize(length);
      if (length > target.room) {
        frames.unfitLength = length;
        break;
      }
      let end = start + length;
      if (bomLength(bytes, start, end) > 0) {
        bytes.copyWithin(start, start + 3, end);
        end -= 3;
      }
      if (store.reusable) requireSameArticle(() => messageIdOf(headerSectionAt(bytes, start, end)), id);
      requireArticleStart(bytes, start, end);
      bytes.write(`TAKETHIS ${id}\r\n`, at, "latin1");
      at = encoder.encode(start, end, store.format);
      if (job.headersOnly) at = start + bytes.write(headerFeedForm(encoder, start, at), start, "latin1");
      else if (encoder.doubledDots) frames.doubledDots.set(index, encoder.doubledDots);
    } catch (error) {
      frames.faults.set(index, faultOf(error));
    }
    frames.ends.push(at);
  }
  return frames;
}
