// Writes one connection's wire-format articles by sendfile, and watches over each until the peer answers it.
//
// Until then the kernel may still be reading the file's pages, so a change to the file would reach the peer.
// These things keep it from taking such an article:
//
//   - sendfile is used only while the peer is answering promptly, and far from innd's place in a cyclic buffer
//   - a file of its own is under a file lease, which makes writers wait
//   - each part, and the terminator, is written only if the article is still as it was scanned
//   - if a writer waits, or innd comes near, the connection is reset, which empties our kernel's queue
//
// A reset does not empty the socket of a peer on this machine, so there the leases outlast it.

import type { Socket } from "node:net";
import Denque from "denque";
import { TERMINATOR } from "../../article/encoding.ts";
import { attempt } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { SECOND } from "../../base/units.ts";
import type { FileSlice } from "../../link/slices.ts";
import type { Writer } from "../../link/writer.ts";
import { takeFileLease } from "../../os/file-lease.ts";
import { closeFile, openForReading } from "../../os/files.ts";
import { descriptorOf, resetOnClose, stopPacing } from "../../os/sendfile.ts";
import type { LargeArticle } from "../../spool/cache/large-article.ts";
import type { FileLocation } from "../../spool/stores/file.ts";
import type { Steadiness } from "../../spool/stores/steadiness.ts";
import { hasEnd, hasStamp, isShared, steadiness } from "../../spool/stores/steadiness.ts";
import type { Scan } from "../../spool/threads/jobs.ts";
import type { Offer } from "../offer.ts";

/** A peer is prompt while it answers large articles within this time, and did so no longer ago than this. */
const PROMPT = SECOND;
/** How often the articles that await their answers are checked. */
const CHECK_INTERVAL = 100;
/** A look at the start of an article in a shared file serves all peers for this long. innd cannot cross the margin so soon. */
const STEADY_FOR = 20;
/** How long a peer on this machine is given to read what its socket held at a reset. The kernel allows no more. */
const LAST_READ = 45 * SECOND;
/** Bounds the articles that await their answers, each with an open file. */
const MOST_OPEN = 32;

/** The articles of one file share one. */
interface OpenFile {
  path: Octets;
  fd: number;
  users: number;
}

/** An article that has been written, or is being written, and has not been answered. */
interface Unanswered {
  offer: Offer;
  article: LargeArticle;
  endOffset: number;
  startedAt: number;
  /** Undefined if it was copied. */
  file: OpenFile | undefined;
}

export interface FileTransferEvents {
  /** An article has been written whole, and the peer may get other bytes than were scanned. */
  damaged(offer: Offer): void;
  /** The connection must be closed at once, because of this article. */
  endangered(offer: Offer, steadiness: Steadiness): void;
}

export class FileTransfers {
  private readonly unanswered = new Denque<Unanswered>();
  /** By path: the files that hold many articles. Each stays open until a check finds it unused. */
  private readonly shared = new Map<Octets, OpenFile>();
  private promptAt = -Infinity;
  private socketReady: boolean | undefined;
  private local = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly writer: Writer,
    private readonly events: FileTransferEvents,
  ) {}

  /**
   * Call this for every large article, once its offer has its command. Returns the data block without its
   * terminator, or undefined if the article must be copied.
   */
  begin(offer: Offer, article: LargeArticle, onFailure: () => void): FileSlice | undefined {
    const { location, length } = article.located;
    const file = this.open(article);
    this.unanswered.push({ offer, article, file, endOffset: offer.endOffset, startedAt: performance.now() });
    if (!file) return undefined;
    file.users++;
    const { fd } = file;
    this.timer ??= setTimeout(() => this.check(), CHECK_INTERVAL).unref();
    return {
      fd,
      position: location.offset,
      length: length - TERMINATOR.length,
      isIntact: () => isIntact(file, article),
      onFailure,
    };
  }

  /** Call this with every answer. The peer has read all that came before that command. */
  answered({ endOffset }: Offer): void {
    const { unanswered, writer } = this;
    for (let sent = unanswered.peekFront(); sent; sent = unanswered.peekFront()) {
      if (sent.endOffset > Math.min(endOffset, writer.handed)) return;
      const now = performance.now();
      this.promptAt = now - sent.startedAt < PROMPT ? now : -Infinity;
      this.finish(unanswered.shift() as Unanswered, true);
    }
  }

  /** For when the connection has been closed. */
  cancel(): void {
    clearTimeout(this.timer);
    while (this.unanswered.length > 0) this.finish(this.unanswered.shift() as Unanswered, false);
    this.closeUnused();
  }

  /** Undefined if the article must be copied. */
  private open(article: LargeArticle): OpenFile | undefined {
    const { unanswered } = this;
    const now = performance.now();
    const prompt = now - Math.min(this.promptAt, unanswered.peekFront()?.startedAt ?? now) < PROMPT;
    const { sendfile, cut } = article.scan as Scan;
    const { location } = article.located;
    if (!prompt || !sendfile || cut || !article.fresh || unanswered.length >= MOST_OPEN) return undefined;
    this.socketReady ??= this.prepareSocket();
    if (!this.socketReady) return undefined;
    const path = location.file as Octets;
    const file = this.shared.get(path) ?? attempt(() => openFile(location));
    if (file && isShared(location) && this.shared.size < MOST_OPEN) this.shared.set(path, file);
    return file;
  }

  /** Returns whether sendfile can be used on it. */
  private prepareSocket(): boolean {
    const socket = descriptorOf(this.writer.socket);
    if (socket === undefined || !resetOnClose(socket)) return false;
    const { localAddress, remoteAddress = "" } = this.writer.socket as Socket;
    this.local = localAddress === remoteAddress || remoteAddress.startsWith("127.");
    if (this.local) stopPacing(socket);
    return true;
  }

  private check(): void {
    this.closeUnused();
    const open = this.unanswered.toArray().filter(({ file }) => file);
    this.timer = open.length > 0 ? setTimeout(() => this.check(), CHECK_INTERVAL).unref() : undefined;
    const mayHoldWhole = this.local && open.some(({ endOffset }) => endOffset <= this.writer.handed);
    for (const { offer, file, article } of open) {
      const now = steadinessOf(file as OpenFile, article);
      if (now === "steady" || (now === "wanted" && mayHoldWhole)) continue;
      this.events.endangered(offer, now);
      return;
    }
  }

  private closeUnused(): void {
    for (const [path, { fd, users }] of this.shared) {
      if (users > 0) continue;
      closeFile(fd);
      this.shared.delete(path);
    }
  }

  private finish({ offer, article, file, endOffset, startedAt }: Unanswered, answered: boolean): void {
    if (!file) return;
    // innd cannot have come through the margin so soon.
    const safe =
      answered && article.located.location.cyclic && performance.now() - startedAt < CHECK_INTERVAL;
    const whole = endOffset <= this.writer.handed;
    const now =
      safe || !whole || (article.located.location.appendOnly && isIntact(file, article))
        ? "steady"
        : steadinessOf(file, article);
    // A peer on this machine can still read it after the reset, and after this process has ended.
    const lingers = whole && this.local && !answered;
    if (now === "changed" || (now !== "steady" && lingers)) this.events.damaged(offer);
    if (--file.users > 0 || this.shared.get(file.path) === file) return;
    if (lingers && !isShared(article.located.location))
      setTimeout(() => closeFile(file.fd), LAST_READ).unref();
    else closeFile(file.fd);
  }
}

/** Undefined for a file of its own that cannot be leased, or is not the one that was scanned. */
function openFile(location: FileLocation): OpenFile | undefined {
  const path = location.file as Octets;
  const fd = openForReading(path);
  if (isShared(location) || (takeFileLease(fd) && hasStamp(fd, location))) return { path, fd, users: 0 };
  closeFile(fd);
  return undefined;
}

function isIntact(file: OpenFile, article: LargeArticle): boolean {
  const now = performance.now();
  const { location } = article.located;
  // A file can be cut short at any moment, so its end is always looked at.
  if (now - article.steadyAt < STEADY_FOR)
    return !location.appendOnly || hasEnd(file.fd, location.appendOnly.end);
  const found = steadinessOf(file, article);
  if (found === "steady" && isShared(location)) article.steadyAt = now;
  // While a writer waits, the file is still as it was.
  return found === "steady" || found === "wanted";
}

function steadinessOf({ fd }: OpenFile, { located, scan }: LargeArticle): Steadiness {
  return steadiness(fd, located.location, (scan as Scan).head);
}
