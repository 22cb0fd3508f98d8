// The `frame` job. It reads articles straight to where they will be sent from, checks their message-ids,
// and encodes them there. A frame is a TAKETHIS line and its data block.

import { headerFeedForm } from "../../article/header-feed.ts";
import { bomLength, requireArticleStart, startsWithField } from "../../article/headers.ts";
import { lengthThatFits } from "../../article/wire.ts";
import { entryCount, idAt, idLengthAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { closeFile } from "../../os/files.ts";
import { faultOf } from "../fault.ts";
import type { Target } from "../stores/file.ts";
import { HEAD } from "../stores/file.ts";
import type { Store } from "../stores/store.ts";
import { readId, requireSameArticle, requireSize } from "./identity.ts";
import type { Located, Scan } from "./jobs.ts";
import { type FrameJob, type Frames, LONGEST_JOB, noFrames } from "./jobs.ts";
import { scanOrEncode } from "./pieces.ts";
import type { Workspace } from "./workspace.ts";

export const TAKETHIS = new CommandLines("TAKETHIS");
/** The clock is read once for this many articles. */
const ARTICLES_PER_CLOCK_READ = 8;

/** A longer article is read in pieces. For a shorter one, sendfile would save less than it costs. */
const LONGEST_AT_ONCE = 256 * KIB;

/** The length of the line before each data block. */
export function commandLength(idLength: number): number {
  return TAKETHIS.overhead + idLength;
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
  workspace: Workspace,
  frames: Frames,
): number {
  const { encoder, scratch, view } = workspace;
  const { bytes, kernel } = encoder;
  const idLength = idLengthAt(job.entries, index);
  const to = at + commandLength(idLength);
  const room = lengthThatFits(job.end - to);
  if (room <= 0) return -1;

  // If the last article needed encoding, this one likely does too. Reading it to the scratch area saves a
  // move.
  const most = Math.min(
    room,
    job.longestWhole,
    workspace.lastLength > LONGEST_AT_ONCE ? HEAD : LONGEST_AT_ONCE,
  );

  const target: Target = {
    bytes,
    at: encoder.copied ? scratch : to,
    room: most,
    location: undefined,
    keepsOpen: true,
    fd: undefined,
  };
  let length = store.read(index, target);
  TAKETHIS.write(view, at, job.entries, index);
  const id = to - 2 - idLength;
  try {
    requireSize(length);
    const located = target.location && { location: target.location, length, format: store.format };
    const long = located && frameLong(job, located, target, { id, idLength, to, room }, workspace);
    if (typeof long === "number") return long;
    if (long) {
      frames.large.set(index, long);
      return at;
    }
  } finally {
    if (target.fd !== undefined) closeFile(target.fd);
  }
  // Only an article that the queue itself holds can be longer than `longestWhole` here.
  if (length > target.room && length <= room)
    length = store.read(index, Object.assign(target, { at: to, room, keepsOpen: false }));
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
  if (store.reusable && !kernel.hasMessageId(start, end, id, idLength))
    requireSameArticle(() => readId(bytes, start, end), idAt(job.entries, index), store);
  requireArticleStart(bytes, start, end);

  const blockEnd = encoder.encode(start, end, to, store.format);
  if (job.headersOnly) return to + bytes.write(headerFeedForm(encoder, to, blockEnd), to, "latin1");
  if (encoder.doubledDots) frames.doubledDots.set(index, encoder.doubledDots);
  return blockEnd;
}

/**
 * For an article of which `target` has only the start. Returns where its frame ends, or what is known of it
 * if it is not held. Undefined means that it must be read whole.
 */
function frameLong(
  { longestWhole, headersOnly, sendfile = false }: FrameJob,
  located: Located,
  { bytes, at, fd, room: read }: Target,
  { id, idLength, to, room }: { id: number; idLength: number; to: number; room: number },
  workspace: Workspace,
): number | (Located & { scan?: Scan }) | undefined {
  if (located.length > longestWhole) return located;
  if (located.length <= LONGEST_AT_ONCE || headersOnly || read < HEAD) return undefined;
  // Unusual headers are rare, and are left to the checks of a whole article.
  if (
    !workspace.encoder.kernel.hasMessageId(at, at + HEAD, id, idLength) ||
    !startsWithField(bytes, at, at + HEAD)
  )
    return undefined;
  const head = bytes.toString("latin1", at, at + HEAD);
  const result = scanOrEncode(
    located,
    { head, fd },
    sendfile,
    located.length <= room ? to : undefined,
    workspace,
  );
  return typeof result === "object" ? { ...located, scan: result } : result;
}
