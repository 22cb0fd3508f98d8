// The `frame` job. It reads articles straight to where they will be sent from, checks their message-ids,
// and encodes them there. A frame is a TAKETHIS line and its data block.

import { headerFeedForm } from "../../article/header-feed.ts";
import { bomLength, requireArticleStart, startsWithField } from "../../article/headers.ts";
import { lengthThatFits } from "../../article/wire.ts";
import { entryCount, idAt, idLengthAt } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { CommandLines } from "../../nntp/command-lines.ts";
import { closeFile } from "../../os/files.ts";
import { faultOf, StoreError } from "../fault.ts";
import type { Target } from "../stores/file.ts";
import { HEAD } from "../stores/file.ts";
import type { Store } from "../stores/store.ts";
import { readId, requireSameArticle, requireSize } from "./identity.ts";
import type { Located, Scan } from "./jobs.ts";
import { type FrameJob, type Frames, LONGEST_JOB, noFrames } from "./jobs.ts";
import { scanForSendfile } from "./pieces.ts";
import type { Workspace } from "./workspace.ts";

export const TAKETHIS = new CommandLines("TAKETHIS");
/** The clock is read once for this many articles. */
const ARTICLES_PER_CLOCK_READ = 8;

/** For an article up to this length, sendfile would save less than it costs. */
const LONGEST_COPIED = 256 * KIB;
/** After a longer one that could not go by sendfile, so many more are read whole without a look at their heads. */
const WHOLE_IN_A_ROW = 16;

/** The length of the line before each data block. */
export function commandLength(idLength: number): number {
  return TAKETHIS.overhead + idLength;
}

export function frameArticles(job: FrameJob, store: Store, workspace: Workspace): Frames {
  const ends = new Int32Array(entryCount(job.entries));
  const frames = noFrames(ends);
  const deadline = performance.now() + LONGEST_JOB;
  // A thread's first jobs are short, so that the sockets have work while it scans the next.
  const mostLarge = workspace.largeArticles + 1;
  let at = job.start;
  for (let index = 0; index < ends.length; index++) {
    try {
      at = frameOne(job, index, at, store, workspace, frames);
    } catch (error) {
      frames.faults.set(index, faultOf(error));
    }
    if (at < 0) return { ...frames, ends: ends.slice(0, index) };
    ends[index] = at;
    if (
      frames.large.size >= mostLarge ||
      (index % ARTICLES_PER_CLOCK_READ === 0 && performance.now() > deadline)
    )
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

  const triesSendfile = job.sendfile === true && !job.headersOnly && workspace.toReadWhole === 0;
  const longest = Math.min(job.longestWhole, triesSendfile ? LONGEST_COPIED : Infinity);
  const target: Target = {
    bytes,
    // If the last article needed encoding, this one likely does too, and would have to be moved.
    at: encoder.copied ? scratch : to,
    room: Math.min(room, workspace.lastLength > longest ? HEAD : longest),
    location: undefined,
    keepsOpen: true,
    fd: undefined,
    lentFd: undefined,
  };
  let length = store.read(index, target);
  TAKETHIS.write(view, at, job.entries, index);
  const id = to - 2 - idLength;
  try {
    requireSize(length);
    // The intake keeps these from other peers, but a peer's settings can change while its entries wait.
    if (store.headersOnly && !job.headersOnly)
      throw new StoreError("unreadable", "only its headers are stored, and this peer takes whole articles");
    const located = target.location && { location: target.location, length, format: store.format };
    const large =
      located &&
      (length > job.longestWhole
        ? located
        : triesSendfile && scanned(located, target, id, idLength, workspace));
    if (large) {
      frames.large.set(index, large);
      workspace.largeArticles++;
      return at;
    }
  } finally {
    if (target.fd !== undefined) closeFile(target.fd);
  }
  if (length > LONGEST_COPIED)
    workspace.toReadWhole = triesSendfile ? WHOLE_IN_A_ROW : Math.max(0, workspace.toReadWhole - 1);
  // Only an article that is repaired, or that the queue itself holds, can be longer than `longestWhole` here.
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

/** For an article of which `target` has only the start. Undefined unless it can go by sendfile. */
function scanned(
  located: Located,
  { bytes, at, lentFd, fd = lentFd, room }: Target,
  id: number,
  idLength: number,
  workspace: Workspace,
): (Located & { scan: Scan }) | undefined {
  if (located.length <= LONGEST_COPIED || room < HEAD) return undefined;
  // Unusual headers are rare, and are left to the checks of a whole article.
  if (
    !workspace.encoder.kernel.hasMessageId(at, at + HEAD, id, idLength) ||
    !startsWithField(bytes, at, at + HEAD)
  )
    return undefined;
  const scan = scanForSendfile(located, { head: bytes.toString("latin1", at, at + HEAD), fd }, workspace);
  return scan && { ...located, scan };
}
