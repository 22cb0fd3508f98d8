// A reader for articles that may be on another server. Those are fetched here, and then encoded
// like any other by the reader that it wraps. A large one goes into a temporary file.

import { tmpdir } from "node:os";
import { MAX_HEADER_BYTES } from "../../../article/headers.ts";
import { repair } from "../../../article/repair.ts";
import { lengthThatFits } from "../../../article/wire.ts";
import type { Octets } from "../../../base/octets.ts";
import { pack, unpack } from "../../../base/packed-entries.ts";
import { KIB, MIB } from "../../../base/units.ts";
import { discard } from "../../cache/large-article.ts";
import type { Fault } from "../../fault.ts";
import { isFault } from "../../fault.ts";
import {
  groupPlaceOf,
  inlineReference,
  originText,
  parseOrigin,
  type Reference,
  recordedSize,
} from "../../reference.ts";
import { inspectText } from "../../threads/inspect.ts";
import type {
  FrameJob,
  Frames,
  Inspection,
  InspectJob,
  JobName,
  JobOf,
  Located,
  ResultOf,
  SpoolReader,
} from "../../threads/jobs.ts";
import { Download } from "./download.ts";
import type { Wanted } from "./fetch-commands.ts";
import type { RemoteServer } from "./remote-server.ts";

/** Bounds the articles that were fetched and wait for the next job. */
const SPARE_BYTES = 8 * MIB;
/** What one job may put in temporary files, besides its last article. */
const DISK_BYTES = 256 * MIB;

/** A data block, the file that has it, why there is none, or nothing if it was let go. */
type Fetched = Octets | Located | Fault | undefined;

export class RemoteSpoolReader implements SpoolReader {
  readonly bytes: Buffer;

  /** By URL. */
  readonly servers = new Map<string, RemoteServer>();
  /** Articles that were fetched and did not fit their job. They are asked for again at once. */
  private readonly spare = new Map<Octets, Octets>();
  private spareBytes = 0;
  private meanSize = 32 * KIB;

  constructor(
    private readonly local: SpoolReader,
    /** For the temporary files of large articles. */
    private readonly directory: string = tmpdir(),
  ) {
    this.bytes = local.bytes;
  }

  get capacity(): number {
    return this.local.capacity;
  }

  run<Name extends JobName>(name: Name, job: JobOf<Name>): Promise<ResultOf<Name>> {
    const url =
      "origin" in job && job.origin.includes('"server":') ? parseOrigin(job.origin).server : undefined;
    if (url === undefined) return this.local.run(name, job);
    const server = this.servers.get(url);
    if (!server) return Promise.reject(new Error(`${url} is no longer a source`));
    const result =
      name === "frame" ? this.frame(server, job as FrameJob) : this.inspect(server, job as InspectJob);
    return result as Promise<ResultOf<Name>>;
  }

  private async inspect(
    server: RemoteServer,
    { origin, entries, fields }: InspectJob,
  ): Promise<Inspection[]> {
    const repairs = parseOrigin(origin).repair;
    const { ids, references } = unpack(entries);
    const results: Inspection[] = [];
    const sizeKnown = references.every((reference) => recordedSize(reference) >= 0);
    // Without an overview, only the article itself tells its size.
    const heads = new Map<number, { text: Octets; length: number }>();
    await server.fetch(sizeKnown ? "headers" : "whole", wantedOf(ids, references), {
      begin: (index) => heads.delete(index),
      piece(index, piece) {
        const { text, length } = heads.get(index) ?? { text: "", length: 0 };
        heads.set(index, {
          text: length > MAX_HEADER_BYTES + KIB ? text : text + piece,
          length: length + piece.length,
        });
      },
      end(index, fault) {
        const { text, length } = heads.get(index) ?? { text: "", length: 0 };
        heads.delete(index);
        // The empty line is no part of what HEAD gives.
        const repaired = repairs && !fault ? repair(sizeKnown ? `${text}\r\n` : text) : undefined;
        const info = fault ?? inspectText(repaired?.text ?? text, fields);
        const size = sizeKnown ? recordedSize(references[index] as Reference) : length;
        // A copy, so that the result does not keep the whole article alive.
        results[index] = isFault(info)
          ? info
          : structuredClone({ ...info, id: ids[index] as Octets, size, repairs: repaired?.kinds });
      },
    });
    return results;
  }

  private async frame(server: RemoteServer, job: FrameJob): Promise<Frames> {
    const room = job.end - job.start;
    const all = unpack(job.entries);
    let count = 0;
    for (let expected = 0; count < all.ids.length && expected < lengthThatFits(room); count++) {
      expected += recordedSize(all.references[count] as Reference) || this.meanSize;
    }
    const ids = all.ids.slice(0, count);
    const { repair } = parseOrigin(job.origin);
    // Only an article that is in memory can be repaired.
    const blocks = await this.fetch(
      server,
      wantedOf(ids, all.references),
      repair ? { ...job, longestWhole: Infinity } : job,
    );

    const usable = blocks.includes(undefined) ? blocks.slice(0, blocks.indexOf(undefined)) : blocks;
    let frames: Frames | undefined;
    try {
      frames = await this.local.run("frame", {
        ...job,
        origin: originText({ root: "", format: "wire", repair }),
        entries: pack(
          ids.slice(0, usable.length),
          usable.map((block) => inlineReference(typeof block === "string" ? block : "")),
        ),
      });
      return frames;
    } finally {
      blocks.forEach((block, index) => {
        if (frames && index < frames.ends.length) placeIn(frames, index, block);
        else if (typeof block === "string") this.keepSpare(ids[index] as Octets, block);
        else if (block && !isFault(block)) discard(block);
      });
    }
  }

  /** Far more than the job can hold is let go, and fetched again in its turn. */
  private async fetch(server: RemoteServer, articles: Wanted[], job: FrameJob): Promise<Fetched[]> {
    const blocks: Fetched[] = articles.map(({ id }) => this.takeSpare(id));
    const wanted = [...articles.keys()].filter((index) => blocks[index] === undefined);
    const downloads: (Download | undefined)[] = [];
    let [memory, disk] = [job.end - job.start + SPARE_BYTES, DISK_BYTES];
    await server.fetch(
      "whole",
      wanted.map((index) => articles[index] as Wanted),
      {
        begin: (position) => {
          downloads[position]?.discard();
          // The first may come after the others, and without it the job would make no progress.
          const fits = position === 0 || (memory > 0 && disk > 0);
          downloads[position] = fits ? new Download(job.longestWhole, this.directory) : undefined;
        },
        piece: (position, piece) => downloads[position]?.add(piece),
        end: (position, fault) => {
          const download = downloads[position];
          if (fault) download?.discard();
          const block = fault ?? download?.finish();
          blocks[wanted[position] as number] = block;
          if (fault || !download) return;
          if (typeof block === "string") memory -= download.length;
          else disk -= download.length;
          this.meanSize += (download.length - this.meanSize) / 16;
        },
      },
    );
    return blocks;
  }

  private takeSpare(id: Octets): Octets | undefined {
    const block = this.spare.get(id);
    this.spare.delete(id);
    this.spareBytes -= block?.length ?? 0;
    return block;
  }

  private keepSpare(id: Octets, block: Octets): void {
    this.takeSpare(id);
    for (const old of this.spare.keys())
      if (this.spareBytes + block.length > SPARE_BYTES) this.takeSpare(old);
    this.spare.set(id, block);
    this.spareBytes += block.length;
  }
}

function wantedOf(ids: Octets[], references: Reference[]): Wanted[] {
  return ids.map((id, index) => ({ id, place: groupPlaceOf(references[index] as Reference) }));
}

/**
 * Puts the fault or the file of an article into the result. The wrapped reader was given an empty article
 * in its place.
 */
function placeIn({ faults, large }: Frames, index: number, block: Fetched): void {
  if (typeof block !== "object") return;
  if (isFault(block)) faults.set(index, block);
  else {
    faults.delete(index);
    large.set(index, block);
  }
}
