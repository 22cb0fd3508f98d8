// Every row of the benchmark, in the order of the report.
import type { CorpusName } from "./corpora.ts";
import type { Contestant, Tuning } from "./feeders.ts";
import type { SinkOptions } from "./sink.ts";

export interface Options {
  contestants: Contestant[];
  /** Whether innfeed is left out. */
  alone: boolean;
  rounds: number;
  scale: number;
}

interface Common {
  id: string;
  title: string;
  /** Whether it runs only when it is asked for. */
  optional?: boolean;
}

/** How fast a text backlog crosses a long link. */
export interface LinkRow extends Common {
  kind: "link";
  /** The most connections that the peer allows. */
  limit?: number;
  loss?: number;
  /** The least ratio to innfeed. */
  bar?: number;
}

/** How long a fresh article takes to cross a long link. */
export interface FreshRow extends Common {
  kind: "fresh";
  backlog?: CorpusName;
  /** For both feeders. */
  maxConnections?: number;
  /** The seconds of silence before the article. */
  quiet?: number;
  /** The most seconds, or level with innfeed. */
  bar?: number | "level";
}

/** How fast a list reaches the sink, where the CPU is the limit. */
export interface CpuRow extends Common, Omit<SinkOptions, "skip"> {
  kind: "cpu";
  corpus: CorpusName;
  /** The list goes round the corpus until it has this many. */
  entries: number;
  /** Whether newspump is given a directory with that many files, in place of the list. */
  directory?: boolean;
  /** innfeed is tried at each, and measured at the fastest. */
  tunings?: Tuning[];
  /** Further flags for newspump. */
  flags?: string[];
  cold?: boolean;
  /** Whether the whole list is queued while the peer is down. innfeed has no such step, and is left out. */
  queuedFirst?: boolean;
  /** The least ratio to innfeed. */
  bar?: number;
}

/** What views and commands cost at a site with this many peers, and this many articles for each. */
export interface LookRow extends Common {
  kind: "look";
  peers: number;
  entries: number;
}

export type Row = LinkRow | FreshRow | CpuRow | LookRow;

const LINK_ROWS: Omit<LinkRow, "kind">[] = [
  { id: "link", title: "The peer sets no limit", bar: 0.95 },
  { id: "link-8", title: "It allows 8 connections", limit: 8, bar: 0.95 },
  { id: "link-6", title: "It allows 6", limit: 6, bar: 0.95 },
  { id: "link-loss", title: "No limit, and 0.5% of packets are lost", loss: 0.5 },
];

const FRESH_ROWS: Omit<FreshRow, "kind">[] = [
  { id: "fresh", title: "No backlog", bar: "level" },
  { id: "fresh-text", title: "A text backlog", backlog: "text-cnfs", bar: 0.3 },
  { id: "fresh-binary", title: "A backlog of 740 KB articles", backlog: "binary-wire", bar: 0.3 },
  {
    id: "fresh-single",
    title: "A backlog of 740 KB articles, one connection",
    backlog: "binary-wire",
    maxConnections: 1,
  },
  { id: "fresh-quiet", title: "Five quiet minutes", quiet: 300, bar: "level", optional: true },
];

const CPU_ROWS: Omit<CpuRow, "kind">[] = [
  { id: "binary-cnfs", title: "binary, CNFS", corpus: "binary-cnfs", entries: 20_000, bar: 1.25 },
  {
    id: "binary-four",
    title: "binary, CNFS, four peers",
    corpus: "binary-cnfs",
    entries: 8000,
    peers: 4,
    bar: 1.1,
  },
  { id: "binary-wire", title: "binary, wire-format files", corpus: "binary-wire", entries: 20_000, bar: 1 },
  { id: "binary-lf", title: "binary, LF files", corpus: "binary-lf", entries: 4000, bar: 4 },
  { id: "wire", title: "text, wire-format files", corpus: "text-wire", entries: 600_000, bar: 1.8 },
  { id: "lf", title: "text, LF files", corpus: "text-lf", entries: 450_000, bar: 2.5 },
  { id: "crlf", title: "text, CRLF files (innfeed gets wire format)", corpus: "text-crlf", entries: 600_000 },
  { id: "cnfs", title: "text, CNFS", corpus: "text-cnfs", entries: 300_000, bar: 5 },
  {
    id: "rules",
    title: "text, CNFS, with rules (innfeed has none)",
    corpus: "text-cnfs",
    entries: 300_000,
    flags: [
      ...["--exclude-types", "binary,html,cancel"],
      ...["--exclude-header", "From: *@spam.example.net*", "--require-header", "Subject: *article*"],
    ],
    bar: 1,
  },
  { id: "tenth", title: "text, 10% wanted", corpus: "text-wire", entries: 1_800_000, want: 10, bar: 1.7 },
  {
    id: "held",
    title: "text, 30% wanted, replies held 50 ms",
    corpus: "text-wire",
    entries: 300_000,
    want: 30,
    delay: 50,
    tunings: [
      [8, 1000],
      [16, 500],
      [32, 200],
    ],
    bar: 5,
  },
  { id: "eight", title: "text, eight peers", corpus: "text-wire", entries: 150_000, peers: 8, bar: 4 },
  {
    id: "directory",
    title: "text, a directory (innfeed gets a list)",
    corpus: "text-wire",
    entries: 900_000,
    directory: true,
    bar: 0.9,
  },
  { id: "cron", title: "text, a short run as from cron", corpus: "text-wire", entries: 10_000 },
  {
    id: "cold",
    title: "text, cold page cache",
    corpus: "text-wire",
    entries: 60_000,
    cold: true,
    optional: true,
  },
  {
    id: "huge",
    title: "a huge backlog, queued first, none wanted",
    corpus: "text-wire",
    entries: 10_000_000,
    want: 0,
    queuedFirst: true,
    optional: true,
  },
];

export const ROWS: Row[] = [
  ...LINK_ROWS.map((row): Row => ({ kind: "link", ...row })),
  ...FRESH_ROWS.map((row): Row => ({ kind: "fresh", ...row })),
  ...CPU_ROWS.map((row): Row => ({ kind: "cpu", ...row })),
  { kind: "look", id: "look", title: "Looking at 100 peers", peers: 100, entries: 20_000 },
];
