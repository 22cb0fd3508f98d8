// The shared queue's format. Each peer has a work-queue stream, so that one's backlog does not slow
// another's, with a durable consumer for each lane that is fed from.
//
//   stream NAME_PEER    NAME.PEER.LANE.COUNT   a batch (../batch.ts) of COUNT entries
//   stream NAME-books   NAME-books.PEER        the peer's outcomes and whether it is paused, as JSON
//   no stream           NAME-control           requests to the running instances
//
// With the count in the subject, a stream's own statistics give the backlog in entries.

import { headers, type MsgHdrs } from "@nats-io/transport-node";
import { entryCount, pack, unpack } from "../../base/packed.ts";
import { encodeBatch } from "../batch.ts";
import type { IndexSet } from "../index-set.ts";
import type { Batch } from "../queue.ts";

export const FORMAT_VERSION = 1;

/** In the order in which the oldest entries are taken. */
export const FED_LANES = ["deferred", "backlog", "fresh"] as const;
export type Lane = (typeof FED_LANES)[number] | "failed";

export interface Labels {
  attempts: number;
  /** In the deferred lane: not before this time. */
  due?: number;
  reason?: string;
}

export interface Publication {
  subject: string;
  data: Buffer;
  headers: MsgHdrs;
}

export class Layout {
  readonly booksStream: string;
  readonly control: string;

  constructor(readonly name: string) {
    this.booksStream = `${name}-books`;
    this.control = `${name}-control`;
  }

  stream(peer: string): string {
    return `${this.name}_${token(peer)}`;
  }

  peerOf(stream: string): string {
    return stream.slice(this.name.length + 1).replaceAll("~", ".");
  }

  subjects(peer: string, lane?: Lane): string {
    return `${this.name}.${token(peer)}.${lane ? `${lane}.*` : ">"}`;
  }

  books(peer: string): string {
    return `${this.booksStream}.${token(peer)}`;
  }

  parse(subject: string): { peer: string; lane: Lane; count: number } {
    const [, peer = "", lane, count] = subject.split(".");
    return { peer: peer.replaceAll("~", "."), lane: lane as Lane, count: Number(count) };
  }

  /** Some of a batch's entries, as a message of their own. */
  publication(peer: string, lane: Lane, batch: Batch, indexes: IndexSet, labels: Labels): Publication {
    const { size } = indexes;
    const part = size < entryCount(batch) ? unpack(batch, [...indexes]) : undefined;
    const entries = part ? pack(part.ids, part.references) : batch;
    const fields = headers();
    fields.set("Labels", encodeURIComponent(JSON.stringify(labels)));
    return {
      subject: `${this.name}.${token(peer)}.${lane}.${size}`,
      data: encodeBatch(batch.time, batch.origin, entries, { from: 0, to: size }),
      headers: fields,
    };
  }
}

export function labelsOf(fields: MsgHdrs | undefined): Labels {
  return JSON.parse(decodeURIComponent(fields?.get("Labels") || '{"attempts":0}')) as Labels;
}

export function bufferOf(data: Uint8Array): Buffer {
  return Buffer.from(data.buffer, data.byteOffset, data.length);
}

/** A dot would split a subject. */
function token(peer: string): string {
  return peer.replaceAll(".", "~");
}
