// The settings of one peer, and their defaults. docs/configuration.md says what each means.

import { MINUTE, SECOND } from "../base/units.ts";
import type { Rules } from "../intake/rules.ts";
import { defaultLink, type LinkSettings } from "../link/settings.ts";
import type { Address } from "../nntp/address.ts";

export const MODE_SETTINGS = ["adaptive", "check", "take", "ihave"] as const;
export type ModeSetting = (typeof MODE_SETTINGS)[number];

/**
 * A source counts as slow once a read has taken this many milliseconds. Other sources' articles then pass
 * its own.
 */
export const SLOW_READ = 200;

export interface PeerSettings {
  name: string;
  link: LinkSettings;
  mode: ModeSetting;
  maxConnections: number;
  idleTimeout: number;
  /** The longest wait between attempts to connect. */
  maxBackoff: number;
  rules: Rules;
  /** How long an article waits before it is offered. */
  delay: number;
  maxAge: number;
  maxBacklog: number;
  /** In bytes a second. */
  rate: number;
  /** The hours of the local day in which it may be fed; all if absent. */
  hours?: readonly number[];
  headersOnly: boolean;
  onlyCarriedGroups: boolean;
  /**
   * - any: whatever is fastest
   * - source: that of the queue, but an article that must wait lets the others pass
   * - strict: that of the queue, and the others wait too
   */
  order: "any" | "source" | "strict";
}

export function defaultPeer(name: string, address: Address): PeerSettings {
  return {
    name,
    link: defaultLink(address),
    mode: "adaptive",
    maxConnections: 4,
    idleTimeout: 2 * MINUTE,
    maxBackoff: 30 * SECOND,
    rules: {},
    delay: 0,
    maxAge: Infinity,
    maxBacklog: Infinity,
    rate: Infinity,
    headersOnly: false,
    onlyCarriedGroups: false,
    order: "any",
  };
}

/** An article can pass another on a second connection, or by going unchecked while the other is checked. */
export function inOrder(peer: PeerSettings, order: PeerSettings["order"]): PeerSettings {
  return { ...peer, order, maxConnections: 1, mode: peer.mode === "adaptive" ? "check" : peer.mode };
}
