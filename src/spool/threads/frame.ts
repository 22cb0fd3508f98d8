// The `frame` job. It reads articles straight to where they will be sent from, checks their message-ids,
// and encodes them there. A frame is a TAKETHIS line and its data block.

import { headerFeedForm } from "../../article/header-feed.ts";
import { bomLength, requireArticleStart } from "../../article/headers.ts";
import { lengthThatFits } from "../../article/wire.ts";
import { entryCount, idAt, idLengthAt, referenceAt } from "../../base/packed-entries.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { faultOf, StoreError } from "../fault.ts";
import { HEAD } from "../stores/file.ts";
import type { ArticleReader } from "./article-reader.ts";
import { requireOfferedId, requireSize } from "./gate.ts";
import { type FrameJob, type Frames, LONGEST_JOB, noFrames } from "./jobs.ts";
import type { Workspace } from "./workspace.ts";

export const TAKETHIS = new CommandLines("TAKETHIS");
/** The clock is read once for this many articles. */
const ARTICLES_PER_CLOCK_READ = 8;

/** The length of the line before each data block. */
export function commandLength(idLength: number): number {
  return TAKETHIS.overhead + idLength;
}

export function frameArticles(job: FrameJob, reader: ArticleReader, workspace: Workspace): Frames {
  const ends = new Int32Array(entryCount(job.entries));
  const frames = noFrames(ends);
  const deadline = performance.now() + LONGEST_JOB;
  let at = job.start;
  for (let index = 0; index < ends.length; index++) {
    try {
      at = frameOne(job, index, at, reader, workspace, frames);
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
  reader: ArticleReader,
  workspace: Workspace,
  frames: Frames,
): number {
  const { encoder, scratch, view } = workspace;
  const { bytes, kernel } = encoder;
  const idLength = idLengthAt(job.entries, index);
  const to = at + commandLength(idLength);
  const room = lengthThatFits(job.end - to);
  if (room <= 0) return -1;

  const firstRoom = Math.min(room, workspace.lastLength > job.longestWhole ? HEAD : job.longestWhole);
  // If the last article needed encoding, this one likely does too, and would have to be moved.
  let stored = reader.read(index, { bytes, at: encoder.copied ? scratch : to, room: firstRoom });
  const store = reader.storeAt(index);
  requireSize(stored.length);
  // The intake keeps these from other peers, but a peer's settings can change while its entries wait.
  if (!job.headersOnly && store.headersOnly?.(referenceAt(job.entries, index)))
    throw new StoreError("unreadable", "only its headers are stored, and this peer takes whole articles");
  if (stored.location && stored.length > job.longestWhole) {
    frames.large.set(index, { location: stored.location, length: stored.length, format: stored.format });
    return at;
  }
  // An article that is in no file as it will be sent is held whole, however long it is.
  if (stored.length > firstRoom && stored.length <= room)
    stored = reader.read(index, { bytes, at: to, room });
  let { at: start, length } = stored;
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
  // The kernel knows the usual form of the header, and spares nearly every article the gate's strings.
  if (kernel.hasMessageId(start, end, to - 2 - idLength, idLength)) requireArticleStart(bytes, start, end);
  else requireOfferedId(bytes, start, end, idAt(job.entries, index), store);

  const blockEnd = encoder.encode(start, end, to, stored.format);
  if (job.headersOnly) return to + bytes.write(headerFeedForm(encoder, to, blockEnd), to, "latin1");
  if (encoder.doubledDots) frames.doubledDots.set(index, encoder.doubledDots);
  return blockEnd;
}
