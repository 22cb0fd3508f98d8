// The settings of dspoolout and dnewslink, in newspump's terms. Routing is done by Diablo itself, and stays there.

import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { ValueError } from "../base/errors.ts";
import { type Migration, mistake, peerUrl, type TomlTable } from "../config/migration.ts";
import { readText } from "../config/text-file.ts";
import { hours, wholeNumber } from "../config/values.ts";
import { parseAddress } from "../nntp/address.ts";
import { isPeerName } from "../sources/list/list-parser.ts";
import { excludedBy } from "./arttypes.ts";
import { readDiabloPaths, USUAL_CONFIG } from "./diablo-config.ts";
import { type Feed, parseDnewsfeeds, parseDnntpspool } from "./feeds.ts";

const BAD_LABEL = "a peer's name has no slash or colon; rename the label, and import again";
const BUFFERS = "the kernel sizes the buffers";
const FOLLOWS =
  "a daemon follows the live file anyway; keep rtflush, or realtime flush, so that Diablo writes each line at once";

/** The settings by which Diablo itself routes, or takes a feed in. They stay in force. */
const DIABLOS_OWN =
  `alias spamalias adddist deldist rtflush nortflush nospam onlyspam nomismatch domismatch filter nofilter
  offerfilter noofferfilter maxconnect maxinboundrate mincross maxcross minpath maxpath minsize maxsize delgroupany delgroup
  requiregroup addgroup delspam addspam throttle_delay throttle_lines feedertxbuf feederrxbuf readonly allow_readonly
  whereis incomingpriority precomreject noprecomreject delayinfeed hashfeed inhost`.split(/\s+/);

/** The settings of an outgoing feed that have no equivalent. */
const WHY_NOT = new Map(
  Object.entries({
    maxqueue: "nothing is dropped; max_age and max_backlog bound a backlog",
    queueskip: "it is a delay of that many runs of dspoolout; set delay",
    startdelay: "see delay, which holds every article back",
    compress: "Diablo's compression is its own; compress = true asks for COMPRESS DEFLATE",
    realtime: FOLLOWS,
    notify: FOLLOWS,
    nobatch: "the backlog is always sent; max_age bounds it",
    maxstream: "the window adapts",
    transmitbuf: BUFFERS,
    receivebuf: BUFFERS,
    logarts: "see newspump lookup, and articles under [log]",
    articlestat: "an article that has expired counts as missing",
    genlines: "no Lines header is added",
    preservebytes: "a Bytes header that is there is always kept",
    settos: "it has no counterpart",
    priority: "one process feeds all peers; nice that",
    connlife: "connections last while they are used; see idle_timeout",
    xreplic: "Diablo does not support it either",
  }),
);
const TRANSLATED = [
  "hostname",
  "port",
  "bindaddress",
  "maxparallel",
  "stream",
  "check",
  "headfeed",
  "delayfeed",
  "hours",
];

export interface DiabloMigration extends Migration {
  home: string;
  feedsFile: string;
  /** The labels whose rotated files dspoolout sends. */
  batchLabels: string[];
}

/** `file` is diablo.config. As for dspoolout, a dnntpspool.ctl that exists takes the place of dnewsfeeds. */
export function fromDiablo(file: string): DiabloMigration {
  const paths = readDiabloPaths(file);
  const notes = new Map<string, Migration["notes"][number]>();
  const note = (setting: string, place: string, why: string): unknown =>
    notes.set(`${place} ${setting}`, { place, setting, why });
  const legacy = existsSync(paths.dnntpspool);
  const feedsFile = legacy ? paths.dnntpspool : paths.dnewsfeeds;
  const text = readText(feedsFile);
  const onUnused = (name: string, place: string, why: string): unknown =>
    (name.startsWith("%") || TRANSLATED.includes(name)) && note(name, place, why);
  const feeds = legacy ? parseDnntpspool(feedsFile, text) : parseDnewsfeeds(feedsFile, text, onUnused);
  const peers: [string, TomlTable][] = [];
  for (const [label, feed] of feeds) {
    if (isPeerName(label)) peers.push([label, translate(feed)]);
    else note(label, feed.get("hostname")?.place ?? feedsFile, BAD_LABEL);
    for (const [name, { value, place }] of feed) {
      const why = whyNotCarried(name, value, legacy);
      if (why) note(name, place, why);
    }
  }

  const program = join(paths.home, "dbin/dicmd");
  if (!existsSync(program))
    note("dicmd", program, "it is not there; name it under [[sources]], or nothing rotates the queue files");
  const dicmd = existsSync(program) && { dicmd: file === USUAL_CONFIG ? program : [program, `-C${file}`] };
  return {
    defaults: {},
    peers: Object.fromEntries(peers),
    sources: [{ type: "diablo", path: paths.dqueue, spool_root: paths.spool, ...dicmd }],
    notes: [...notes.values()],
    home: paths.home,
    feedsFile,
    batchLabels: [...feeds]
      .filter(([, feed]) => !isOn(feed, "nobatch") && feed.get("maxparallel")?.value !== "0")
      .map(([label]) => label),
  };
}

/** Undefined if the setting is translated, is off, or is not about an outgoing feed. */
function whyNotCarried(name: string, value: string, legacy: boolean): string | undefined {
  if (name === "maxparallel" && value === "0")
    return "dspoolout sends this label no backlog, and newspump will; see newspump queue pause";
  if (name === "bindaddress" && !isIP(unbracketed(value)))
    return "source_address takes an address, not a name";
  if (name === "check" && value === "nortcheck")
    return "whether to check first adapts to what the peer wants";
  if (name === "arttypes" && !legacy)
    return excludedBy(value).whole
      ? undefined
      : "exclude_types cannot say all of it; Diablo goes on applying it";
  if (TRANSLATED.includes(name) || /^(off|no|0)$/i.test(value)) return undefined;
  if (WHY_NOT.has(name)) return WHY_NOT.get(name);
  if (legacy) return "dspoolout does not know it either";
  return DIABLOS_OWN.includes(name) ? undefined : "it is no setting of Diablo 5, and is not known here";
}

function translate(feed: Feed): TomlTable {
  const read = <T>(name: string, parse: (text: string) => T): T | undefined => {
    const setting = feed.get(name);
    if (!setting) return undefined;
    try {
      return parse(setting.value);
    } catch (error) {
      throw error instanceof ValueError ? mistake(setting.place, `${name}: ${error.message}`) : error;
    }
  };

  const port = read("port", wholeNumber(0, 65_535)) || undefined;
  const url = read("hostname", (host) => {
    const written = peerUrl(unbracketed(host), port?.toString());
    return parseAddress(written) && written;
  });
  const delay = read("delayfeed", wholeNumber(0));
  const excluded = read("arttypes", excludedBy)?.types;
  const table = {
    url,
    source_address: read("bindaddress", (text) => (isIP(unbracketed(text)) ? unbracketed(text) : undefined)),
    max_connections: Math.max(1, read("maxparallel", wholeNumber(0, 500)) ?? 2),
    mode: isOn(feed, "stream") === false ? "ihave" : isOn(feed, "check") === false ? "take" : undefined,
    headers_only: isOn(feed, "headfeed") || undefined,
    delay: delay ? `${delay}s` : undefined,
    hours: read("hours", (text) => hours(text) && text),
    exclude_types: excluded?.length ? excluded : undefined,
  };
  return Object.fromEntries(Object.entries(table).filter(([, value]) => value !== undefined)) as TomlTable;
}

/** Undefined if it is not set. A switch without a value is on. */
function isOn(feed: Feed, name: string): boolean | undefined {
  const setting = feed.get(name);
  return setting && /^([y1]|on$|nortcheck$|$)/i.test(setting.value);
}

function unbracketed(address: string): string {
  return address.replace(/^\[(.*)\]$/, "$1");
}
