// A reader for articles that may be on another server. Those are fetched here, and then encoded
// like any other by the reader that it wraps.

import { lengthThatFits } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import { pack, unpack } from "../../base/packed.ts";
import { KIB, MIB } from "../../base/units.ts";
import type { Fault } from "../fault.ts";
import { inspectText } from "../reader/inspect.ts";
import {
  type FrameJob,
  type Frames,
  type Inspection,
  type InspectJob,
  isFault,
  type JobName,
  type JobOf,
  type Reader,
  type ResultOf,
} from "../reader/jobs.ts";
import { inlineReference, originText, parseOrigin, type Reference, recordedSize } from "../reference.ts";
import type { RemoteServer } from "./server.ts";

const SPARE_BYTES = 16 * MIB;

export class RemoteReader implements Reader {
  readonly bytes: Buffer;

  /** By URL. */
  readonly servers = new Map<string, RemoteServer>();
  /** Articles that were fetched and did not fit their job. They are asked for again at once. */
  private readonly spare = new Map<Octets, Octets>();
  private spareBytes = 0;
  private meanSize = 32 * KIB;

  constructor(private readonly local: Reader) {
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

  private async inspect(server: RemoteServer, { entries, fields }: InspectJob): Promise<Inspection[]> {
    const { ids, references } = unpack(entries);
    const results: Inspection[] = [];
    const sizeKnown = references.every((reference) => recordedSize(reference) >= 0);
    // Without an overview, only the article itself tells its size.
    await server.fetch(sizeKnown ? "HEAD" : "ARTICLE", ids, (index, block) => {
      const facts = typeof block === "string" ? inspectText(block, fields) : block;
      const size = sizeKnown ? recordedSize(references[index] as Reference) : undefined;
      // A copy, so that the facts do not keep the whole article alive.
      results[index] = isFault(facts)
        ? facts
        : structuredClone({ ...facts, id: ids[index] as Octets, size: size ?? facts.size });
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
    const blocks: (Octets | Fault | undefined)[] = ids.map((id) => this.takeSpare(id));
    const wanted = [...ids.keys()].filter((index) => blocks[index] === undefined);
    let fetched = 0;
    await server.fetch(
      "ARTICLE",
      wanted.map((index) => ids[index] as Octets),
      (place, block) => {
        // Far more than the job can hold is let go, and fetched again in its turn.
        if (typeof block === "string" && fetched > room + SPARE_BYTES) return;
        blocks[wanted[place] as number] = block;
        if (typeof block !== "string") return;
        fetched += block.length;
        this.meanSize += (block.length - this.meanSize) / 16;
      },
    );

    const usable = blocks.includes(undefined) ? blocks.slice(0, blocks.indexOf(undefined)) : blocks;
    const frames = await this.local.run("frame", {
      ...job,
      origin: originText({ root: "", format: "wire" }),
      entries: pack(
        ids.slice(0, usable.length),
        usable.map((block) => inlineReference(typeof block === "string" ? block : "")),
      ),
    });
    blocks.forEach((block, index) => {
      if (typeof block === "object" && index < frames.ends.length) frames.faults.set(index, block);
      if (typeof block === "string" && index >= frames.ends.length)
        this.keepSpare(ids[index] as Octets, block);
    });
    return frames;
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
