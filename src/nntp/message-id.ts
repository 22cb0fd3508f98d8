import type { Octets } from "../base/octets.ts";

/** RFC 3977, 3.6: at most 250 printable ASCII octets in angle brackets, with no other ">". */
export const MAX_MESSAGE_ID = 250;
const MESSAGE_ID = /^<[!-=?-~]+>$/;

/** Every id passes this before it is queued, which is why ids go into commands unescaped. */
export function isMessageId(text: Octets): boolean {
  return text.length <= MAX_MESSAGE_ID && MESSAGE_ID.test(text);
}

/** Why `text`, which failed isMessageId, is not one. */
export function messageIdFault(text: Octets): string {
  if (text.length > MAX_MESSAGE_ID) return `is longer than ${MAX_MESSAGE_ID} bytes`;
  if (!/^<.+>$/s.test(text)) return "is not of the form <...>";
  return "holds a space, a second '>' or a byte that is not printable ASCII";
}
