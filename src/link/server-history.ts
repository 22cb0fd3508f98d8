// What earlier connections have shown of a server. It is kept in memory only.

import { HangUps } from "./hang-ups.ts";
import type { LinkSettings } from "./settings.ts";

export class ServerHistory {
  /** A server may be another program to readers than to feeders. */
  readonly hangUps = { transit: new HangUps(), reader: new HangUps() };
  credentialsAccepted = false;
  /** What the time allowed for reading a large article is multiplied by. */
  slowness = 1;
}

const histories = new WeakMap<LinkSettings, ServerHistory>();

/** It lasts as long as the settings do, so a server whose settings change starts afresh. */
export function historyOf(settings: LinkSettings): ServerHistory {
  const history = histories.get(settings) ?? new ServerHistory();
  histories.set(settings, history);
  return history;
}
