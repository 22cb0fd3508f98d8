import type { Octets } from "../base/octets.ts";

/** RFC 3977, 3.6: at most 250 printable ASCII octets in angle brackets, with no other ">". */
export const MESSAGE_ID_PATTERN = "<[!-=?-~]{1,248}>";
const MESSAGE_ID = new RegExp(`^${MESSAGE_ID_PATTERN}$`);

/** Every id passes this before it is queued, which is why ids go into commands unescaped. */
export function isMessageId(text: Octets): boolean {
  return MESSAGE_ID.test(text);
}

/** Why `text`, which failed isMessageId, is not one. */
export function messageIdFault(text: Octets): string {
  if (text.length > 250) return "is longer than 250 bytes";
  if (!/^<.+>$/s.test(text)) return "is not of the form <...>";
  return "holds a space, a second '>' or a byte that is not printable ASCII";
}
