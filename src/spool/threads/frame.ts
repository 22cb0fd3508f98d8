// The `frame` job. It reads articles straight to where they will be sent from, checks their message-ids,
// and encodes them there. A frame is a TAKETHIS line and its data block.

import { headerFeedForm } from "../../article/header-feed.ts";
import {
  bomLength,
  headerSectionAt,
  InvalidArticle,
  MAX_ARTICLE_BYTES,
  messageIdOf,
  requireArticleStart,
} from "../../article/headers.ts";
import { lengthThatFits } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import { entryCount, idAt, idLengthAt } from "../../base/packed-entries.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { faultOf, StoreError } from "../fault.ts";
import type { Target } from "../stores/file.ts";
import type { Store } from "../stores/store.ts";
import { type FrameJob, type Frames, noFrames } from "./jobs.ts";
import { AREA, type Workspace } from "./workspace.ts";

const TAKETHIS = new CommandLines("TAKETHIS");
/** After this many milliseconds a job hands back what it has, so that a slow disk holds a thread no longer. */
const LONGEST_JOB = 100;
/** The clock is read once for this many articles. */
const ARTICLES_PER_CLOCK_READ = 8;

/** The length of the line before each data block. */
export function commandLength(idLength: number): number {
  return TAKETHIS.overhead + idLength;
}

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

export function frameArticles(job: FrameJob, store: Store, workspace: Workspace): Frames {
  const ends = new Int32Array(entryCount(job.entries));
  const frames = noFrames(ends);
  const deadline = performance.now() + LONGEST_JOB;
  let at = job.start;
  for (let index = 0; index < ends.length; index++) {
    try {
      at = frameOne(job, index, at, store, workspace, frames);
    } catch (error) {
      frames.faults.set(index, faultOf(error));
    }
    if (at < 0) return { ...frames, ends: ends.slice(0, index) };
    ends[index] = at;
    if (index % ARTICLES_PER_CLOCK_READ === 0 && performance.now() > deadline)
      return { ...frames, ends: ends.slice(0, index + 1) };
  }
  return frames;
}

/** Returns where the frame ends, or -1 if it does not fit. */
function frameOne(
  job: FrameJob,
  index: number,
  at: number,
  store: Store,
  { encoder, scratch, view }: Workspace,
  frames: Frames,
): number {
  const { bytes, kernel } = encoder;
  const idLength = idLengthAt(job.entries, index);
  const to = at + commandLength(idLength);
  const room = lengthThatFits(job.end - to);
  if (room <= 0) return -1;

  // If the last article needed encoding, this one likely does too. Reading it to the scratch area saves a
  // move.
  const most = Math.min(room, job.longestWhole);
  const target: Target = {
    bytes,
    at: encoder.copied ? scratch : to,
    room: Math.min(most, AREA),
    location: undefined,
  };
  let length = store.read(index, target);
  requireSize(length);
  if (length > job.longestWhole && target.location) {
    frames.large.set(index, { location: target.location, length, format: store.format });
    return at;
  }
  // Only an article that the queue itself holds is taken whole at any length.
  if (length > target.room && length <= room)
    length = store.read(index, Object.assign(target, { at: to, room }));
  let start = target.at;
  if (length > room) {
    frames.unfitLength = length;
    return -1;
  }
  if (bomLength(bytes, start, start + length) > 0) {
    length -= 3;
    kernel.move(start + 3, to, length);
    start = to;
  }
  const end = start + length;
  TAKETHIS.write(view, at, job.entries, index);
  if (store.reusable && !kernel.hasMessageId(start, end, to - 2 - idLength, idLength))
    requireSameArticle(() => readId(bytes, start, end), idAt(job.entries, index), store);
  requireArticleStart(bytes, start, end);

  const blockEnd = encoder.encode(start, end, to, store.format);
  if (job.headersOnly) return to + bytes.write(headerFeedForm(encoder, to, blockEnd), to, "latin1");
  if (encoder.doubledDots) frames.doubledDots.set(index, encoder.doubledDots);
  return blockEnd;
}

export function readId(bytes: Buffer, start: number, end: number): Octets {
  requireArticleStart(bytes, start, end);
  return messageIdOf(headerSectionAt(bytes, start, end));
}
