// Reads one segment of a channel's journal (journal-writer.ts has the format).

import { closeSync, existsSync, fstatSync, openSync, readdirSync, readSync } from "node:fs";
import { basename, join } from "node:path";
import { attempt, unlessAbsent } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";
import { KIB } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import type { Marks } from "../../queue/queue.ts";
import { decodeText, detectEncoding, LineSplitter, MAX_LINE } from "../../sources/line-splitter.ts";
import { innSites, journalDirectories, realPath } from "./journal-directories.ts";
import { END_MARK, type Header, parseSegmentName } from "./journal-writer.ts";
import { processInfo } from "./processes.ts";

/** Marks that say how far each segment is in the queue. They are committed with its entries. */
export const SEGMENT_MARKS = "~journal ";
export const TAKEN = ".taken";
/** How much of a segment is read, and committed, at a time. */
const CHUNK = 256 * KIB;
const chunk = Buffer.allocUnsafe(CHUNK);

/** The name is unique, and the same before and after a takeover. */
export function segmentMark(path: string): Octets {
  return SEGMENT_MARKS + (/[\d-]+(?=\.journal(\.taken)?$)/.exec(basename(path))?.[0] ?? "");
}

/** The offset of the first line that is not in the queue, and the number of lines before it. */
export function committedPart(path: string, marks: Marks | undefined): [offset: number, line: number] {
  return JSON.parse(marks?.get(segmentMark(path)) ?? "[0,0]") as [number, number];
}

/** Undefined if there is no such file. */
export function openIfThere(path: string, flags: string = "r"): number | undefined {
  return unlessAbsent(() => openSync(path, flags));
}

/** The result is valid until the next call. */
export function readChunk(fd: number, position: number, length: number = CHUNK): Buffer {
  return chunk.subarray(0, readSync(fd, chunk, 0, Math.max(0, Math.min(CHUNK, length)), position));
}

/** A power cut may leave a segment without a header. */
function readHeader(fd: number): { header: Header | undefined; length: number } {
  const bytes = readChunk(fd, 0, MAX_LINE);
  const length = bytes.indexOf("\n") + 1;
  const header = attempt(() => JSON.parse(bytes.toString("utf8", 2, length)) as Header);
  return typeof header?.config === "string" ? { header, length } : { header: undefined, length: 0 };
}

export interface FoundSegment {
  path: string;
  /** Undefined if it cannot be read. */
  header: Header | undefined;
  /** Whether its writer is still running. */
  live: boolean;
  /** Its writer's process id. */
  pid: number;
}

/** Called for each segment that another configuration's channel has left behind. */
type OnOther = (path: string, config: string) => void;

/** Lists the segments for this configuration, wherever a first stage may have put them. */
export function segmentFinder({ file, queue, inn }: Config): (onOther?: OnOther) => FoundSegment[] {
  const directories = journalDirectories(file, queue.path, innSites(inn.conf), true);
  return (onOther) => findSegments(directories, file, onOther);
}

function findSegments(directories: readonly string[], config: string, onOther?: OnOther): FoundSegment[] {
  const real = realPath(config);
  return [...new Set(directories.map(realPath))].flatMap((directory) =>
    (attempt(() => readdirSync(directory)) ?? []).sort().flatMap((name) => {
      const writer = parseSegmentName(name);
      if (!writer) return [];
      const path = join(directory, name);
      const fd = attempt(() => openSync(path, "r"));
      const header = fd === undefined ? undefined : attempt(() => readHeader(fd).header);
      if (fd !== undefined) closeSync(fd);
      const live = processInfo(writer.pid)?.start === writer.start;
      // A configuration that is not there was moved, renamed or mistyped. One that is there is another instance's.
      const orphan = header !== undefined && !existsSync(header.config);
      const ours =
        writer.config === basename(config)
          ? !header || orphan || realPath(header.config) === real
          : orphan && !live;
      if (!ours && !live && header) onOther?.(path, header.config);
      return ours ? [{ path, header, live, pid: writer.pid }] : [];
    }),
  );
}

/** Whether its writer has finished with it. */
export function hasEnded(path: string): boolean {
  const fd = attempt(() => openSync(path, "r"));
  if (fd === undefined) return false;
  const last = readChunk(fd, Math.max(0, fstatSync(fd).size - END_MARK.length)).toString("latin1");
  closeSync(fd);
  return last === END_MARK;
}

export class Segment {
  readonly header: Header | undefined;
  private readonly encoding: ReturnType<typeof detectEncoding>;
  private readonly splitter: LineSplitter;
  private position: number;

  constructor(
    private readonly fd: number,
    offset: number,
  ) {
    const { header, length } = readHeader(fd);
    this.header = header;
    this.encoding = detectEncoding(readChunk(fd, length, 4));
    this.position = Math.max(offset, length + this.encoding.bom);
    this.splitter = new LineSplitter(this.encoding, this.position);
  }

  /** Where the first line starts that `lines` has not returned. */
  get offset(): number {
    return this.splitter.offset;
  }

  /** The whole lines that have been added, up to the size that the file has now. */
  *lines(): Generator<Octets> {
    for (const { size } = fstatSync(this.fd); this.position < size; ) {
      const bytes = readChunk(this.fd, this.position, size - this.position);
      if (bytes.length === 0) return;
      this.position += bytes.length;
      const text = this.splitter.push(bytes);
      if (text) yield text;
    }
  }

  /** What follows the last whole line, once the writer has finished. */
  ending(): { partial: Octets; orderly: boolean } {
    const bytes = readChunk(this.fd, this.offset);
    const orderly = bytes.toString("latin1").endsWith(END_MARK);
    const partial = decodeText(orderly ? bytes.subarray(0, -END_MARK.length) : bytes, this.encoding);
    return { partial, orderly };
  }

  close(): void {
    closeSync(this.fd);
  }
}
