// Applies the peer key `hours`.

import { HOUR, MINUTE } from "../../base/units.ts";

/** When a peer with these `hours` may next be fed. Undefined if it may be now. */
export function nextOpening(hours: readonly number[] | undefined, now: number): number | undefined {
  const date = new Date(now);
  if (!hours || hours.includes(date.getHours())) return undefined;
  // By real hours, since a change to or from summer time skips or repeats one.
  let time = now - ((now - date.getTimezoneOffset() * MINUTE) % HOUR);
  do time += HOUR;
  while (!hours.includes(new Date(time).getHours()));
  return time;
}
