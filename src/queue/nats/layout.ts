// The shared queue's format. Each peer has a work-queue stream, so that one's backlog does not slow
// another's, with a durable consumer for each lane that is fed from.
//
//   stream NAME_PEER    NAME.PEER.LANE.COUNT-ID    a bundle (../bundle.ts) of COUNT entries, of which
//                                                  the local queue called ID has a copy
//                       NAME.PEER.LANE.COUNT       one of which there is no copy
//                       NAME.PEER.receipts.0-ID    which of that queue's entries have ended (./receipts.ts)
//   stream NAME-books   NAME-books.PEER            the peer's account (./shared-accounts.ts), as JSON
//   no stream           NAME-control               requests to the running instances
//
// With the count in the subject, a stream's own statistics give the backlog in entries.
// Version 1 had no copies, no receipts, and no missing or rejected lane, so it opens as it is.

import { createHash } from "node:crypto";
import { headers, type MsgHdrs } from "@nats-io/transport-node";
import { toOctets, toText } from "../../base/octets.ts";
import { entryCount, pack, unpack } from "../../base/packed-entries.ts";
import { type Bundle, encodeBundle } from "../bundle.ts";
import { IndexSet } from "../index-set.ts";
import type { Copy } from "../local/relayed-copies.ts";
import type { KeptAs } from "../queue.ts";

export const FORMAT_VERSION = 2;

/** In the order in which the oldest entries are taken. */
export const FED_LANES = ["deferred", "backlog", "fresh"] as const;
export const KEPT_LANES = ["missing", "failed", "rejected"] as const;
export type Lane = (typeof FED_LANES)[number] | KeptAs;
export const RECEIPTS = "receipts";

/** nats-server's JSMaxNameLen. */
const LONGEST_STREAM_NAME = 255;
/** Starts the token of a name that is too long. The stream's description has the name. */
const HASHED = "+";

export interface Labels {
  attempts: number;
  /** In the deferred lane: not before this time. */
  due?: number;
  /** In the missing and rejected lanes: when the entries were first kept. */
  since?: number;
  reason?: string;
}

export interface Message {
  lane: Lane;
  bundle: Bundle;
  labels: Labels;
  /** Which local queue has the same entries, in the same order, and where. */
  copy: (Copy & { queue: string }) | undefined;
}

export interface Publication {
  subject: string;
  data: Buffer;
  headers?: MsgHdrs;
}

export class Layout {
  readonly accountsStream: string;
  readonly control: string;

  constructor(readonly name: string) {
    this.accountsStream = `${name}-books`;
    this.control = `${name}-control`;
  }

  stream(peer: string): string {
    return `${this.name}_${this.token(peer)}`;
  }

  /** Undefined if the stream's name does not tell. */
  peerOf(stream: string): string | undefined {
    const token = stream.slice(this.name.length + 1);
    if (token.startsWith(HASHED)) return undefined;
    const byte = (_: string, hex: string): string => String.fromCharCode(Number.parseInt(hex, 16));
    return toText(token.replaceAll("~", ".").replace(/=([\da-f]{2})/g, byte));
  }

  /** The stream of the peer whose account has this subject. */
  streamOfAccount(subject: string): string {
    return `${this.name}_${subject.slice(this.accountsStream.length + 1)}`;
  }

  subjects(peer: string, lane?: Lane): string {
    return `${this.name}.${this.token(peer)}.${lane ? `${lane}.*` : ">"}`;
  }

  receipts(peer: string, queue: string): string {
    return `${this.name}.${this.token(peer)}.${RECEIPTS}.0-${queue}`;
  }

  sharedAccounts(peer: string): string {
    return `${this.accountsStream}.${this.token(peer)}`;
  }

  parse(subject: string): { lane: Lane | typeof RECEIPTS; count: number; queue: string | undefined } {
    const [, , lane, last = ""] = subject.split(".");
    const [count, queue] = last.split("-");
    return { lane: lane as Lane, count: Number(count), queue };
  }

  publication(peer: string, { lane, bundle, labels, copy }: Message): Publication {
    const count = entryCount(bundle);
    const fields = headers();
    fields.set("Labels", encodeURIComponent(JSON.stringify(labels)));
    if (copy) fields.set("Copy", formatCopy(copy));
    return {
      subject: `${this.name}.${this.token(peer)}.${lane}.${count}${copy ? `-${copy.queue}` : ""}`,
      data: encodeBundle(bundle.time, bundle.origin, bundle),
      headers: fields,
    };
  }

  read(subject: string, fields: MsgHdrs | undefined, bundle: Bundle): Message {
    const { lane, queue } = this.parse(subject);
    const copy = queue && fields ? { queue, ...parseCopy(fields.get("Copy")) } : undefined;
    return { lane: lane as Lane, bundle, labels: labelsOf(fields), copy };
  }

  /**
   * A dot would split a subject, and other characters are wildcards or cannot be in a file's name.
   * The escape is not %, since nats-server 2.9 puts a stream's name into a format string.
   */
  private token(peer: string): string {
    const token = toOctets(peer)
      .replace(/[^\w.-]/g, (byte) => `=${byte.charCodeAt(0).toString(16).padStart(2, "0")}`)
      .replaceAll(".", "~");
    return this.name.length + 1 + token.length <= LONGEST_STREAM_NAME
      ? token
      : HASHED + createHash("sha256").update(peer).digest("hex");
  }
}

/** Where the copies of some of a message's entries are. */
export function copyOf(
  { bundle, copy }: Pick<Message, "bundle" | "copy">,
  indexes: IndexSet,
): Message["copy"] {
  if (!copy || indexes.size === entryCount(bundle)) return copy;
  const places = [...copy.indexes];
  return { ...copy, indexes: IndexSet.of([...indexes].map((index) => places[index] as number)) };
}

/** Some of a message's entries, as a message of their own. */
export function partOf(
  whole: Pick<Message, "bundle" | "copy">,
  indexes: IndexSet,
  lane: Lane,
  labels: Labels,
): Message {
  const part = indexes.size < entryCount(whole.bundle) ? unpack(whole.bundle, [...indexes]) : undefined;
  const bundle = part ? { ...whole.bundle, ...pack(part.ids, part.references) } : whole.bundle;
  return { lane, bundle, labels, copy: copyOf(whole, indexes) };
}

export function formatCopy({ bundle, time, indexes }: Copy): string {
  return `${bundle} ${time} ${Buffer.from(indexes.toBitmap()).toString("base64")}`;
}

export function parseCopy(text: string): Copy {
  const [bundle, time, bitmap = ""] = text.split(" ");
  return {
    bundle: Number(bundle),
    time: Number(time),
    indexes: IndexSet.fromBitmap(Buffer.from(bitmap, "base64")),
  };
}

export function labelsOf(fields: MsgHdrs | undefined): Labels {
  return JSON.parse(decodeURIComponent(fields?.get("Labels") || '{"attempts":0}')) as Labels;
}

export function bufferOf(data: Uint8Array): Buffer {
  return Buffer.from(data.buffer, data.byteOffset, data.length);
}
