// Diablo's way to split a feed by message-id, which INN has as the Q flag of newsfeeds.

import { md5 } from "../base/digest.ts";
import { ValueError } from "../base/errors.ts";
import type { Octets } from "../base/octets.ts";

/** Reads "2/10", "1-3/10" or "1/2_4", or several of them with commas between. */
export function parseHashfeed(
  text: string,
  hashOf: (id: Octets, offset: number) => number = (id, offset) => md5(id).readUInt32BE(12 - offset),
): (id: Octets) => boolean {
  const shares = text.split(",").map((written) => {
    const found = /^(\d+)(?:-(\d+))?\/(\d+)(?:_(\d+))?$/.exec(written.trim());
    if (!found) throw new ValueError(`"${written}" is not of the form 2/10, 1-3/10 or 1/2_4`);
    const [, first, last = first, parts, offset = "0"] = found;
    const share = { first: Number(first), last: Number(last), parts: Number(parts), offset: Number(offset) };
    if (share.first < 1 || share.first > share.last || share.last > share.parts) {
      throw new ValueError(`in "${written}", the share must lie from 1 to ${parts}`);
    }
    if (share.offset > 12) throw new ValueError(`in "${written}", the offset must be 12 or less`);
    return share;
  });
  return (id) =>
    shares.some(({ first, last, parts, offset }) => {
      const part = (hashOf(id, offset) % parts) + 1;
      return first <= part && part <= last;
    });
}
