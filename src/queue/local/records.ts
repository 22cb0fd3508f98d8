// The local queue's format. Numbers in keys are six bytes, big-endian, so that they sort.
//
//   version                       the format version, in decimal
//   next                          the next number for a bundle or a claim, in decimal
//   b BUNDLE                      a bundle (../bundle.ts)
//   h BUNDLE                      how many claims hold that bundle, in decimal
//   f BUNDLE                      the files that go with that bundle, as JSON
//   c PEER NUL LANE TIME NUMBER   a claim: the entries of one bundle that wait for one peer
//   p PEER                        the peer's account, as JSON
//   s PEER                        how many entries the peer's copy lane has, in decimal
//   m KEY                         a mark
//   owner                         the control socket of the instance that feeds from the queue
//   deputy                        that of the instance that relays to the brokers while there is no owner
//   lock PEER                     that of a command that is queueing articles again for the peer
//   id                            what the brokers know this queue by
//
// In the copy lane (./relayed-copies.ts), a claim's NUMBER is its bundle's. Version 1 had no f, s, deputy or
// id records, and no missing, rejected or copy lanes, so it opens as it is.

import { type Octets, toOctets, toText } from "../../base/octets.ts";
import { IndexSet } from "../index-set.ts";
import { type Span, under } from "./table.ts";

export const FORMAT_VERSION = 2;

/** A claim's TIME is when it is due if deferred, when it ended if missing or rejected, and else when it was queued. */
export const LANE = {
  fresh: "n",
  backlog: "o",
  deferred: "d",
  failed: "f",
  answered: "a",
  missing: "m",
  rejected: "r",
  copy: "s",
} as const;
export type Lane = (typeof LANE)[keyof typeof LANE];
export const PENDING_LANES: readonly Lane[] = [LANE.deferred, LANE.backlog, LANE.fresh];

export const KEY = {
  version: "version",
  next: "next",
  owner: "owner",
  deputy: "deputy",
  id: "id",
  lock: "lock ",
  copies: "s",
  account: "p",
  bundle: "b",
  mark: "m",
  claim: "c",
  files: "f",
};

/** The bytes of a number in a key. */
const NUMBER = 6;
const scratch = Buffer.alloc(NUMBER);

function sortable(value: number): Octets {
  scratch.writeUIntBE(Math.max(0, Math.floor(value)), 0, NUMBER);
  return scratch.toString("latin1");
}

export const bundleKey = (id: number): Octets => KEY.bundle + sortable(id);
export const holdersKey = (id: number): Octets => `h${sortable(id)}`;
export const filesKey = (id: number): Octets => KEY.files + sortable(id);
export const accountKey = (peer: string): Octets => KEY.account + toOctets(peer);
export const copiesKey = (peer: string): Octets => KEY.copies + toOctets(peer);
export const peerOfAccountKey = (key: Octets): string => toText(key.slice(1));

const lanePrefix = (peer: string, lane: Lane): Octets => `${KEY.claim}${toOctets(peer)}\0${lane}`;

export function claimKey(peer: string, lane: Lane, time: number, number: number): Octets {
  return lanePrefix(peer, lane) + sortable(time) + sortable(number);
}

export function laneOf(key: Octets): Lane {
  return key.charAt(key.length - 2 * NUMBER - 1) as Lane;
}

export function timeOf(key: Octets): number {
  scratch.write(key.slice(-2 * NUMBER, -NUMBER), "latin1");
  return scratch.readUIntBE(0, NUMBER);
}

/** Of a bundle or a claim. It grows with each that is made. */
export function numberOf(key: Octets): number {
  scratch.write(key.slice(-NUMBER), "latin1");
  return scratch.readUIntBE(0, NUMBER);
}

/** A lane's claims whose TIME is at least `from` and less than `to`. */
export function laneSpan(peer: string, lane: Lane, from: number = 0, to?: number): Span {
  const prefix = lanePrefix(peer, lane);
  return {
    start: prefix + sortable(from),
    end: to === undefined ? under(prefix).end : prefix + sortable(to),
  };
}

/** The entries of one bundle that are in one lane for one peer. */
export interface Claim {
  bundle: number;
  /** When the bundle was queued. */
  time: number;
  attempts: number;
  indexes: IndexSet;
  /** Why the entries failed. In the answered lane it is their outcome, which version 1 left empty. */
  reason: string;
}

// bundle (6)  time (6)  attempts (2)  bitmap's length (1)  bitmap  reason (UTF-8)
const BITMAP = 15;

export function encodeClaim({ bundle, time, attempts, indexes, reason }: Claim): Buffer {
  const bitmap = indexes.toBitmap();
  const { length } = bitmap;
  const bytes = Buffer.alloc(BITMAP + length + Buffer.byteLength(reason));
  bytes.writeUIntLE(bundle, 0, NUMBER);
  bytes.writeUIntLE(time, 6, NUMBER);
  bytes.writeUInt16LE(Math.min(attempts, 0xffff), 12);
  bytes[14] = length;
  bytes.set(bitmap, BITMAP);
  bytes.write(reason, BITMAP + length);
  return bytes;
}

export function decodeClaim(bytes: Buffer): Claim {
  const length = bytes[14] as number;
  return {
    bundle: bytes.readUIntLE(0, NUMBER),
    time: bytes.readUIntLE(6, NUMBER),
    attempts: bytes.readUInt16LE(12),
    indexes: IndexSet.fromBitmap(bytes.subarray(BITMAP, BITMAP + length)),
    reason: bytes.toString("utf8", BITMAP + length),
  };
}
