import type { CorpusName } from "./corpora.ts";
import type { SinkOptions } from "./receivers.ts";

/** innfeed's connections and window. */
export type Tuning = readonly [connections: number, window: number];

export interface Workload extends SinkOptions {
  key: string;
  title: string;
  corpus: CorpusName;
  articles: number;
  /** The ratio to innfeed that newspump is meant to reach. */
  target?: number;
  /** Each is tried once, and the fastest is then measured. */
  tunings?: readonly Tuning[];
  input?: "directory" | "channel";
  receiver?: "innd" | "tls";
  cold?: boolean;
  /** Whether both feeders are made to ask about every article. */
  checks?: boolean;
}

export const USUAL_TUNINGS: Tuning[] = [
  [1, 20],
  [1, 200],
  [2, 50],
];

const BINARY_TUNINGS: Tuning[] = [
  [1, 5],
  [1, 20],
  [2, 20],
];

export const MAIN_WORKLOADS: Workload[] = [
  { key: "wire", title: "text, wire-format files", corpus: "text-wire", articles: 300_000, target: 1.7 },
  { key: "lf", title: "text, LF files", corpus: "text-lf", articles: 300_000, target: 2 },
  { key: "cnfs", title: "text, CNFS tokens", corpus: "text-cnfs", articles: 300_000, target: 5 },
  {
    key: "binary-wire",
    title: "binary, wire-format files",
    corpus: "binary-wire",
    articles: 4000,
    target: 1.1,
    tunings: BINARY_TUNINGS,
  },
  {
    key: "binary-lf",
    title: "binary, LF files",
    corpus: "binary-lf",
    articles: 4000,
    target: 3.5,
    tunings: BINARY_TUNINGS,
  },
  { key: "tenth", title: "text, 10% wanted", corpus: "text-wire", articles: 300_000, want: 10, target: 1.7 },
  {
    key: "far",
    title: "text, 30% wanted, 50 ms round trip",
    corpus: "text-wire",
    articles: 100_000,
    want: 30,
    delay: 50,
    target: 3,
    tunings: [
      [8, 1000],
      [16, 500],
      [32, 200],
    ],
  },
  {
    key: "eight",
    title: "text, to eight peers",
    corpus: "text-wire",
    articles: 100_000,
    peers: 8,
    target: 2.3,
  },
];

export const MORE_WORKLOADS: Workload[] = [
  {
    key: "binary-cnfs",
    title: "binary, CNFS tokens",
    corpus: "binary-cnfs",
    articles: 4000,
    target: 1.1,
    tunings: BINARY_TUNINGS,
  },
  {
    key: "binary-four",
    title: "binary, CNFS tokens, to four peers",
    corpus: "binary-cnfs",
    articles: 1500,
    peers: 4,
    target: 1.1,
    tunings: BINARY_TUNINGS,
  },
  {
    key: "diablo",
    title: "text, Diablo's spool (innfeed has CNFS)",
    corpus: "text-diablo",
    articles: 300_000,
    target: 5,
  },
  {
    key: "binary-diablo",
    title: "binary, Diablo's spool (innfeed has CNFS)",
    corpus: "binary-diablo",
    articles: 4000,
    target: 1.1,
    tunings: BINARY_TUNINGS,
  },
  {
    key: "directory",
    title: "text, a directory (innfeed gets a list)",
    corpus: "text-wire",
    articles: 300_000,
    input: "directory",
    target: 0.9,
  },
  {
    key: "cold",
    title: "text, cold page cache",
    corpus: "text-wire",
    articles: 30_000,
    cold: true,
    target: 1.5,
  },
  {
    key: "innd",
    title: "text, into real innd",
    corpus: "many-wire",
    // About 30 s of innd's time.
    articles: 650_000,
    receiver: "innd",
    target: 0.97,
  },
  {
    key: "innd-check",
    title: "text, into real innd, always checking",
    corpus: "text-wire",
    articles: 100_000,
    receiver: "innd",
    checks: true,
  },
  {
    key: "tls",
    title: "text, TLS (innfeed through stunnel)",
    corpus: "text-wire",
    articles: 100_000,
    receiver: "tls",
  },
  {
    key: "tls-four",
    title: "binary, CNFS tokens, to four TLS peers",
    corpus: "binary-cnfs",
    articles: 750,
    peers: 4,
    receiver: "tls",
    tunings: BINARY_TUNINGS,
  },
  { key: "hundred", title: "text, to 100 peers", corpus: "text-wire", articles: 10_000, peers: 100 },
  {
    key: "channel",
    title: "text, CNFS tokens on a channel",
    corpus: "text-cnfs",
    articles: 100_000,
    input: "channel",
  },
];
