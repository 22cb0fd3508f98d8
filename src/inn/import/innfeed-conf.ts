// Reads innfeed.conf: `key: value`, `peer NAME { }`, nested `group NAME { }` and `$INCLUDE file`.

import { dirname, resolve } from "node:path";
import { mistake, type Setting } from "../../config/migration.ts";
import { readText } from "../../config/text-file.ts";

/** Bounds the nesting of $INCLUDE, and so ends a loop. */
const MOST_INCLUDES = 10;
/** Bounds files that include each other many times over. */
const MOST_TOKENS = 1_000_000;
const TOKEN =
  /\s+|#.*|\$INCLUDE[ \t]+(?<include>"[^"\n]*"|\S+)|"(?<quoted>(?:\\[\s\S]|[^"\\\n])*)"|'(?<character>\\?.)'|(?<mark>[{}:])|(?<word>[^\s{}:#"]+)/y;
const VALUE = /[ \t]*([^\s{}#"'](?:[^\s#"]*[^\s{}#"])?)/y;
const ESCAPES: Record<string, string> = {
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
  "\n": "",
};

export type Scope = Map<string, Setting>;

export interface InnfeedConf {
  global: Scope;
  /** Each peer's own scope first, then those of the groups around it. */
  peers: Map<string, Scope[]>;
}

interface Token extends Setting {
  mark: boolean;
}

function tokenise(file: string, text: string, tokens: Token[], depth: number): void {
  let line = 1;
  for (let at = 0; at < text.length; ) {
    const place = `${file}:${line}`;
    if (tokens.length > MOST_TOKENS) throw mistake(place, "the configuration is too long");
    TOKEN.lastIndex = at;
    const found = TOKEN.exec(text);
    if (!found?.groups) throw mistake(place, "a quotation is not closed");
    const { include, quoted = found.groups.character, mark, word } = found.groups;
    at += found[0].length;
    line += found[0].split("\n").length - 1;
    if (include !== undefined) {
      if (depth === MOST_INCLUDES) throw mistake(place, `includes go more than ${MOST_INCLUDES} deep`);
      const included = resolve(dirname(file), include.replaceAll('"', ""));
      tokenise(included, readText(included, place), tokens, depth + 1);
    } else if (quoted !== undefined) tokens.push({ value: unescaped(quoted), place, mark: false });
    else if (mark ?? word) tokens.push({ value: mark ?? word ?? "", place, mark: mark !== undefined });
    // A bare value may hold colons, as an IPv6 address does.
    VALUE.lastIndex = at;
    const value = mark === ":" ? VALUE.exec(text) : null;
    if (value) {
      tokens.push({ value: value[1] ?? "", place, mark: false });
      at += value[0].length;
    }
  }
}

/** innfeed's strings have no octal escapes: it drops a backslash before a digit. */
function unescaped(text: string): string {
  return text.replace(/\\([\s\S])/g, (_, code: string) => ESCAPES[code] ?? code);
}

export function parseInnfeedConf(file: string, text: string): InnfeedConf {
  const tokens: Token[] = [];
  tokenise(file, text, tokens, 0);
  const conf: InnfeedConf = { global: new Map(), peers: new Map() };
  const open: { scope: Scope; start: Token }[] = [];
  const isMark = (token: Token | undefined, mark: string): boolean =>
    token?.mark === true && token.value === mark;
  for (let at = 0; at < tokens.length; ) {
    const [first, second, third] = tokens.slice(at, at + 3) as [Token, Token?, Token?];
    if (isMark(first, "}")) {
      if (!open.pop()) throw mistake(first.place, "this } closes nothing");
      at += 1;
    } else if (!first.mark && isMark(second, ":")) {
      if (!third || third.mark || isMark(tokens[at + 3], ":"))
        throw mistake(first.place, `${first.value} has no value`);
      (open.at(-1)?.scope ?? conf.global).set(first.value, { value: third.value, place: first.place });
      at += 3;
    } else if (/^(peer|group)$/i.test(first.value) && second && !second.mark && isMark(third, "{")) {
      if (open.at(-1)?.start.value.toLowerCase() === "peer")
        throw mistake(first.place, `a peer cannot hold a ${first.value}; is a } missing?`);
      if (open.length > 100) throw mistake(first.place, "groups go more than 100 deep");
      open.push({ scope: new Map(), start: first });
      if (first.value.toLowerCase() === "peer") {
        if (conf.peers.has(second.value))
          throw mistake(first.place, `the peer ${second.value} is defined twice`);
        conf.peers.set(second.value, open.map(({ scope }) => scope).reverse());
      }
      at += 3;
    } else throw mistake(first.place, "expected key: value, peer NAME { or group NAME {");
  }
  const unclosed = open.at(-1);
  if (unclosed) throw mistake(unclosed.start.place, `this ${unclosed.start.value} is not closed with }`);
  return conf;
}
