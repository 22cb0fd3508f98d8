// The flags of `send` that add rules to each peer's own.

import type { PeerSettings } from "../feed/settings.ts";
import { type HeaderPatterns, headerPattern, headerPatterns } from "../intake/header-patterns.ts";
import { articleTypes, compileRules, pathPatterns, type Rules } from "../intake/rules.ts";
import type { Arguments } from "./arguments.ts";

export const RULE_FLAGS = ["exclude-types", "exclude-header", "require-header", "exclude-path"];

/** An article must pass both, so that no flag lets through what the configuration keeps from a peer. */
export function withFlagRules(args: Arguments, peer: PeerSettings): PeerSettings {
  if (!RULE_FLAGS.some((flag) => args.has(flag))) return peer;
  const each = <T>(flag: string, parse: (text: string) => T): T[] =>
    args.all(flag).map((text) => args.read(`--${flag}`, text, parse));
  const headers = (flag: string): HeaderPatterns => headerPatterns(each(flag, headerPattern));
  const rules: Rules = {
    excludeTypes: each("exclude-types", articleTypes).flat(),
    excludePath: each("exclude-path", pathPatterns).flat(),
    excludeHeaders: headers("exclude-header"),
    requireHeaders: headers("require-header"),
  };
  return { ...peer, rules: { ...peer.rules, flags: compileRules(rules) } };
}
