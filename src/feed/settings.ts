// The settings of one peer, and their defaults. docs/configuration.md says what each means.

import {
  amount,
  flag,
  isTextOrNumber,
  refuse,
  type Settings,
  settingsOf,
  withDefault,
  written,
} from "../base/keys.ts";
import { MINUTE, SECOND } from "../base/units.ts";
import { age, duration, hours, oneOf, rate, timeout, wholeNumber } from "../base/values.ts";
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

/** The keys of feeds.toml that say how a peer is fed. */
export const FEED_KEYS = {
  mode: withDefault(written(oneOf(MODE_SETTINGS)), "adaptive"),
  maxConnections: withDefault(amount(wholeNumber(1, 500)), 16),
  idleTimeout: withDefault(amount(timeout), 30 * MINUTE),
  /** The longest wait between attempts to connect. */
  maxBackoff: withDefault(amount(timeout), 30 * SECOND),
  /** How long an article waits before it is offered. */
  delay: withDefault(amount(duration), 0),
  maxAge: withDefault(amount(age), Infinity),
  maxBacklog: withDefault(amount(wholeNumber(1)), Infinity),
  /** In bytes a second. */
  rate: withDefault(amount(rate), Infinity),
  /** Its share of the uplink, against the weights of the other peers. */
  weight: withDefault(amount(wholeNumber(1, 1000)), 1),
  /** The hours of the local day in which it may be fed; all if absent. */
  hours: (given: unknown): number[] =>
    [given].flat().every(isTextOrNumber)
      ? hours(String(given))
      : refuse("it must be text in quotes, or a list"),
  ordered: withDefault(flag, false),
  headersOnly: withDefault(flag, false),
  onlyCarriedGroups: withDefault(flag, false),
};

export interface PeerSettings extends Settings<typeof FEED_KEYS> {
  name: string;
  link: LinkSettings;
  rules: Rules;
  /**
   * - any: whatever is fastest
   * - source: that of the queue, but an article that must wait lets the others pass
   * - strict: that of the queue, and the others wait too
   */
  order: "any" | "source" | "strict";
}

export function defaultPeer(name: string, address: Address): PeerSettings {
  return { ...settingsOf(FEED_KEYS), name, link: defaultLink(address), rules: {}, order: "any" };
}

/** An article can pass another on a second connection, or by going unchecked while the other is checked. */
export function inOrder(peer: PeerSettings, order: PeerSettings["order"]): PeerSettings {
  return { ...peer, order, maxConnections: 1, mode: peer.mode === "adaptive" ? "check" : peer.mode };
}
