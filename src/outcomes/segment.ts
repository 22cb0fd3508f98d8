// The format of a segment: one file of the record. Any number of processes append items to it, each write
// holding whole ones. Numbers are little-endian.
//
//   an item     MAGIC (3)  payload's length (4)  payload's CRC-32 (4)  payload
//   payload     type (1)  key (6)  body
//   type B      a bundle (queue/bundle.ts). It comes before the outcomes that have its key
//   type O      time (6)  outcome (1)  bitmap's length (1)  peer's length (1)  bitmap  peer  reason
//
// From format 2 on, the highest bit of the outcome says that it is a backfill's.

import { crc32 } from "node:zlib";
import type { Ending } from "../queue/account.ts";
import { type Bundle, decodeBundle, encodeBundle } from "../queue/bundle.ts";
import { IndexSet } from "../queue/index-set.ts";
import type { Ended } from "../queue/outcome-listener.ts";

const MAGIC = Buffer.from([0xf5, 0x4e, 0xc1]);
const TYPE = { bundle: 0x42, outcome: 0x4f };
/** Where the parts of an item start. */
const LENGTH = 3;
const CRC = 7;
const PAYLOAD = 11;
const KEY = 12;
const BODY = 18;
/** The bytes of an outcome before its bitmap. */
const FIXED = 9;
/** Each is stored as its position here. */
const STORED: readonly Ending[] = [
  "accepted",
  "refused",
  "rejected",
  "missing",
  "filtered",
  "expired",
  "failed",
];
const BACKFILL = 0x80;
/** A peer may say anything, at any length. */
export const LONGEST_REASON = 400;

export interface Recorded extends Ended {
  time: number;
  /** Whether it is of a `send`, and not of the feed. */
  backfill: boolean;
}

export function bundleItem(key: number, bundle: Bundle): Buffer[] {
  return item(TYPE.bundle, key, encodeBundle(bundle.time, bundle.origin, bundle));
}

export function outcomeItem(
  key: number,
  { peer, indexes, outcome, reason, time, backfill }: Recorded,
): Buffer[] {
  const bitmap = indexes.toBitmap();
  const text = peer + reason.slice(0, LONGEST_REASON);
  const body = Buffer.allocUnsafe(FIXED + bitmap.length + Buffer.byteLength(text));
  body.writeUIntLE(time, 0, 6);
  body.set([STORED.indexOf(outcome) | (backfill ? BACKFILL : 0), bitmap.length, Buffer.byteLength(peer)], 6);
  body.set(bitmap, FIXED);
  body.write(text, FIXED + bitmap.length);
  return item(TYPE.outcome, key, body);
}

function item(type: number, key: number, body: Buffer): Buffer[] {
  const head = Buffer.allocUnsafe(BODY);
  head.set(MAGIC);
  head[PAYLOAD] = type;
  head.writeUInt32LE(BODY - PAYLOAD + body.length, LENGTH);
  head.writeUIntLE(key, KEY, 6);
  head.writeUInt32LE(crc32(body, crc32(head.subarray(PAYLOAD))), CRC);
  return [head, body];
}

/**
 * The outcomes of the bundles whose bytes `wanted` passes, for the peers that `ofPeer` does. `onDamage` is called where bytes are skipped. An
 * unfinished last item is no damage: its write may still be going on.
 */
export function* readSegment(
  bytes: Buffer,
  wanted: (bundle: Buffer) => boolean,
  ofPeer: (peer: string, time: number) => boolean,
  onDamage: (offset: number) => void,
): Generator<Recorded> {
  const bundles = new Map<number, Bundle>();
  for (let at = 0; at + BODY <= bytes.length; ) {
    const end = at + PAYLOAD + bytes.readUInt32LE(at + LENGTH);
    const starts = MAGIC.compare(bytes, at, at + MAGIC.length) === 0;
    if (
      !starts ||
      end < at + BODY ||
      end > bytes.length ||
      crc32(bytes.subarray(at + PAYLOAD, end)) !== bytes.readUInt32LE(at + CRC)
    ) {
      const next = bytes.indexOf(MAGIC, at + 1);
      if (next >= 0 || !starts || end <= bytes.length) onDamage(at);
      at = next < 0 ? bytes.length : next;
      continue;
    }
    const key = bytes.readUIntLE(at + KEY, 6);
    const body = bytes.subarray(at + BODY, end);
    const bundle = bundles.get(key);
    if (bytes[at + PAYLOAD] === TYPE.bundle && wanted(body)) bundles.set(key, decodeBundle(key, body));
    else if (bytes[at + PAYLOAD] === TYPE.outcome && bundle && ofPeer(peerOf(body), body.readUIntLE(0, 6)))
      yield decodeOutcome(bundle, body);
    at = end;
  }
}

function peerOf(body: Buffer): string {
  const start = FIXED + body.readUInt8(7);
  return body.toString("utf8", start, start + body.readUInt8(8));
}

function decodeOutcome(bundle: Bundle, body: Buffer): Recorded {
  const peer = FIXED + body.readUInt8(7);
  const reason = peer + body.readUInt8(8);
  return {
    bundle,
    time: body.readUIntLE(0, 6),
    outcome: STORED[body.readUInt8(6) & ~BACKFILL] as Ending,
    backfill: body.readUInt8(6) >= BACKFILL,
    indexes: IndexSet.fromBitmap(body.subarray(FIXED, peer)),
    peer: peerOf(body),
    reason: body.toString("utf8", reason),
  };
}
