// An article as a header-only feed (MODE HEADFEED) has it, the way innxmit -H sends it.

import type { Octets } from "../base/octets.ts";
import { TERMINATOR } from "./encoding.ts";
import { fieldReader } from "./headers.ts";
import { sliceBlock, type WireEncoder } from "./wire.ts";

/** innxmit's guess at the length of the Bytes header itself. */
const BYTES_HEADER = 14;

const bytesField = fieldReader("Bytes");
const controlField = fieldReader("Control");

/** What becomes of a data block: its headers, then `addedHeader`, then either the rest or an empty body. */
export interface HeaderFeedCut {
  /** Where the headers end in the block, before the empty line. */
  headers: number;
  countsBytes: boolean;
  /** A control message keeps its body. */
  keepsBody: boolean;
}

export const EMPTY_BODY = "\r\n.\r\n";

/** `block` is a whole data block, or enough of its start to have the empty line. */
export function headerFeedCut(block: Buffer): HeaderFeedCut {
  const gap = block.indexOf("\r\n\r\n");
  const headers = block.toString("latin1", 0, gap < 0 ? block.length - TERMINATOR.length : gap + 2);
  return {
    headers: headers.length,
    countsBytes: bytesField(headers) === undefined,
    keepsBody: gap >= 0 && controlField(headers) !== undefined,
  };
}

export function addedHeader({ countsBytes }: HeaderFeedCut, blockLength: number): Octets {
  return countsBytes ? `Bytes: ${blockLength + BYTES_HEADER}\r\n` : "";
}

/** The block that was just encoded, with a Bytes header, and without its body unless it is a control message. */
export function headerFeedForm({ bytes, doubledDots }: WireEncoder, start: number, end: number): Octets {
  const slices: Buffer[] = [];
  sliceBlock(bytes, start, end, doubledDots, slices);
  const block = Buffer.concat(slices);
  const cut = headerFeedCut(block);
  const rest = cut.keepsBody ? block.toString("latin1", cut.headers) : EMPTY_BODY;
  return block.toString("latin1", 0, cut.headers) + addedHeader(cut, block.length) + rest;
}
