// An article as a header-only feed (MODE HEADFEED) has it, the way innxmit -H sends it.
import type { Octets } from "../base/octets.ts";
import { fieldReader } from "./headers.ts";
import { sliceBlock, type WireEncoder } from "./wire.ts";

/** innxmit's guess at the length of the Bytes header itself. */
const BYTES_HEADER = 14;

const bytesField = fieldReader("Bytes");
const controlField = fieldReader("Control");

/** The block that was just encoded, with a Bytes header, and without its body unless it is a control message. */
export function headerFeedForm({ bytes, doubledDots }: WireEncoder, start: number, end: number): Octets {
  const slices: Buffer[] = [];
  sliceBlock(bytes, start, end, doubledDots, slices);
  const block = Buffer.concat(slices);
  const gap = block.indexOf("\r\n\r\n");
  const headers = block.toString("latin1", 0, gap < 0 ? block.length - ".\r\n".length : gap + 2);
  const size = bytesField(headers) === undefined ? `Bytes: ${block.length + BYTES_HEADER}\r\n` : "";
  const keepsBody = gap >= 0 && controlField(headers) !== undefined;
  return headers + size + (keepsBody ? block.toString("latin1", gap + 2) : "\r\n.\r\n");
}
