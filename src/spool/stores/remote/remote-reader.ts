// A reader for articles that may be on another server. It fetches those, and hands them with their job to the
// reader that it wraps, where they are treated like any other. A large one goes into a temporary file.

import { closeSync } from "node:fs";
import { tmpdir } from "node:os";
import { BODY_LOOKED_AT } from "../../../article/content.ts";
import { headerSection, MAX_HEADER_BYTES } from "../../../article/headers.ts";
import { lengthThatFits } from "../../../article/wire.ts";
import type { Octets } from "../../../base/octets.ts";
import { unpack } from "../../../base/packed-entries.ts";
import { KIB, MIB } from "../../../base/units.ts";
import { isFault, StoreError } from "../../fault.ts";
import { parseOrigin, type Reference } from "../../reference.ts";
import type {
  FrameJob,
  Frames,
  Inspection,
  InspectJob,
  JobName,
  JobOf,
  ResultOf,
  SpoolReader,
} from "../../threads/jobs.ts";
import { readsBody } from "../../threads/jobs.ts";
import type { Fetched } from "../store.ts";
import { Download } from "./download.ts";
import type { Wanted } from "./fetch-commands.ts";
import type { RemoteServer } from "./remote-server.ts";
import { groupPlaceOf, listedSize } from "./remote-store.ts";

/** Bounds the articles that were fetched and wait for the next job. */
const SPARE_BYTES = 8 * MIB;
/** What one job may put in temporary files, besides its last article. */
const DISK_BYTES = 256 * MIB;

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
    if (!server) return Promise.reject(new StoreError("unavailable", `${url} is no longer a source`));
    const result =
      name === "frame" ? this.frame(server, job as FrameJob) : this.inspect(server, job as InspectJob);
    return result as Promise<ResultOf<Name>>;
  }

  private async inspect(server: RemoteServer, job: InspectJob): Promise<Inspection[]> {
    const { ids, references } = unpack(job.entries);
    const listed = references.map(listedSize);
    // Without an overview, only the article itself tells its size.
    const body = readsBody(job.fields) ? BODY_LOOKED_AT : 0;
    const part = body > 0 || listed.includes(undefined) ? "whole" : "headers";
    const heads = ids.map(() => ({ text: "", length: 0, ended: false }));
    const fetched: Fetched[] = [];
    await server.fetch(part, wantedOf(ids, references), {
      begin(index) {
        heads[index] = { text: "", length: 0, ended: false };
      },
      piece(index, piece) {
        const head = heads[index] as (typeof heads)[number];
        head.length += piece.length;
        if (head.ended) return;
        head.text += piece;
        const headers = headerSection(head.text)?.length ?? MAX_HEADER_BYTES + KIB;
        head.ended = head.length > headers + "\r\n".length + body;
      },
      end(index, fault) {
        // The empty line is no part of what HEAD gives.
        fetched[index] = fault ?? `${heads[index]?.text}${part === "headers" ? "\r\n" : ""}`;
      },
    });
    return (await this.local.run("inspect", { ...job, fetched })).map((result, index) =>
      isFault(result)
        ? result
        : { ...result, size: (part === "whole" ? heads[index]?.length : listed[index]) as number },
    );
  }

  private async frame(server: RemoteServer, job: FrameJob): Promise<Frames> {
    const room = job.end - job.start;
    const all = unpack(job.entries);
    let count = 0;
    for (let expected = 0; count < all.ids.length && expected < lengthThatFits(room); count++) {
      expected += listedSize(all.references[count] as Reference) || this.meanSize;
    }
    const ids = all.ids.slice(0, count);
    const blocks = await this.fetch(server, wantedOf(ids, all.references), job);
    const to = blocks.includes(undefined) ? blocks.indexOf(undefined) : blocks.length;
    const fetched = blocks.slice(0, to) as Fetched[];
    let frames: Frames | undefined;
    try {
      frames = await this.local.run("frame", {
        ...job,
        entries: { ...job.entries, bounds: job.entries.bounds.slice(0, 3 * to) },
        fetched,
      });
      return frames;
    } finally {
      blocks.forEach((block, index) => {
        if (typeof block === "string") {
          if (index >= (frames?.ends.length ?? 0)) this.keepSpare(ids[index] as Octets, block);
        } else if (block && !isFault(block) && !frames?.large.has(index)) closeSync(block.fd);
      });
    }
  }

  /** Far more than the job can hold is let go, and fetched again in its turn. */
  private async fetch(
    server: RemoteServer,
    articles: Wanted[],
    job: FrameJob,
  ): Promise<(Fetched | undefined)[]> {
    const blocks: (Fetched | undefined)[] = articles.map(({ id }) => this.takeSpare(id));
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
