// The outgoing feeds of a Diablo site, from dnewsfeeds or from the older dnntpspool.ctl. Both come out under
// the names that dnewsfeeds gives its settings.

import { dirname, resolve } from "node:path";
import { mistake, type Setting } from "../config/migration.ts";
import { readText } from "../config/text-file.ts";

/** By the setting's name. */
export type Feed = Map<string, Setting>;

/** These labels are no feeds. */
const SPECIAL_LABELS = ["GLOBAL", "ISPAM", "ESPAM", "IFILTER"];
/** A label that does not set these gets them from its groups. Its other settings come only from GLOBAL. */
const FROM_GROUPS = ["bindaddress", "hours", "logarts", "arttypes"];
const OTHER_NAMES: Record<string, string> = {
  host: "hostname",
  maxqueuefile: "maxqueue",
  setqos: "settos",
  ignorebytes: "preservebytes",
};
const MOST_INCLUDE_LEVELS = 10;

interface Block {
  settings: Feed;
  groups: string[];
}

/** Called for a setting that is written in the file, and has no effect on the import. */
type OnUnused = (name: string, place: string, why: string) => void;

const IGNORED_IN_GROUP = "Diablo itself ignores it in a groupdef, where there is a GLOBAL label";

/** The feeds that have a host, by label. */
export function parseDnewsfeeds(file: string, text: string, onUnused: OnUnused): Map<string, Feed> {
  const [labels, groups] = [new Map<string, Block>(), new Map<string, Block>()];
  let block: Block | undefined;
  for (const { words, place } of linesOf(file, text, 0, onUnused)) {
    const [written = "", word = ""] = words;
    // Diablo reads a number as far as its digits go.
    const value = word.replace(/^(\d+)#.*/, "$1");
    const name = Object.hasOwn(OTHER_NAMES, written) ? (OTHER_NAMES[written] as string) : written;
    if (name === "label" || name === "groupdef") {
      if (value === "") throw mistake(place, `${name} needs a name`);
      block = { settings: new Map(), groups: [] };
      (name === "label" ? labels : groups).set(value, block);
    } else if (name === "end") block = undefined;
    else if (name === "groupref") block?.groups.push(value);
    // Of several such lines, Diablo heeds the first.
    else if (name !== "arttypes" || !block?.settings.has(name)) {
      const before = name === "hours" ? block?.settings.get(name) : undefined;
      block?.settings.set(name, { value: before ? `${before.value},${value}` : value, place });
    }
  }
  const global = labels.get("GLOBAL") ?? groups.get("GLOBAL");
  const feeds = [...labels].filter(
    ([label, { settings }]) => !SPECIAL_LABELS.includes(label) && settings.get("hostname")?.value,
  );
  return new Map(
    feeds.map(([label, own]) => {
      const feed = new Map([...(global?.settings ?? []), ...own.settings]);
      const referred = new Set<string>();
      const refer = (group: string): void => {
        if (referred.size < referred.add(group).size) groups.get(group)?.groups.forEach(refer);
      };
      [...(global?.groups ?? []), ...own.groups].forEach(refer);
      for (const group of referred) {
        for (const [name, setting] of groups.get(group)?.settings ?? []) {
          if (feed.has(name)) continue;
          // GLOBAL has a default for every number and switch, and comes before the groups.
          if (FROM_GROUPS.includes(name) || !global) feed.set(name, setting);
          else onUnused(name, setting.place, IGNORED_IN_GROUP);
        }
      }
      return [label, feed];
    }),
  );
}

function* linesOf(
  file: string,
  text: string,
  level: number,
  onUnused: OnUnused,
): Generator<{ words: string[]; place: string }> {
  for (const [index, line] of text.split("\n").entries()) {
    const place = `${file}:${index + 1}`;
    const words: string[] = line.match(/\S+/g) ?? [];
    if (!line.startsWith("%include")) {
      if (words[0]?.startsWith("#") === false) yield { words, place };
      continue;
    }
    const named = /"([^"\0]+)"/.exec(line)?.[1];
    if (named === undefined) throw mistake(place, "%include needs a file's name in quotes");
    if (level >= MOST_INCLUDE_LEVELS)
      throw mistake(place, `%include goes more than ${MOST_INCLUDE_LEVELS} files deep`);
    const included = resolve(dirname(file), named);
    if (named.startsWith("|"))
      onUnused("%include", place, "it runs a program, which was not done; add its labels by hand");
    else yield* linesOf(included, readText(included, place), level + 1, onUnused);
  }
}

/** The words of dnntpspool.ctl that stand alone, each as a setting of dnewsfeeds. */
const SWITCHES = new Map([
  ["nostream", ["stream", "off"]],
  ["nocheck", ["check", "off"]],
  ["ignorebytes", ["preservebytes", "on"]],
]);
/** And those that are a letter and a number. */
const LETTERS = new Map(
  Object.entries({
    p: "port",
    n: "maxparallel",
    q: "queueskip",
    d: "startdelay",
    T: "transmitbuf",
    R: "receivebuf",
    Q: "settos",
    M: "maxstream",
  }),
);

/** Its lines are `label host [maxqueue] [options]`. */
export function parseDnntpspool(file: string, text: string): Map<string, Feed> {
  const feeds = new Map<string, Feed>();
  for (const [index, line] of text.split("\n").entries()) {
    const place = `${file}:${index + 1}`;
    const [label, host, ...options] = line.replace(/(^|\s)#.*/, "").match(/\S+/g) ?? [];
    if (label === undefined) continue;
    if (host === undefined) throw mistake(place, "expected a label and a host");
    if (feeds.has(label)) throw mistake(place, `the label ${label} is there twice`);
    const settings = [["hostname", host], ...options.map(settingOf)];
    feeds.set(label, new Map(settings.map(([name = "", value = ""]) => [name, { value, place }])));
  }
  return feeds;
}

function settingOf(option: string): string[] {
  if (/^\d+$/.test(option)) return ["maxqueue", option];
  const letter = /^.(-?\d+|0x[\da-f]+)$/.test(option) ? LETTERS.get(option.charAt(0)) : undefined;
  if (letter) return [letter, String(Number(option.slice(1)))];
  const [name = "", value = "1"] = option.split("=");
  return SWITCHES.get(option) ?? [name === "bind" ? "bindaddress" : name, value];
}
